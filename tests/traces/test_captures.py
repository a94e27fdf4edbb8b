"""Logs of the capture tools, written here bit by bit as the tools write them."""

import struct
import sys

import numpy as np
import pytest

from fb_gym import load_trace
from fb_gym.traces import captures

pytest.importorskip("csiread")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def packed(fields):
    """(value, bits) pairs, lowest bit first."""
    number = place = 0
    for value, bits in fields:
        number |= int(value) % 2**bits << place
        place += bits
    return number.to_bytes(-(-place // 8), "little")


def intel(csi, chains=0b100100):
    _, rx, tx = csi.shape
    parts = [[(0, 3)] + [(x, 8) for v in tone.ravel() for x in (v.real, v.imag)] for tone in csi]
    matrix = packed(field for tone in parts for field in tone)
    body = b"\xbb" + struct.pack("<8xBB5xBHH", rx, tx, chains, len(matrix), 0) + matrix
    return struct.pack(">H", len(body)) + body


def ten_bits(csi):
    return packed((x, 10) for v in csi.ravel() for x in (v.imag, v.real))


def atheros(csi, order="<", payload=5000):
    matrix = ten_bits(csi)
    head = struct.pack(order + "QH6xBBB4xH", 0, len(matrix), *csi.shape, payload)
    return struct.pack(order + "H", 25 + len(matrix) + payload) + head + matrix + bytes(payload)


def picoscenes(csi):
    (tones, rx, tx), matrix = csi.shape, ten_bits(csi.swapaxes(1, 2))
    head = struct.pack("<HHbH20xHBB4xI", 2, 0x9300, 1, 20, tones, tx, rx, len(matrix))
    segment = b"\3CSI" + head + matrix
    body = struct.pack("<IHBI", 0x20150315, 1, 1, len(segment)) + segment + bytes(40)
    return struct.pack("<I", len(body)) + body


def channel(tones, rx, tx):
    return np.random.default_rng(0).integers(-99, 99, (10, tones, rx, tx, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("write", "shape", "first"),
    [
        (intel, (30, 3, 2), b""),
        (lambda csi: intel(csi, 0b011000), (30, 2, 1), b"\0\3\xc1ab"),
        (atheros, (56, 3, 1), b""),
        (lambda csi: atheros(csi, ">", 0), (114, 2, 2), b"\xff"),
        (picoscenes, (56, 3, 1), b""),
    ],
)
def test_a_cut_capture_gives_its_whole_packets_on_the_formats_axes(tmp_path, write, shape, first):
    csi = channel(*shape)
    (tmp_path / "log").write_bytes(first + b"".join(map(write, csi))[:-7])
    with pytest.warns(UserWarning, match="cut off or damaged after 9 whole packets"):
        trace = load_trace(tmp_path / "log")
    expected = csi[:9].reshape(9, -1, shape[2] if shape[2] > 1 else shape[1])
    assert np.array_equal(trace, expected)


def test_packets_that_would_crash_csiread_or_have_other_antennas_are_left_out(tmp_path):
    csi = channel(30, 3, 2)
    odd = intel(csi[0], chains=0xFF) + intel(csi[0, :, :, :1]) + b"\xff\xff\xbb" + bytes(65534)
    (tmp_path / "log").write_bytes(intel(csi[0]) + odd + b"".join(map(intel, csi[1:])))
    with pytest.warns(UserWarning, match="3 of 13 packets are left out"):
        trace = load_trace(tmp_path / "log", axes="time,stream,antenna,stream")
    assert np.array_equal(trace, csi.swapaxes(2, 3).reshape(10, 60, 3))


@pytest.mark.parametrize(("write", "tones"), [(intel, 30), (atheros, 56), (picoscenes, 56)])
def test_a_capture_without_a_whole_packet_is_refused(tmp_path, write, tones):
    (tmp_path / "log").write_bytes(write(channel(tones, 3, 1)[0])[:60])
    with pytest.raises(ValueError, match="whole packet"):
        load_trace(tmp_path / "log")


def test_a_missing_or_crashing_decoder_and_the_size_limit_are_errors(tmp_path, monkeypatch):
    (tmp_path / "log").write_bytes(b"".join(map(intel, channel(30, 3, 1))))
    monkeypatch.setattr(captures, "_DECODER", "import os; os._exit(139)")
    with pytest.raises(ValueError, match="csiread cannot decode this Intel 5300 capture"):
        load_trace(tmp_path / "log")
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[captures\]"'):
        load_trace(tmp_path / "log")
    monkeypatch.setattr("fb_gym.traces.variables.MAX_VALUES", 899)
    with pytest.raises(ValueError, match="900 values and the limit is 899"):
        load_trace(tmp_path / "log")
