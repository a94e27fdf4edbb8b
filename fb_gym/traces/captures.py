"""The logs of Wi-Fi capture tools: their records, and the array of one sender's packets."""

import mmap
import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fb_gym.traces import packets, picoscenes
from fb_gym.traces.clock import UNITS, is_running, unwrapped
from fb_gym.traces.packets import Log, Packet
from fb_gym.traces.variables import Refusal, Saved, Variable, check_size, commonest

BUSIEST = "busiest"
"""In place of an address: the sender with the most packets."""

_LISTED_SENDERS = 6
_INTEL_CSI, _INTEL_FRAME = 0xBB, 0xC1
_INTEL_CODES = {_INTEL_CSI, _INTEL_FRAME, 0xC0, 0xD0, 0x1C}  # also PHY data, noise and tx results
_DATE = 1e17  # a larger stamp is in nanoseconds since 1970: microseconds would be 3000 years
_SHORTEST_PACKET = 20_000  # nanoseconds, which a Wi-Fi preamble alone takes


def _intel(data: bytes | mmap.mmap) -> Log:
    """A log of records that each have a length and a code. Frames have records of their own."""
    records: list[Packet | bytes] = []
    at = unknown = 0
    while at + 3 <= len(data):
        length, code = struct.unpack_from(">HB", data, at)
        start, end = at + 3, at + 2 + length
        if not length or end > len(data):
            break
        if code == _INTEL_FRAME:
            records.append(data[start : min(end, start + 16)])
        elif code == _INTEL_CSI and end > start + 20:
            stamp, rx, tx, chains, size = struct.unpack_from("<I4xBB5xBH", data, start)
            matrix = packets.intel_matrix(rx, tx, chains, slice(start + 20, end))
            records.append(Packet(matrix if start + 20 + size == end else None, stamp))
        elif code not in _INTEL_CODES:
            unknown += end - at
        at = end
    note = f"{unknown:,} bytes in records of unknown kinds are skipped"
    return Log(_with_senders(records), at, (note,) * bool(unknown))


def _with_senders(records: list[Packet | bytes]) -> list[Packet]:
    """The packets, each named after the frame beside it, on the side where most have one."""
    padded = [None, *records, None]
    found = {n: record for n, record in enumerate(padded) if isinstance(record, Packet)}
    side = max((-1, 1), key=lambda side: sum(isinstance(padded[n + side], bytes) for n in found))
    return [
        packet._replace(sender=packets.sender_of(frame))
        if isinstance(frame := padded[n + side], bytes)
        else packet
        for n, packet in found.items()
    ]


def _atheros(order: str, at: int, data: bytes | mmap.mmap) -> Log:
    """A log in the byte ``order`` of its router, whose first record is at the byte ``at``."""
    header = struct.Struct(order + "HQH6xBBB4xH")
    found = []
    while at + header.size <= len(data):
        length, stamp, size, subcarriers, rx, tx, payload = header.unpack_from(data, at)
        place, end = slice(at + header.size, at + header.size + size), at + 2 + length
        if end != place.stop + payload or end > len(data):
            break
        sender = packets.sender_of(data[place.stop : min(end, place.stop + 16)])
        found.append(Packet(packets.atheros_matrix(subcarriers, rx, tx, place), stamp, sender))
        at = end
    return Log(found, at)


@dataclass(frozen=True)
class Tool:
    """A program that writes captures, and the function that finds the packets in one."""

    name: str
    log: Callable[[bytes | mmap.mmap], Log]


def recognise(head: bytes) -> Tool | None:
    """The tool that wrote a file that begins with ``head``."""
    if head[4:8] == picoscenes.MAGIC:
        return Tool("PicoScenes", picoscenes.log)
    # Later versions of the Atheros tool announce the byte order in a first byte.
    tools = [Tool("Atheros", partial(_atheros, order, at)) for at in (0, 1) for order in "<>"]
    if not head.startswith(b"PK"):  # a zip archive may hold a log that is not compressed
        tools.insert(0, Tool("Intel 5300", _intel))
    return next((tool for tool in tools if any(p.matrix for p in tool.log(head).packets)), None)


def variable(path: Path, tool: Tool, sender: str | None) -> Variable:
    """The capture as (packets, subcarriers, rx antennas, tx antennas).

    Args:
        sender: whose packets to take: an address, ``BUSIEST``, or ``None`` for everyone's.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        log, unread = tool.log(data), len(data)
    unread -= log.end
    if not any(packet.matrix for packet in log.packets):
        cause = "it is cut off or damaged" if unread else "its packets hold none that can be read"
        raise Refusal(f"this {tool.name} capture has no whole packet with CSI; {cause}")
    senders = Counter(p.sender for p in log.packets if p.matrix and p.sender)
    chosen, sender_notes = _of_sender(log.packets, senders, sender)
    numbers, shape_notes = commonest([p.matrix and p.matrix.shape for p in chosen])
    matrices = [matrix for number in numbers if (matrix := chosen[number].matrix)]
    if len({matrix.packing for matrix in matrices}) > 1:
        raise Refusal(f"this {tool.name} capture mixes the packets of different kinds of radio")
    notes = log.notes + sender_notes + shape_notes
    if unread:
        notes += (
            f"the capture is cut off or damaged after {len(log.packets)} whole packets; its last "
            f"{unread:,} bytes are not read",
        )
    shape = (len(matrices), *matrices[0].shape)

    def read() -> Saved:
        check_size(shape)
        # The transmitter steers the beam. With one antenna there, the receiver has the only array.
        ends = "stream,antenna" if shape[3] > 1 else "antenna,stream"
        by_usrp = matrices[0].packing in packets.USRP_PARTS.values()
        stamps, seconds = _best_clock([chosen[number] for number in numbers], by_usrp)
        array = packets.unpack(path, matrices)
        return Saved(array, notes, numbers, f"time,stream,{ends}", stamps, seconds, dict(senders))

    return Variable(shape, "complex (packet, subcarrier, rx antenna, tx antenna)", True, read)


def _best_clock(found: list[Packet], by_usrp: bool) -> tuple[np.ndarray, float]:
    """The stamps of the running clock that the fewest packets lack, and the seconds in its unit.

    An AX200 leaves the radio's stamp at 0 in some formats of packet. The clocks have different
    origins, so one serves for the whole capture.
    """
    readings = [(each.stamp, each.firmware_micros, each.host_nanos) for each in found]
    radio, firmware, host = np.array(readings, float).T
    spares = [(firmware, UNITS["us"]), (host, UNITS["ns"])]
    running = [(stamps, seconds) for stamps, seconds in spares if is_running(stamps)]
    if not is_running(radio):
        return min(running, key=_unstamped, default=(radio, UNITS["us"]))

    # The radio counts micro- or nanoseconds, by its kind and its program's version.
    if running:
        stamps, seconds = running[0]
        in_nanos = seconds * _usual_step(stamps) < 30 * UNITS["ns"] * _usual_step(radio)
    else:
        in_nanos = np.median(radio) > _DATE or (by_usrp and _usual_step(radio) >= _SHORTEST_PACKET)
    return min([(radio, UNITS["ns" if in_nanos else "us"]), *running], key=_unstamped)


def _unstamped(clock: tuple[np.ndarray, float]) -> int:
    """How many packets lack a clock's stamp. The first may truly have come at its time 0."""
    return int((clock[0][1:] == 0).sum())


def _usual_step(stamps: np.ndarray) -> float:
    """The time for each packet, over long stretches, since a host stamps them in batches."""
    times = unwrapped(stamps[stamps > 0])
    lag = max(1, len(times) // 4)
    return float(np.median(abs(times[lag:] - times[:-lag])) / lag) if len(times) > 1 else 0.0


def _of_sender(
    found: list[Packet], senders: Counter[str], wanted: str | None
) -> tuple[list[Packet], tuple[str, ...]]:
    """The packets of the ``wanted`` sender, and a note that lists the senders if there are more."""
    listed = ", ".join(f"{name} ({count})" for name, count in senders.most_common(_LISTED_SENDERS))
    listed += ", ..." * (len(senders) > _LISTED_SENDERS)
    if wanted not in (None, BUSIEST, *senders):
        others = f"its senders are {listed}" if senders else "its packets name no sender"
        raise Refusal(f"it has no packet from the sender {wanted!r}; {others}")
    if len(senders) < 2:
        return found, ()
    note = f"the packets come from {len(senders)} senders, {listed}: "
    if wanted is None:
        return found, (note + "their channels are mixed, unless sender= (--sender) chooses one",)
    address = senders.most_common(1)[0][0] if wanted == BUSIEST else wanted
    note += f"those of {address} are taken, and sender= (--sender) chooses another"
    return [packet for packet in found if packet.sender == address], (note,)
