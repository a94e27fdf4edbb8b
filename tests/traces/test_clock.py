"""Packets at uneven times, put on even slots."""

import numpy as np
import pytest
import scipy.io

from fb_gym import clean_trace, load_trace
from fb_gym.traces import motion

pytestmark = pytest.mark.filterwarnings("ignore:trace:UserWarning")

N = np.arange(600)
RNG = np.random.default_rng(0)
UNEVEN = {
    "lost packets": np.sort(RNG.choice(800, 600, replace=False)) * 1.0,
    "random arrivals": RNG.exponential(size=600).cumsum(),
    "bursts": N // 13 * 13 + N % 13 * 0.1,
    "a change of rate": np.where(N < 400, 1.0, 3).cumsum(),
    "repeated stamps": np.where(N % 5 == 0, 0, 1.0).cumsum(),
}


@pytest.mark.parametrize("kind", UNEVEN)
def test_the_slots_hold_the_channel_at_even_times(rays, kind):
    times = UNEVEN[kind]
    cleaned = clean_trace(rays(times, 8, 3), times=times, time_unit="ms")
    assert [change[:17] for change in cleaned.changes] == ["uneven timestamps"]
    even = np.linspace(times[0], times[-1], len(cleaned.values))
    assert cleaned.slot_seconds == pytest.approx((even[1] - even[0]) / 1000, rel=0.01)
    assert motion.error(cleaned.values, rays(even, 8, 3)).mean() < 1e-4
    assert any(doubt.code == "trace-bursts" for doubt in cleaned.doubts) == (kind == "bursts")


def test_jitter_changes_nothing_and_gives_the_slot_length(rays):
    times = N + np.random.default_rng(0).uniform(-0.2, 0.2, 600)
    cleaned = clean_trace(h := rays(times, 8, 3), times=times / 500)
    assert cleaned.changes == () and np.array_equal(cleaned, h)
    assert cleaned.slot_seconds == pytest.approx(0.002, rel=0.001)


def test_pauses_and_a_restarted_clock_are_cut_out(rays):
    times = N + N // 200 * 1e6
    stamps = np.where(N < 400, times, N - 400)
    cleaned = clean_trace(rays(times, 8, 3), times=stamps, time_unit="us")
    assert cleaned.changes[0] == "2 long gap(s) or step(s) back in the timestamps: cut out"
    assert (len(cleaned.values), cleaned.slot_seconds) == (600, pytest.approx(1e-6))
    assert motion.error(cleaned.values[1:], cleaned.values[:-1]).mean(axis=1).max() < 0.01


def test_packets_that_were_logged_out_of_order_are_sorted(rays):
    h, logged = rays(N, 8, 3), N.copy()
    logged[5::20], logged[8::20] = N[8::20], N[5::20]
    cleaned = clean_trace(h[logged], times=logged, time_unit="ms")
    assert cleaned.changes == ("60 packets out of order: sorted by their timestamps",)
    assert np.array_equal(cleaned, h)


@pytest.mark.parametrize(
    "times", [np.where(N % 10 == 5, 0, N), np.minimum(N, 400), N + 3 * (N % 4 == 0)]
)
def test_times_that_fail_in_many_packets_are_doubted_and_not_used(rays, times):
    cleaned = clean_trace(h := rays(N, 8, 3), times=times, time_unit="ms")
    assert [doubt.code for doubt in cleaned.doubts] == ["trace-clock"]
    assert cleaned.slot_seconds is None and np.array_equal(cleaned, h)


def test_packets_are_sorted_across_a_wrap_of_the_clock(rays):
    h, logged = rays(N, 8, 3), N.copy()
    logged[[5, 8]] = 8, 5
    cleaned = clean_trace(h[logged], times=(1000 * logged - 300_000) % 2**32, time_unit="us")
    assert np.array_equal(cleaned, h) and cleaned.slot_seconds == pytest.approx(0.001)


def test_times_come_from_a_variable_a_file_or_dates(rays, tmp_path):
    times = np.delete(N, [100, 101])
    h = rays(times, 8, 3)
    packets = np.empty((1, len(h)), [("csi", object), ("stamp", object)])
    packets[0] = [
        (csi[: 4 if n == 300 else 8], 5.0 * t)
        for n, (csi, t) in enumerate(zip(h, times, strict=True))
    ]
    scipy.io.savemat(tmp_path / "a.mat", {"H": h.T, "t": times / 200, "log": packets})
    np.save(tmp_path / "t.npy", times / 200)
    dates = np.datetime64("2020-01-01", "ns") + times * 5_000_000
    for cleaned in (
        clean_trace(tmp_path / "a.mat", "H", "antenna,stream,time", times="t"),
        clean_trace(tmp_path / "a.mat", "log.csi", times="log.stamp", time_unit="ms"),
        clean_trace(h, times=tmp_path / "t.npy"),
        clean_trace(h, times=dates),
        clean_trace(h, times=dates.astype(np.int64), time_unit="ns"),
    ):
        assert (len(cleaned.values), cleaned.slot_seconds) == (600, pytest.approx(0.005))
    assert np.array_equal(load_trace(tmp_path / "a.mat", "H", "antenna,stream,time"), h)
    counted = clean_trace(h, times=times)
    assert counted.slot_seconds is None and "time_unit" in counted.changes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": N[1:]}, "599 times, but 600 slots"),
        ({"times": np.arange(700)}, "700 times, but 600 slots"),
        ({"times": N.reshape(2, -1)}, "a vector of real numbers"),
        ({"times": []}, "0 times"),
        ({"times": np.where(N == 7, np.nan, N)}, "slot 7 is NaN"),
        ({"times": N[::-1]}, "do not rise"),
        ({"times": 0 * N}, "clock is unusable"),
        ({"times": np.where(N == 7, np.inf, N)}, "clock is unusable"),
        ({"times": "t"}, "cannot read the times 't'"),
        ({"times": N, "time_unit": "h"}, "time_unit"),
        ({"time_unit": "s"}, "pass both"),
    ],
)
def test_unusable_times_are_refused(rays, options, message):
    with pytest.raises(ValueError, match=message):
        clean_trace(rays(N, 2, 2), **options)
