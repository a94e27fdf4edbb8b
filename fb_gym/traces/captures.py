"""The logs of Wi-Fi capture tools, decoded by csiread.

csiread is compiled code that trusts every length in a file. So the records are framed and checked
here, and it sees only a copy of the sound ones, in a process of its own.
"""

import importlib.util
import itertools
import mmap
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fb_gym.traces.variables import Refusal, Saved, Variable, check_size, commonest

Data = bytes | mmap.mmap
Packet = tuple[int, tuple[int, int, int] | None, bytes]
"""Where a record ends, its (subcarriers, rx, tx) if it has sound CSI, and its copy for csiread."""

_DECODER = """
import sys, csiread, numpy
tool, source, target = sys.argv[1:4]
count, tones, rx, tx = map(int, sys.argv[4:])
if tool == "PicoScenes":
    reader = csiread.Picoscenes(source, {"CSI": (tones, rx, tx)}, False, count)
elif tool == "Atheros":
    reader = csiread.Atheros(source, rx, tx, 0, tones, False, count)
else:
    reader = csiread.Intel(source, 3, tx, 0, False, count)
reader.read()
csi = reader.raw["CSI"]["CSI"] if tool == "PicoScenes" else reader.csi
numpy.save(target, csi.astype("complex64"))
"""
_PICOSCENES_MAGIC = struct.pack("<IH", 0x20150315, 1)


def _intel(data: Data) -> Iterator[Packet]:
    at = 0
    while at + 3 <= len(data):
        length, code = struct.unpack_from(">HB", data, at)
        start, at = at, at + 2 + length
        if not length or at > len(data) or code not in (0xBB, 0xC1):
            return
        if code == 0xC1:  # a packet's payload, which comes beside its CSI
            yield at, None, b""
        elif length > 21:
            rx, tx, chains, size = struct.unpack_from("<BB5xBH", data, start + 11)
            antennas = {chains >> 2 * chain & 3 for chain in range(min(rx, 4))} - {3}
            sound = 1 <= tx <= 3 and 1 <= rx == len(antennas) and size == 60 * rx * tx + 12
            yield at, (30, rx, tx) if sound and length == size + 21 else None, data[start:at]


def _atheros(order: str, at: int, data: Data) -> Iterator[Packet]:
    fields = "HQH6sBBB4sH"
    while at + 27 <= len(data):
        length, stamp, size, radio, tones, rx, tx, rssi, payload = struct.unpack_from(
            order + fields, data, at
        )
        start, at = at + 27, at + 2 + length
        if length != 25 + size + payload or at > len(data):
            return
        sound = tones in (56, 114) and 1 <= min(rx, tx) <= max(rx, tx) <= 3
        sound = sound and 20 * tones * rx * tx <= 8 * size <= 8 * 4096
        head = struct.pack("<" + fields, 25 + size, stamp, size, radio, tones, rx, tx, rssi, 0)
        yield at, (tones, rx, tx) if sound else None, head + data[start : start + size]


def _picoscenes(data: Data) -> Iterator[Packet]:
    at = 0
    while data[at + 4 : at + 10] == _PICOSCENES_MAGIC:
        start, at = at, at + 4 + struct.unpack_from("<I", data, at)[0]
        if not start + 11 <= at <= len(data):
            return
        segment, shape, copy = start + 11, None, b"\0"
        for _ in range(data[start + 10]):
            end = segment + 4 + int.from_bytes(data[segment : segment + 4], "little")
            if segment + 48 <= end <= at and data[segment + 4 : segment + 8] == b"\3CSI":
                # From version 4, a byte for the firmware comes before the sizes.
                sizes = segment + 35 + (data[segment + 8] >= 4)
                tones, tx, rx, extra = struct.unpack_from("<HBBB", data, sizes)
                # Every card spends at least two bytes on a value.
                if 0 < 2 * tones * rx * tx <= end - segment:
                    shape = (tones, rx, tx + extra)
                    # csiread goes on to parse the packet's headers, so blank ones follow.
                    body = _PICOSCENES_MAGIC + b"\1" + data[segment:end] + bytes(64)
                    copy = struct.pack("<I", len(body)) + body
            segment = end
        yield at, shape, copy


@dataclass(frozen=True)
class Tool:
    name: str
    packets: Callable[[Data], Iterator[Packet]]


_TOOLS = [
    Tool("PicoScenes", _picoscenes),
    Tool("Intel 5300", _intel),
    # The router's byte order, which later versions of the tool announce in a first byte.
    *(Tool("Atheros", partial(_atheros, order, at)) for at in (0, 1) for order in "<>"),
]


def recognise(head: bytes) -> Tool | None:
    """The tool that wrote a file that begins with ``head``."""
    if head[4:10] == _PICOSCENES_MAGIC:
        return _TOOLS[0]
    found = (t for t in _TOOLS if any(p[1] for p in itertools.islice(t.packets(head), 2000)))
    return next(found, None)


def variable(path: Path, tool: Tool) -> Variable:
    """The capture as (packets, subcarriers, rx antennas, tx antennas)."""
    shapes, end = [], 0
    for end, shape, copy in _packets(path, tool):  # noqa: B007
        if copy:
            shapes.append(shape)
    if not any(shapes):
        raise Refusal(f"this {tool.name} capture has no whole packet with CSI; it is cut off")
    packets, notes = commonest(shapes)
    usual = shapes[packets[0]]
    assert usual is not None
    if rest := path.stat().st_size - end:
        notes += (
            f"the capture is cut off or damaged after {len(shapes)} whole packets; its last "
            f"{rest:,} bytes are not read",
        )
    whole = (len(packets), *usual)

    def read() -> Saved:
        check_size(whole)
        array = _decode(tool, (c for _, s, c in _packets(path, tool) if s == usual), whole)
        if array.shape[2] > usual[1]:  # an Intel card's chains, on any of its three antennas
            used = np.argsort(-array.any(axis=(1, 3)).sum(axis=0), kind="stable")[: usual[1]]
            array = array[:, :, np.sort(used)]
        # The transmitter steers the beam. With one antenna there, the receiver has the only array.
        axes = "time,stream,stream,antenna" if usual[2] > 1 else "time,stream,antenna,stream"
        return Saved(array, notes, packets, axes)

    return Variable(whole, "complex (packet, subcarrier, rx antenna, tx antenna)", True, read)


def _packets(path: Path, tool: Tool) -> Iterator[Packet]:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        yield from tool.packets(data)


def _decode(tool: Tool, records: Iterator[bytes], shape: tuple[int, ...]) -> np.ndarray:
    if importlib.util.find_spec("csiread") is None:
        raise Refusal(
            f"it is a capture of the {tool.name} tool, and reading it needs csiread: "
            'run pip install ".[captures]" in fb-gym\'s folder'
        )
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "packets"), Path(folder, "csi.npy")
        with source.open("wb") as file:
            file.writelines(records)
        arguments = map(str, (tool.name, source, target, *shape))
        done = subprocess.run(
            [sys.executable, "-P", "-c", _DECODER, *arguments],
            capture_output=True,
            timeout=60 + shape[0] / 500,
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
            raise Refusal(f"csiread cannot decode this {tool.name} capture: {cause}")
        array: np.ndarray = np.load(target)
    if len(array) != shape[0] or not array.any():
        raise Refusal(f"csiread does not know the card or the version of this {tool.name} capture")
    return array
