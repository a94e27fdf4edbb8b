"""The frames of a PicoScenes capture.

A frame is a list of named segments, followed by the packet as it was received. The segments
``RxSBasic`` and ``MVMExtra`` have the clocks, and ``CSI`` has the values as the radio packed them.
"""

import math
import mmap
import struct
from collections import Counter

import numpy as np

from fb_gym.traces import packets
from fb_gym.traces.packets import Log, Matrix, Packet
from fb_gym.traces.variables import Refusal

MAGIC = struct.pack("<I", 0x20150315)
"""Bytes 4 to 8 of every frame."""

_QCA9300, _INTEL_5300, _AX200, _AX210, _USRP = 0x9300, 0x5300, 0x2000, 0x2100, 0x1234
_NEWEST_FRAME = 2
_FIRMWARE_CLOCK = struct.Struct("<2x88xI")  # after the length of the card's header, at its byte 88

_CSI_HEADERS = {
    1: struct.Struct("<H23xHBBxBI"),
    2: struct.Struct("<H23xHBBxB2xI"),
    3: struct.Struct("<H23xHBB3xB2xI"),
    4: struct.Struct("<H24xHBB3xB2xI"),
    **dict.fromkeys((5, 6, 7), struct.Struct("<H33xHBB3xB2xI")),
}
"""By version: the radio, subcarriers, tx and rx antennas, order of chains, and bytes of values."""

_AX200_FILLERS = {498: range(242, 256), 2020: range(996, 1024)}
"""By the count of subcarriers: what the firmware puts between the two halves of 160 MHz."""

_CONVERT = (
    "Read it with the PicoScenes toolbox for MATLAB or Python, and save the channel as a complex "
    "array"
)


class _Unreadable(Exception):
    """A frame is of a kind that is not read. The message names the kind."""


def log(data: bytes | mmap.mmap) -> Log:
    """The packets of a capture. One in which no frame is of a known kind is refused by name."""
    found: list[Packet] = []
    unreadable: Counter[str] = Counter()
    at = 0
    while data[at + 4 : at + 8] == MAGIC:
        end = at + 4 + struct.unpack_from("<I", data, at)[0]
        if not at + 11 <= end <= len(data):
            break
        try:
            found.append(_packet(data[at:end], at))
        except _Unreadable as kind:
            unreadable[str(kind)] += 1
        except struct.error:  # a length within the frame leads out of it
            found.append(Packet(None))
        at = end
    if not unreadable:
        return Log(found, at)
    commonest_kind = unreadable.most_common(1)[0][0]
    if not any(packet.matrix for packet in found):
        raise Refusal(
            f"this PicoScenes capture has {commonest_kind}, which is not read. {_CONVERT}"
        )
    return Log(found, at, (f"{unreadable.total()} packets are skipped for {commonest_kind}",))


def was_misread(head: bytes) -> bool:
    """Whether csiread, on which earlier releases relied, may scramble a file that begins so."""
    matrices = (packet.matrix for packet in log(head).packets)
    return any(matrix and matrix.packing != packets.ATHEROS for matrix in matrices)


def _packet(frame: bytes, offset: int) -> Packet:
    """The packet in ``frame``, which starts at the byte ``offset`` of its file."""
    frame_version, segments = struct.unpack_from("<HB", frame, 8)
    if not 1 <= frame_version <= _NEWEST_FRAME:
        raise _Unreadable(f"version {frame_version} of the frame")
    # From version 2, a count of MPDUs ends the header, and each MPDU begins with its length.
    at, mpdu_prefix = (11, 0) if frame_version == 1 else (13, 4)
    matrix, stamp, firmware_micros, host_nanos = None, 0, 0, 0
    for _ in range(segments):
        length, letters = struct.unpack_from("<IB", frame, at)
        name, version = struct.unpack_from(f"<{letters}sH", frame, at + 5)
        content, at = at + 7 + letters, at + 4 + length
        if at > len(frame):
            return Packet(None)
        name = name.rstrip(b"\0")
        if name == b"RxSBasic":
            stamp = struct.unpack_from("<2xQ", frame, content)[0]
            if version >= 4:
                host_nanos = struct.unpack_from("<10xQ", frame, content)[0]
        elif name == b"MVMExtra" and version == 1 and content + _FIRMWARE_CLOCK.size <= at:
            firmware_micros = _FIRMWARE_CLOCK.unpack_from(frame, content)[0]
        elif name == b"CSI":
            matrix = _matrix(frame[content:at], version, offset + content)
    sender = packets.sender_of(frame[at + mpdu_prefix :][:16])
    return Packet(matrix, stamp, sender, firmware_micros, host_nanos)


def _matrix(segment: bytes, version: int, offset: int) -> Matrix | None:
    """The values in the content of a CSI segment, which starts at the byte ``offset``."""
    header = _CSI_HEADERS.get(version, _CSI_HEADERS[max(_CSI_HEADERS)])
    # A later version is read as the last known one only if that accounts for its every byte.
    if version not in _CSI_HEADERS and (
        len(segment) < header.size or header.size + header.unpack_from(segment)[-1] != len(segment)
    ):
        raise _Unreadable(f"version {version} of the CSI segment")
    radio, subcarriers, tx, rx, chains, size = header.unpack_from(segment)
    if header.size + size > len(segment) or not subcarriers * rx * tx:
        return None
    place = slice(offset + header.size, offset + header.size + size)
    # Extra sounding streams add to the transmit antennas, so the size tells how many there are.
    if radio == _QCA9300:
        return packets.atheros_matrix(subcarriers, rx, 8 * size // (20 * subcarriers * rx), place)
    if radio == _INTEL_5300:
        # PicoScenes' own parser reads only one of the first chain's two bits. Both count here.
        by_antenna = sorted(range(rx), key=lambda chain: chains >> 2 * chain & 3)
        ranks = sum(rank << 2 * chain for rank, chain in enumerate(by_antenna))
        return packets.intel_matrix(rx, (size - 12) // (60 * rx), ranks, place)
    if radio in (_AX200, _AX210):
        filler = _AX200_FILLERS.get(subcarriers, range(0))
        matrix = Matrix((subcarriers - len(filler), rx, tx), packets.AX200_PARTS, place, 0, filler)
        return matrix if size == 4 * subcarriers * rx * tx else None
    if radio == _USRP:
        # The subcarriers' numbers come first, until version 7 moves them behind the matrix.
        indices = 2 * subcarriers if version < 7 else 0
        return _usrp_matrix(segment[header.size :][indices:size], place.start + indices)
    raise _Unreadable(f"the CSI of a radio of type {radio:#06x}")


def _usrp_matrix(signal: bytes, offset: int) -> Matrix | None:
    """A USRP's (subcarriers, tx, rx) array. Of several estimates in a packet, it is the first."""
    mark, axes = struct.unpack_from("<4sB", signal)
    if mark not in (b"BBv1", b"BBv2"):
        raise _Unreadable("a USRP's matrix of a newer version")
    header = struct.Struct(f"<5x{axes}{'I' if mark == b'BBv1' else 'Q'}4s")
    *lengths, form = header.unpack_from(signal)
    packing = packets.USRP_PARTS.get(form)
    if packing is None:
        raise _Unreadable("a USRP's matrix that is not of complex floats in column-major order")
    subcarriers, tx, rx = [*lengths, 1, 1, 1][:3]
    value_bytes = 2 * np.dtype(packing).itemsize
    if not 0 < value_bytes * math.prod(lengths) <= len(signal) - header.size:
        return None
    start = offset + header.size
    place = slice(start, start + value_bytes * subcarriers * rx * tx)
    return Matrix((subcarriers, rx, tx), packing, place)
