"""Logs of the capture tools, written here bit by bit as the tools write them."""

import re
import struct
import sys
from functools import partial

import numpy as np
import pytest

from fb_gym import clean_trace, load_trace
from fb_gym.cli.flags import ScenarioFlags
from fb_gym.descriptions import describe
from fb_gym.traces import captures, motion, packets
from fb_gym.traces.inspection import inspect
from fb_gym.traces.trace import Source

csiread = pytest.importorskip("csiread")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


A, B = "04:f0:21:00:00:0a", "04:f0:21:00:00:0b"
VERSIONS = [(1, 1), (1, 3), (1, 5), (2, 6), (2, 7)]  # of a PicoScenes frame and of its CSI


def bits(values, width):
    """Each value's ``width`` bits along a new last axis, lowest first."""
    return (values.astype(int)[..., None] >> np.arange(width) & 1).astype(np.uint8)


def eight_bits(csi):
    rows = bits(np.stack([csi.real, csi.imag], -1), 8).reshape(30, -1)
    return np.packbits(np.pad(rows, ((0, 0), (3, 0))), bitorder="little").tobytes()


def ten_bits(csi):
    """Within a subcarrier, the receive antenna changes fastest."""
    parts = np.stack([csi.imag, csi.real], -1).swapaxes(1, 2)
    return np.packbits(bits(parts, 10), bitorder="little").tobytes()


def frame(sender):
    return (
        b"\x88\1\0\0"
        + b"\xff" * 6
        + bytes.fromhex((sender or "00" * 6).replace(":", ""))
        + bytes(8)
    )


def record(code, body):
    return struct.pack(">HB", len(body) + 1, code) + body


def intel(csi, chains=0b100100, stamp=0, sender=None, frame_first=True):
    matrix = eight_bits(csi)
    head = struct.pack("<I4xBB5xBHH", stamp % 2**32, *csi.shape[1:], chains, len(matrix), 0)
    records = [record(0xC1, frame(sender)) * bool(sender), record(0xBB, head + matrix)]
    return b"".join(records if frame_first else records[::-1])


def atheros(csi, order="<", payload=5000, stamp=0, sender=None):
    matrix, data = ten_bits(csi), frame(sender).ljust(payload)[:payload]
    head = struct.pack(order + "QH6xBBB4xH", stamp, len(matrix), *csi.shape, payload)
    return struct.pack(order + "H", 25 + len(matrix) + payload) + head + matrix + data


def picoscenes(
    csi,
    radio=0x9300,
    versions=(1, 2),
    end=b"",
    order=(0, 1, 2),
    stamp=0,
    sender=None,
    firmware=None,
    host=None,
):
    (subcarriers, rx, tx), runs = csi.shape, csi.transpose(1, 2, 0)
    tail = b""
    if radio == 0x5300:
        matrix = eight_bits(csi[:, list(order)])
    elif radio in (0x2000, 0x2100):
        matrix = np.stack([runs.imag, runs.real], -1).astype("<i2").tobytes()
    elif radio == 0x1234 and versions[1] == 7:
        # The stated size is the matrix's alone. The subcarriers' numbers and timing offsets follow.
        matrix = struct.pack("<4sB4Q", b"BBv2", 4, subcarriers, tx, rx, 1)
        matrix += b"CF C" + runs.astype("<c8").tobytes()
        tail = np.arange(subcarriers, dtype="<i2").tobytes() + struct.pack("<H2I", 2, 320, 640)
    elif radio == 0x1234:
        matrix = bytes(2 * subcarriers) + struct.pack("<4sB3Q", b"BBv2", 3, subcarriers, tx, rx)
        matrix += b"CD@C" + runs.tobytes()
    else:
        matrix = ten_bits(csi)
    layout = {1: "23xHBBxB", 2: "23xHBBxB2x", 3: "23xHBB3xB2x", 4: "24xHBB3xB2x"}
    chains = sum(antenna << 2 * chain for chain, antenna in enumerate(order))
    head = struct.pack(
        f"<HH{layout.get(versions[1], '33xHBB3xB2x')}I",
        *(versions[1], radio, subcarriers, tx, rx, chains, len(matrix)),
    )
    # Before version 4, the frequency and the rate stand where the computer's clock now does.
    basic = struct.pack("<HHQQx", 1 if host is None else 4, radio, stamp, host or 7 * stamp % 2**64)
    segments = {b"RxSBasic": basic, b"CSI": head + matrix + tail}
    if firmware is not None:
        segments[b"MVMExtra"] = struct.pack("<HH88xI180x", 1, 272, firmware % 2**32)
    body = struct.pack("<IHB", 0x20150315, versions[0], len(segments)) + b"\1\0" * (versions[0] > 1)
    for name, data in segments.items():
        segment = bytes([len(name + end)]) + name + end + data
        body += struct.pack("<I", len(segment)) + segment
    body += struct.pack("<I", 24) * (versions[0] > 1) + frame(sender)
    return struct.pack("<I", len(body)) + body


def ax200(csi, **options):
    return picoscenes(csi, 0x2000, (2, 4), b"\0", **options)


def usrp(csi, **options):
    return picoscenes(csi, 0x1234, **options)


def channel(tones, rx, tx):
    return np.random.default_rng(0).integers(-99, 99, (10, tones, rx, tx, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("write", "shape", "first"),
    [
        (intel, (30, 3, 2), b""),
        (lambda csi: intel(csi, 0b011000), (30, 2, 1), b"\0\3\xc1ab"),
        (atheros, (56, 3, 1), b""),
        (lambda csi: atheros(csi, ">", 0), (114, 2, 2), b"\xff"),
        (atheros, (56, 3, 2), b""),
        (lambda csi: record(0xC0, bytes(60)) + record(0x1C, b"") + intel(csi), (30, 3, 1), b""),
        (picoscenes, (56, 3, 2), b""),
        (
            lambda csi: picoscenes(csi, 0x5300, order=np.roll(range(3), int(csi.real.sum()))),
            (30, 3, 2),
            b"",
        ),
        (ax200, (56, 2, 2), b""),
        (ax200, (242, 2, 1), b""),
        (usrp, (56, 3, 2), b""),
        *((partial(picoscenes, radio=0x1234, versions=v), (52, 2, 1), b"") for v in VERSIONS),
        (partial(usrp, versions=(2, 7)), (56, 3, 2), b""),
        *((partial(picoscenes, radio=0x2100, versions=(2, v)), (56, 2, 2), b"") for v in (5, 6, 7)),
    ],
)
def test_a_cut_capture_gives_its_whole_packets_on_the_formats_axes(
    tmp_path, write, shape, first, warns
):
    csi = channel(*shape)
    (tmp_path / "log").write_bytes(first + b"".join(map(write, csi))[:-7])
    with warns("trace-changed", "9 whole packets"):
        trace = load_trace(tmp_path / "log")
    expected = csi[:9].reshape(9, -1, shape[2] if shape[2] > 1 else shape[1])
    assert np.array_equal(trace, expected)


@pytest.mark.parametrize("version", [5, 6, 7])
@pytest.mark.parametrize(("radio", "subcarriers"), [(0x9300, 56), (0x5300, 30), (0x2000, 56)])
def test_a_card_packs_its_values_alike_in_the_later_versions(radio, subcarriers, version):
    csi = channel(subcarriers, 3, 2)[0]
    found = []
    for data in (picoscenes(csi, radio, (2, each)) for each in (4, version)):
        (packet,) = captures.recognise(data).log(data).packets
        found.append((packet.matrix._replace(place=None), data[packet.matrix.place]))
    assert found[0] == found[1]


def test_packets_that_would_crash_csiread_or_have_other_antennas_are_left_out(tmp_path, warns):
    csi = channel(30, 3, 2)
    odd = intel(csi[0], chains=0xFF) + intel(csi[0, :, :, :1]) + b"\xff\xff\xbb" + bytes(65534)
    (tmp_path / "log").write_bytes(intel(csi[0]) + odd + b"".join(map(intel, csi[1:])))
    with warns("trace-changed", "3 of 13"):
        trace = load_trace(tmp_path / "log", axes="time,stream,antenna,stream")
    assert np.array_equal(trace, csi.swapaxes(2, 3).reshape(10, 60, 3))


@pytest.mark.parametrize(("write", "tones"), [(intel, 30), (atheros, 56), (picoscenes, 56)])
def test_a_capture_without_a_whole_packet_is_refused(tmp_path, write, tones):
    (tmp_path / "log").write_bytes(write(channel(tones, 3, 1)[0])[:60])
    with pytest.raises(ValueError, match="whole packet"):
        load_trace(tmp_path / "log")


def test_a_missing_or_crashing_decoder_and_the_size_limit_are_errors(tmp_path, monkeypatch):
    (tmp_path / "log").write_bytes(b"".join(map(intel, channel(30, 3, 1))))
    monkeypatch.setattr(packets, "_DECODER", "import os; os._exit(139)")
    with pytest.raises(ValueError, match="csiread cannot decode this Intel 5300 capture"):
        load_trace(tmp_path / "log")
    monkeypatch.setattr(packets, "CSIREAD_VERSION", "9")
    with pytest.raises(ValueError, match=r"needs csiread 9, not 1\.4\.1"):
        load_trace(tmp_path / "log")
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(ValueError, match=r'pip install "fb-gym\[captures\]"'):
        load_trace(tmp_path / "log")
    monkeypatch.setattr("fb_gym.traces.variables.MAX_VALUES", 899)
    with pytest.raises(ValueError, match="900 values and the limit is 899"):
        load_trace(tmp_path / "log")


def test_the_filler_in_the_middle_of_160_mhz_is_left_out(tmp_path):
    csi = channel(498, 2, 1)
    (tmp_path / "log").write_bytes(b"".join(map(ax200, csi)))
    assert np.array_equal(load_trace(tmp_path / "log"), np.delete(csi, range(242, 256), 1)[..., 0])


@pytest.mark.parametrize(
    ("write", "kind"),
    [
        (partial(picoscenes, radio=0x802), "radio of type 0x0802"),
        (partial(picoscenes, versions=(3, 4)), "version 3 of the frame"),
        (lambda csi: picoscenes(csi).replace(b"CSI\2", b"CSI\x09"), "version 9 of the CSI"),
        (lambda csi: usrp(csi).replace(b"CD@C", b"CD@R"), "USRP's matrix"),
        (lambda csi: usrp(csi).replace(b"CSI", b"EVM"), "hold none"),
    ],
)
def test_a_whole_capture_that_is_not_read_is_refused_by_name(tmp_path, write, kind):
    (tmp_path / "log").write_bytes(b"".join(map(write, channel(56, 2, 1))))
    with pytest.raises(ValueError, match=kind) as refusal:
        load_trace(tmp_path / "log")
    assert "cut off" not in str(refusal.value)


@pytest.mark.parametrize(
    ("write", "subcarriers"),
    [(intel, 30), (partial(intel, frame_first=False), 30), (atheros, 56), (ax200, 56)],
)
def test_one_sender_is_taken_and_timed_by_its_stamps(tmp_path, rays, write, subcarriers, warns):
    links = [(30 * rays(range(90), subcarriers, 3, seed=seed)).round() for seed in (0, 1)]
    other = np.arange(90) % 3 == 1
    mixed = np.where(other[:, None, None], *links[::-1])
    stamps = 2**32 - 50_000 + 2000 * np.arange(90)  # an Intel card's clock wraps round
    rows = zip(mixed[..., None], stamps.tolist(), other, strict=True)
    log = b"".join(write(csi, stamp=stamp, sender=B if b else A) for csi, stamp, b in rows)
    (tmp_path / "log").write_bytes(log)
    with warns("trace-changed", f"{A} (60)", f"{B} (30)"):
        assert np.array_equal(load_trace(tmp_path / "log"), mixed)
    busiest = clean_trace(tmp_path / "log")
    assert f"those of {A} are taken" in busiest.changes[0]
    assert busiest.slot_seconds == pytest.approx(0.002)
    assert motion.error(busiest.values, links[0]).mean() < 0.001
    chosen = clean_trace(tmp_path / "log", sender=B.upper())
    assert np.array_equal(chosen, links[1][other])
    assert chosen.slot_seconds == pytest.approx(0.006)
    with pytest.raises(ValueError, match=f"its senders are {A}"):
        load_trace(tmp_path / "log", sender="00:11")


def stamped(folder, write, csi, **clocks):
    """A capture of ``csi``, (packets, subcarriers, antennas), with a stamp from each clock."""
    options = ({name: int(each[n]) for name, each in clocks.items()} for n in range(len(csi)))
    log = (write(values[..., None], **each) for values, each in zip(csi, options, strict=True))
    (folder / "log").write_bytes(b"".join(log))
    return folder / "log"


COUNTS = np.delete(np.arange(120), [30, 70, 71])  # of packets 25 ms apart
MICROS = 9_000_000 + 25_000 * COUNTS
DATES = 1_650_000_000 * 10**9 + 1000 * MICROS
SOME = COUNTS % 7 != 3
ax210 = partial(picoscenes, radio=0x2100, versions=(2, 5))
CLOCKS = {
    "a USRP's dates": (usrp, {"stamp": DATES}),
    "a USRP's nanoseconds": (usrp, {"stamp": 1000 * (MICROS - MICROS[0])}),
    "those beside the host's": (usrp, {"stamp": 1000 * MICROS, "host": DATES}),
    "a USRP's microseconds": (usrp, {"stamp": MICROS, "host": DATES + COUNTS * 10**9 % 777_777}),
    "an AX200's dates": (ax200, {"stamp": DATES}),
    "an AX200's nanoseconds": (ax200, {"stamp": 1000 * MICROS, "firmware": MICROS}),
    "the firmware's alone": (ax200, {"firmware": MICROS}),
    "some stamps are 0": (ax210, {"stamp": (MICROS + 10**10) * SOME, "firmware": MICROS}),
    "the firmware's wraps": (ax210, {"firmware": MICROS - MICROS[50] - 1}),
    "the host's alone": (ax210, {"firmware": 0 * MICROS, "host": DATES}),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_the_clock_that_runs_is_read_in_its_own_unit(tmp_path, rays, kind):
    write, clocks = CLOCKS[kind]
    cleaned = clean_trace(stamped(tmp_path, write, (900 * rays(COUNTS, 8, 2)).round(), **clocks))
    assert cleaned.slot_seconds == pytest.approx(0.025, rel=1e-4)
    assert cleaned.doubts == ()
    assert motion.error(cleaned.values, rays(range(120), 8, 2)).mean() < 1e-4


def test_a_usrps_unit_is_one_that_packets_allow_and_can_be_overruled(tmp_path, rays):
    h = rays(COUNTS, 8, 2)
    quick = stamped(tmp_path, usrp, h, stamp=MICROS // 5)  # no packet fits into 5000 ns
    assert clean_trace(quick).slot_seconds == pytest.approx(0.005)
    slow = stamped(tmp_path, usrp, h, stamp=MICROS)
    assert clean_trace(slow, time_unit="us").slot_seconds == pytest.approx(0.025)


BROKEN_CLOCKS = {
    "zero": 0 * MICROS,
    "constant": 0 * MICROS + 5,
    "backwards": MICROS[::-1],
    "zero at times": MICROS * SOME,
    "zero at times, and late": (MICROS + 3 * 10**9) * SOME,
    "stuck for a while": np.maximum(MICROS, MICROS[40]),
}


@pytest.mark.parametrize(
    ("write", "subcarriers", "kind"),
    [
        *((write, 8, kind) for write in (ax200, usrp) for kind in BROKEN_CLOCKS),
        (intel, 30, "zero"),
        (atheros, 56, "constant"),
    ],
)
def test_an_unusable_clock_is_doubted_and_not_used(tmp_path, rays, write, subcarriers, kind):
    csi = (30 * rays(range(len(COUNTS)), subcarriers, 3, doppler=0.02)).round()
    cleaned = clean_trace(stamped(tmp_path, write, csi, stamp=BROKEN_CLOCKS[kind]))
    assert [doubt.code for doubt in cleaned.doubts] == ["trace-clock"]
    assert cleaned.slot_seconds is None and np.array_equal(cleaned, csi)


def test_an_unusable_clock_is_told_everywhere_until_times_are_given(tmp_path, rays, warns):
    path = stamped(tmp_path, usrp, rays(COUNTS, 8, 2))
    with warns("trace-clock", "--times"):
        load_trace(path)
    assert "clock is unusable" in "".join(inspect(Source(str(path), cleaned=True)).lines())
    timed = clean_trace(path, times=MICROS, time_unit="us")
    assert (timed.doubts, timed.slot_seconds) == ((), pytest.approx(0.025))


@pytest.mark.parametrize(("pause", "code"), [(0, "trace-as-stored"), (90, "trace-misread")])
def test_a_result_from_before_the_firmwares_clock_goes_on_and_warns(tmp_path, rays, pause, code):
    counts = np.delete(np.arange(240), 30) + pause * (np.arange(239) > 100)
    csi = (900 * rays(counts, 8, 2, doppler=0.002)).round()
    unclocked = ScenarioFlags(trace=str(stamped(tmp_path, ax200, csi))).problem(None).parts[0]
    stamped(tmp_path, ax200, csi, firmware=1000 * counts + 1)
    trace = ScenarioFlags().problem(None, {"scenario": describe(unclocked)}).parts[0].trace
    assert trace.account.doubts[-1].code == code


def nexmon(csi, order, nano):
    """A pcap of frames 4 ms apart, from ``csi`` as (frames, cores, spatial streams, 64)."""
    magic, tick = (0xA1B23C4D, 4_000_000) if nano else (0xA1B2C3D4, 4000)
    records = [struct.pack(order + "IHH8xII", magic, 2, 4, 65535, 1)]
    for number, spatial, core in np.ndindex(len(csi), csi.shape[2], csi.shape[1]):
        values = csi[number, core, spatial]
        head = b"\x11" * 4 + bytes(6) + struct.pack("<HH4x", number, core | spatial << 3)
        parts = np.stack([values.real, values.imag], -1).astype("<i2")  # the chip's order
        body = bytes(6) + b"NEXMON" + bytes(30) + head + parts.tobytes()
        records.append(struct.pack(order + "4I", 9, number * tick, len(body), len(body)) + body)
    return b"".join(records)


@pytest.mark.parametrize(
    ("cores", "streams", "order", "nano"),
    [(2, 4, "<", False), (3, 1, "<", True), (4, 2, ">", False), (2, 2, ">", True)],
)
def test_the_advice_on_a_nexmon_capture_gives_its_channel(
    tmp_path, monkeypatch, grid, cores, streams, order, nano
):
    monkeypatch.chdir(tmp_path)
    csi = (200 * grid(40, 64, cores, streams)).round().transpose(0, 2, 3, 1)
    (tmp_path / "log").write_bytes(nexmon(csi, order, nano))
    with pytest.raises(ValueError, match="a pcap packet") as refusal:
        load_trace("log")
    recipe, flags = re.search(r"(r = csiread.*)\. Then (.*)", str(refusal.value)).groups()
    names = {"FILE": "log", "chip": "4339", "bandwidth": 20, "cores": cores}
    exec(recipe, names | {"spatial_streams": streams, "csiread": csiread, "numpy": np})
    axes = re.findall(r"--axes ([\w,]*\w)", flags)[streams == 1]
    cleaned = clean_trace("h.npz", axes=axes, times="t")
    expected = csi.swapaxes(2, 3).reshape(40, -1, streams) if streams > 1 else csi[:, :, 0].mT
    assert np.array_equal(cleaned, expected)
    assert cleaned.slot_seconds == pytest.approx(0.004)


def test_cleaning_puts_each_receive_antennas_subcarriers_together(tmp_path, grid):
    csi = grid(40, 52, 2, 4)
    (tmp_path / "log").write_bytes(b"".join(map(usrp, csi)))
    cleaned = clean_trace(tmp_path / "log")
    assert np.array_equal(cleaned, csi.swapaxes(1, 2).reshape(40, 104, 4))
    assert cleaned.account.subcarriers == 52
    assert np.array_equal(clean_trace(tmp_path / "log", streams="1::2"), csi[:, :, 1])


@pytest.mark.parametrize(
    ("write", "subcarriers", "attempts"),
    [(intel, 30, 4), (partial(atheros, payload=24), 56, 4), (ax200, 4, 150), (usrp, 4, 150)],
)
def test_a_cut_or_corrupt_capture_gives_a_trace_or_an_error(
    tmp_path, rays, write, subcarriers, attempts
):
    path, rng = tmp_path / "log", np.random.default_rng(0)
    csi = (30 * rays(range(20), subcarriers, 3)).round()[..., None]
    log = b"".join(write(each, stamp=1000 * n, sender=A) for n, each in enumerate(csi))
    for attempt in range(attempts):
        spoilt = np.frombuffer(log, np.uint8)[
            : rng.integers(len(log)) + 1 if attempt % 2 else None
        ].copy()
        spoilt[rng.integers(len(spoilt), size=8)] = rng.integers(256, size=8)
        spoilt.tofile(path)
        try:
            cleaned = clean_trace(path)
        except ValueError as error:
            assert str(error).startswith(f"trace {path}: ")
            assert "truncated or damaged (" not in str(error)  # which says that a reader failed
        else:
            assert np.isfinite(cleaned.values).all() and len(cleaned.values) <= 9 * len(csi)
