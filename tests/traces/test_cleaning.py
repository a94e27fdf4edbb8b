import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym import Scenario, evaluate, load_trace
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.traces import clean_trace, motion

SLOTS = 600
SOME = np.arange(SLOTS) % 23 == 7


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def changed(h, index, change):
    h = h.copy()
    h[index] = change(h[index])
    return h


def beside(h, streams):
    return np.concatenate([np.broadcast_to(streams, (SLOTS, *streams.shape[1:])), h], axis=1)


def jumps(h, parts, share=1.0, streams=1):
    source = np.random.default_rng(2)
    turns = source.integers(parts, size=(SLOTS, streams, h.shape[2]))
    turns *= source.random((SLOTS, streams, 1)) < share
    turns[0] = turns[..., 0] = 0
    return h * np.exp(2j * np.pi * turns.cumsum(axis=0) / parts)


@pytest.fixture(scope="module")
def h(fading):
    return fading(SLOTS, 16, 3) * np.exp(
        2j * np.pi * np.random.default_rng(3).random((SLOTS, 1, 1))
    )


@given(
    shape=st.sampled_from([(8, 1), (14, 300), (100, 20), (1500, 1), (400, 4)]),
    antennas=st.sampled_from([2, 3, 8]),
    doppler=st.sampled_from([0, 1e-4, 0.01, 0.05, 0.2, 0.38]),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_generated_trace_is_not_changed(fading, shape, antennas, doppler, seed):
    trace = fading(*shape, antennas, doppler=doppler, seed=seed)
    cleaned = clean_trace(trace)
    assert cleaned.changes == ()
    assert np.array_equal(cleaned, trace)


def test_nor_are_blocks_weak_streams_integers_rays_or_a_sweeping_line_of_sight(h, rays):
    sweep = np.exp(0.4j * np.arange(SLOTS)[:, None, None] * np.arange(3)) * (1 + 0.01 * h)
    weak = h * np.geomspace(1, 1e-6, 16)[:, None]
    held = noise(60, 2, 3).repeat(10, axis=0)
    for trace in (h, held, weak, np.round(30 * h), rays(range(SLOTS), 2, 4), sweep):
        with warnings.catch_warnings(action="error"):
            assert clean_trace(trace).changes == ()
            Scenario(trace=trace)


UNDONE = {
    "3 null streams (0 to 2)": lambda h: beside(h, np.zeros((1, 3, 3))),
    "2 null streams": lambda h: beside(h, np.full((1, 2, 3), np.nan)),
    "2 guard streams": lambda h: beside(h, 0.2 * noise(SLOTS, 2, 3)),
    "40 guard streams": lambda h: beside(h, 1e-3 * noise(SLOTS, 40, 3)),
    "2 constant streams": lambda h: beside(h, 99 * noise(1, 2, 3)),
    "3 constant streams": lambda h: beside(h, noise(1, 3, 3) + 0.01 * noise(SLOTS, 3, 3)),
    "1 padded antenna": lambda h: np.pad(h, ((0, 0), (0, 0), (0, 1))),
    "1 antenna with nothing but faint": lambda h: np.dstack([h, 1e-3 * noise(SLOTS, 16, 1)]),
    "60 empty packets": lambda h: np.insert(h, np.arange(0, SLOTS, 10), 0, axis=0),
    "jumps of phase between antennas in 5": lambda h: jumps(h, 4),
    "jumps of phase between antennas in 4": lambda h: jumps(h, 3, 0.8),
    "jumps of phase": lambda h: jumps(h, 2, 0.01),
}


@pytest.mark.parametrize("found", UNDONE)
def test_what_was_added_to_a_channel_is_taken_away_exactly(h, found):
    spoilt = UNDONE[found](h)
    kept = spoilt.copy()
    cleaned = clean_trace(spoilt)
    assert [change[: len(found)] for change in cleaned.changes] == [found]
    assert np.allclose(cleaned.values, h, rtol=1e-9)
    assert np.array_equal(spoilt, kept, equal_nan=True)


BAD_PACKETS = {
    "empty": lambda v: 0,
    "NaN": lambda v: np.nan,
    "antenna missing": lambda v: v * [1, 1, 0],
    "antenna at the noise floor": lambda v: v * [1, 1, 0.01],
    "spike": lambda v: 100 * v,
    "small spike": lambda v: 3 * v,
    "spike in one antenna": lambda v: v * [6, 1, 1],
    "another channel": lambda v: noise(*v.shape),
    "antennas swapped": lambda v: v[..., ::-1],
}


@pytest.mark.parametrize("kind", BAD_PACKETS)
def test_bad_packets_are_interpolated_and_the_others_kept(h, kind):
    cleaned = clean_trace(changed(h, SOME, BAD_PACKETS[kind])).values
    assert np.array_equal(cleaned[~SOME], h[~SOME])
    assert motion.error(cleaned[SOME], h[SOME]).mean() < motion.error_at(h, 1)


def test_a_long_gap_is_closed_without_a_leap_or_any_other_change_of_error(h):
    cleaned = clean_trace(changed(h, slice(200, 300), lambda v: 0)).values
    kept = np.delete(h, slice(200, 300), axis=0)
    steps, true_steps = (motion.error(x[1:], x[:-1]) for x in (cleaned, kept))
    true_steps[199] = 0
    assert np.allclose(steps, true_steps)
    assert np.allclose(np.linalg.norm(cleaned, axis=-1), np.linalg.norm(kept, axis=-1))


def together(h):
    h = jumps(UNDONE["2 guard streams"](UNDONE["2 constant streams"](h)), 4)
    for shift, kind in enumerate(["empty", "antenna missing", "spike"]):
        h = changed(h, np.roll(SOME, 5 * shift), BAD_PACKETS[kind])
    return UNDONE["1 padded antenna"](UNDONE["3 null streams (0 to 2)"](h))


def saving(trace):
    scenario = Scenario(trace=trace)
    policies = Schedule(np.array([12]), np.array([8])), lambda g, d: 12 * (g * d > 0.08)
    periodic, controlled = (evaluate(p, scenario, channels=64).cost for p in policies)
    return 1 - controlled / periodic


@pytest.mark.parametrize(
    "spoil",
    [
        together,
        lambda h: jumps(h, 1000, 0.1),
        lambda h: jumps(h, 4, 0.3, streams=16),
        lambda h: changed(h, abs(noise(*h.shape)) > 2.2, lambda v: 0),
        lambda h: changed(h, abs(noise(*h.shape)) > 2.5, lambda v: 40 * v),
        lambda h: changed(h, slice(400, 430), lambda v: 10 * v),
    ],
    ids=["together", "any angle", "each stream's own jumps", "holes", "single spikes", "burst"],
)
@pytest.mark.tolerates("trace-leaps")
def test_the_saving_is_that_of_the_clean_data(h, spoil):
    assert saving(clean_trace(spoil(h))) == pytest.approx(saving(h), abs=0.03)


def test_loading_keeps_the_values_and_warns(h, tmp_path, warns):
    spoilt = changed(h, 77, BAD_PACKETS["spike"])
    np.save(tmp_path / "a.npy", spoilt)
    with warns("trace-raw", "1 packet", "(77)", "clean_trace"):
        assert np.array_equal(load_trace(tmp_path / "a.npy"), spoilt)
    with warns("trace-raw", "1 packet"):
        channels = Scenario(trace=spoilt).trace.channels
    assert np.allclose(channels / spoilt, (channels / spoilt)[0])
    np.save(tmp_path / "a.npy", changed(h, (slice(None), [5, 11]), lambda v: 0))
    with pytest.raises(ValueError, match=r"stream\(s\) 5, 11. fb_gym.clean_trace"):
        load_trace(tmp_path / "a.npy")


def test_a_padded_transmit_axis_gives_way_to_the_receive_antennas(h):
    padded, axes = np.stack([h, 0 * h], axis=-1), "time,stream,stream,antenna"
    cleaned = clean_trace(padded, axes=axes)
    assert np.array_equal(cleaned, h)
    assert "axis 2 is taken for the antennas" in cleaned.changes[0]
    with pytest.raises(ValueError, match=r"1 padded antenna.*leaves 1"):
        clean_trace(padded[:, :, 0])


@pytest.mark.parametrize(
    ("make", "code", "fact"),
    [
        (lambda h: h + 0.2 * noise(*h.shape), "trace-noise", ""),
        (lambda h: h[:1] + 0.2 * noise(*h.shape), "trace-still", "noise"),
        (lambda h: changed(h, slice(0, None, 2), lambda v: v[:, ::-1]), "trace-interleaved", ""),
        (lambda h: h[np.arange(SLOTS) ** 2 // 5000 * 8], "trace-leaps", "still"),
        (lambda h: h[:1].repeat(99, axis=0), "trace-still", "never"),
        (lambda h: noise(*h.shape), "trace-unrelated", ""),
        (lambda h: abs(np.stack([h[..., 0], h[..., 1]], axis=-1)), "trace-magnitudes", "negative"),
        (lambda h: abs(h) * np.exp(1j * np.angle(h[..., :1])), "trace-magnitudes", "antennas"),
        (lambda h: np.stack([abs(h), np.angle(h)], axis=-1), "trace-polar", ""),
        (lambda h: h.swapaxes(1, 2).repeat(2, axis=2)[..., :30], "trace-axes", "30 antennas"),
        (lambda h: h.swapaxes(0, 1), "trace-axes", "--axes stream,time,antenna"),
    ],
)
def test_what_cannot_be_mended_is_said(h, make, code, fact):
    with warnings.catch_warnings(record=True, action="always") as heard:
        cleaned = clean_trace(make(h))
    assert [str(each.message) for each in heard] == [f"trace: {each}" for each in cleaned.doubts]
    assert any(each.code == code and fact in each for each in cleaned.doubts)


@pytest.mark.parametrize("doppler", [1e-4, 0.003, 0.05, 0.2])
@pytest.mark.parametrize("line_of_sight", [0, 1.5, 10, 7 + 7j])
def test_generated_fading_raises_no_doubt(fading, rays, doppler, line_of_sight):
    for streams, antennas in (1, 2), (12, 4):
        rough = fading(800, streams, antennas, doppler=doppler)
        for scattered in rough, rays(range(800), streams, antennas, doppler):
            cleaned = clean_trace(scattered + line_of_sight)
            assert cleaned.changes + cleaned.doubts == ()
            assert np.array_equal(cleaned, scattered + line_of_sight)
            assert cleaned.account.subcarriers is None


def test_faint_noise_is_measured_and_not_doubted(rays):
    smooth = rays(range(SLOTS), 16, 3, 0.003)
    cleaned = clean_trace(smooth + 0.016 * noise(*smooth.shape))
    assert cleaned.doubts == ()
    added = motion.error_at(cleaned.values, 1) - motion.error_at(smooth, 1)
    assert cleaned.account.noise == pytest.approx(added, rel=0.2)
