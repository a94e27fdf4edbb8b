"""One packet of a capture, and the four ways in which radios pack its values.

csiread unpacks the two that are not plain arrays. It is compiled code that trusts every length in
a file, so it sees only records that are written here, and runs in a process of its own.
"""

import importlib.metadata
import importlib.util
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fb_gym.terminal import how_to_install
from fb_gym.traces.variables import Refusal

CSIREAD_VERSION = "1.4.1"
"""The one release whose order of antennas is known, and put right here."""

INTEL, ATHEROS = "Intel 5300", "Atheros"
"""The packings that csiread reads. Any other is the NumPy type of a real or imaginary part."""

AX200_PARTS = "<i2"
"""The AX200's packing, which alone has the imaginary part first."""

USRP_PARTS = {b"CD\x40C": "<f8", b"CF\x20C": "<f4"}
"""A USRP's packings, by its mark for complex, double or float with its bits, and column-major."""

_DECODER = """
import sys, csiread, numpy
packing, source, target = sys.argv[1:4]
count, subcarriers, rx, tx = map(int, sys.argv[4:])
if packing == "Atheros":
    reader = csiread.Atheros(source, rx, tx, 0, subcarriers, False, count)
else:
    reader = csiread.Intel(source, 3, tx, 0, False, count)
reader.read()
numpy.save(target, reader.csi.astype("complex64"))
"""


class Matrix(NamedTuple):
    """Where a packet's values lie in its file, and how they are packed.

    Attributes:
        shape: (subcarriers, rx antennas, tx antennas).
        packing: ``INTEL``, ``ATHEROS``, or the type of the parts of a plain array, which is laid
            out as (rx antennas, tx antennas, subcarriers).
        place: the values' bytes in the file.
        chains: for ``INTEL``, the antenna of each receive chain, in two bits each.
        filler: the subcarriers that hold no measurement.
    """

    shape: tuple[int, int, int]
    packing: str
    place: slice
    chains: int = 0
    filler: range = range(0)


class Packet(NamedTuple):
    """What a capture says about one packet.

    Attributes:
        matrix: its values, or ``None`` if it has none or they do not fit their stated sizes.
        stamp: the radio's clock. Like the next two, it is 0 where the packet has none.
        sender: the address of its transmitter, if it names one.
        firmware_micros: the clock of an AX200's firmware.
        host_nanos: the computer's clock.
    """

    matrix: Matrix | None
    stamp: int = 0
    sender: str | None = None
    firmware_micros: int = 0
    host_nanos: int = 0


class Log(NamedTuple):
    """A capture's packets, the byte at which its last whole record ends, and what was skipped."""

    packets: list[Packet]
    end: int
    notes: tuple[str, ...] = ()


def sender_of(frame: bytes) -> str | None:
    """The transmitter's address in the first 16 bytes of an 802.11 frame.

    >>> sender_of(bytes.fromhex("88012c00 ffffffffffff 04f0212c7937"))
    '04:f0:21:2c:79:37'
    """
    clear_to_send, acknowledgement = 0xC4, 0xD4  # these name only their receiver
    if len(frame) < 16 or frame[0] in (clear_to_send, acknowledgement) or not any(frame[10:16]):
        return None
    return frame[10:16].hex(":")


def intel_matrix(rx: int, tx: int, chains: int, place: slice) -> Matrix | None:
    """An Intel 5300's values, if the sizes agree and every chain is on an antenna of its own."""
    antennas = {chains >> 2 * chain & 3 for chain in range(min(rx, 4))} - {3}
    # Each of 30 subcarriers has 3 spare bits, and two bytes for each pair of antennas.
    fits = place.stop - place.start == 60 * rx * tx + 12
    sound = fits and 1 <= tx <= 3 and 1 <= rx == len(antennas)
    return Matrix((30, rx, tx), INTEL, place, chains) if sound else None


def atheros_matrix(subcarriers: int, rx: int, tx: int, place: slice) -> Matrix | None:
    """An Atheros card's values, which take 20 bits each, if the sizes agree."""
    fits = 20 * subcarriers * rx * tx <= 8 * (place.stop - place.start) <= 8 * 4096
    sound = fits and subcarriers in (56, 114) and 1 <= min(rx, tx) <= max(rx, tx) <= 3
    return Matrix((subcarriers, rx, tx), ATHEROS, place) if sound else None


def unpack(path: Path, matrices: list[Matrix]) -> np.ndarray:
    """The values of matrices of one shape and packing, as (packets, subcarriers, rx, tx)."""
    first, count = matrices[0], len(matrices)
    subcarriers, rx, tx = first.shape
    with path.open("rb") as file:

        def body(matrix: Matrix) -> bytes:
            file.seek(matrix.place.start)
            return file.read(matrix.place.stop - matrix.place.start)

        if first.packing == INTEL:
            records = (_intel_record(matrix, body(matrix)) for matrix in matrices)
            array = _by_csiread(first, count, records)
            # csiread has put each chain on its antenna, of which there are always three.
            most_used = np.argsort(-array.any(axis=(1, 3)).sum(axis=0), kind="stable")[:rx]
            return array[:, :, np.sort(most_used)]
        if first.packing == ATHEROS:
            records = (_atheros_record(matrix, body(matrix)) for matrix in matrices)
            # The card runs through the receive antennas first, and csiread assumes the opposite.
            nested = _by_csiread(first, count, records).reshape(count, subcarriers, tx, rx)
            return nested.swapaxes(2, 3)
        parts = np.frombuffer(b"".join(map(body, matrices)), first.packing)
    parts = parts.reshape(count, rx, tx, -1, 2)
    if first.packing == AX200_PARTS:
        parts = parts[..., ::-1]
    precise = np.result_type(parts, np.float32)
    values = np.ascontiguousarray(parts, precise).view(np.result_type(precise, np.complex64))
    return np.delete(values[..., 0], first.filler, axis=3).transpose(0, 3, 1, 2)


def _intel_record(matrix: Matrix, body: bytes) -> bytes:
    head = struct.pack("<B8xBB5xBH2x", 0xBB, *matrix.shape[1:], matrix.chains, len(body))
    return struct.pack(">H", len(head) + len(body)) + head + body


def _atheros_record(matrix: Matrix, body: bytes) -> bytes:
    head = struct.pack("<8xH6xBBB6x", len(body), *matrix.shape)
    return struct.pack("<H", len(head) + len(body)) + head + body


def _by_csiread(matrix: Matrix, count: int, records: Iterable[bytes]) -> np.ndarray:
    installed = importlib.util.find_spec("csiread") and importlib.metadata.version("csiread")
    if installed != CSIREAD_VERSION:
        raise Refusal(
            f"it is a capture of an {matrix.packing} card, and reading it needs csiread "
            f"{CSIREAD_VERSION}{f', not {installed}' if installed else ''}; "
            + how_to_install("captures")
        )
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "packets"), Path(folder, "csi.npy")
        with source.open("wb") as file:
            file.writelines(records)
        arguments = map(str, (matrix.packing, source, target, count, *matrix.shape))
        done = subprocess.run(
            [sys.executable, "-P", "-c", _DECODER, *arguments], capture_output=True
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
            raise Refusal(f"csiread cannot decode this {matrix.packing} capture: {cause}")
        array: np.ndarray = np.load(target)
    if len(array) != count:
        raise Refusal(f"csiread decodes only {len(array)} of this capture's {count} packets")
    return array
