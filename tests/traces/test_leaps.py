"""Sudden, lasting changes of direction, whatever their cause."""

import numpy as np
import pytest

from fb_gym import Scenario, clean_trace
from fb_gym.comparisons.artefacts import _saving, measure
from fb_gym.traces import motion

pytestmark = pytest.mark.filterwarnings("ignore:trace:UserWarning")

SLOT = np.arange(600)
SECOND_STATE = (SLOT // 75 % 2 == 1)[:, None, None]
CAUSES = {
    "pauses": lambda h: h[SLOT + SLOT // 75 * 60],
    "another sender": lambda h: np.where(SECOND_STATE, h[600:1200], h[:600]),
    "swapped antennas": lambda h: np.where(SECOND_STATE, h[:600, :, [1, 0, 2]], h[:600]),
    "an antenna's gain": lambda h: h[:600] * np.where(SECOND_STATE, [1, 0.5, 1.5], 1),
    "an odd turn": lambda h: h[:600] * np.where(SECOND_STATE, np.exp([0, 1.2j, 2j]), 1),
}


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize("smooth", [False, True])
def test_leaps_are_found_and_closed_and_no_other_step_changes(fading, rays, cause, smooth):
    spoilt = CAUSES[cause](rays(range(1200), 16, 3) if smooth else fading(1200, 16, 3))
    cleaned = clean_trace(spoilt)
    assert cleaned.account.leaps == "7 leaps of direction (at 75, 150, 225, 300, 375, 450, ...)"
    steps, true_steps = (motion.error(h[1:], h[:-1]) for h in (cleaned.values, cleaned.with_leaps))
    true_steps[74::75] = 0
    assert np.allclose(steps, true_steps)
    assert np.allclose(*(np.linalg.norm(h, axis=-1) for h in (cleaned.values, cleaned.with_leaps)))


def test_a_leap_in_one_stream_leaves_the_others_alone(rays):
    h = rays(SLOT, 8, 3)
    h[300:, 5] = h[300:, 5, ::-1]
    cleaned = clean_trace(h)
    assert cleaned.account.leaps == "1 leap of direction in 1 of the 8 streams (at 300)"
    assert np.allclose(np.delete(cleaned.values, 5, axis=1), np.delete(h, 5, axis=1))


def test_motion_between_bursts_is_not_taken_for_jumps_of_phase_nor_reversed(rays):
    cleaned = clean_trace(rays(SLOT // 10 * 10 + SLOT % 10 * 0.1, 8, 3))
    assert [change[:21] for change in cleaned.changes] == ["59 leaps of direction"]
    assert cleaned.doubts[0].code == "trace-leaps"
    # Motion that goes straight on quadruples the error at twice the lag.
    assert motion.error_at(cleaned.values, 20) > 3.5 * motion.error_at(cleaned.values, 10)


def test_a_noisy_packet_is_no_leap(rays):
    h = rays(SLOT, 16, 3, 0.001)
    h[20::30] += 0.08 * np.random.default_rng(0).normal(size=h[20::30].shape)
    assert np.array_equal(clean_trace(h), h)


@pytest.mark.parametrize("other_sender", [False, True])
def test_a_leap_of_the_gain_is_doubted(rays, other_sender):
    h = CAUSES["another sender"](rays(range(1200), 16, 3)) if other_sender else rays(SLOT, 16, 3)
    doubt = clean_trace(h * np.where(SECOND_STATE, 0.5, 1)).doubts[0]
    assert (doubt.code, "6 dB" in doubt) == ("trace-gain-leaps", True)


def test_one_stream_of_several_antennas_shows_modest_leaps(fading):
    # Each pause is about 40 usual steps, which is within the reach of two antennas' fading.
    cleaned = clean_trace(fading(900, 1, 8)[SLOT + SLOT // 75 * 40])
    assert cleaned.account.leaps.startswith("7 leaps")


@pytest.mark.parametrize("seed", range(4))
def test_the_fades_of_closely_correlated_antennas_are_no_leaps(rays, seed):
    h = rays(range(1500), 1, 2, 0.08, seed) @ [[1, 1], [0.01, -0.01]]
    cleaned = clean_trace(h)
    assert cleaned.changes + cleaned.doubts == ()


def slow_switch(h):
    """From one channel to another and back, in 16 slots each time."""
    angle = np.convolve(SECOND_STATE.ravel(), np.ones(16) / 16)[:600, None, None] * np.pi / 2
    return h[:600] * np.cos(angle) + h[600:] * np.sin(angle)


UNEVEN = {
    "a slow change of beam": slow_switch,
    "a change of rate": lambda h: h[np.where(SLOT < 450, 1, 5).cumsum() - 1],
    "a driver that repeats its last value": lambda h: h[np.minimum(SLOT, SLOT // 60 * 60 + 40)],
}


@pytest.mark.parametrize("cause", UNEVEN)
@pytest.mark.parametrize("smooth", [False, True])
def test_an_uneven_pace_is_doubted(fading, rays, cause, smooth):
    h = rays(range(1200), 16, 3) if smooth else fading(1200, 16, 3)
    codes = {doubt.code for doubt in clean_trace(UNEVEN[cause](h)).doubts}
    assert codes & {"trace-pace", "trace-leaps"}


def test_shadowing_and_streams_of_different_speeds_are_no_uneven_pace(rays):
    shadowed = rays(SLOT, 16, 3) * (1.1 + np.sin(SLOT / 30))[:, None, None]
    mixed = np.concatenate([rays(SLOT, 1, 3, 0.02), rays(SLOT, 15, 3, 0.001)], axis=1)
    for h in shadowed, mixed:
        cleaned = clean_trace(h)
        assert cleaned.changes + cleaned.doubts == ()


@pytest.mark.slow
def test_the_saving_is_given_with_and_without_the_leaps(rays):
    pauses = np.isin(SLOT, [41, 130, 207, 337, 404, 473, 559])
    spoilt = rays(SLOT + 100 * pauses.cumsum(), 8, 3)
    cleaned, raw = (measure(*Scenario(trace=h).split(0.5)) for h in (clean_trace(spoilt), spoilt))
    assert cleaned.sentences[0].startswith("That is without the recording's 7 leaps")
    assert raw.sentences[0].startswith("That is with the recording's 7 leaps")
    for found in cleaned.record, raw.record:
        # Smooth fading alone saves about 7%.
        assert found["saving_without_leaps"] == pytest.approx(0.07, abs=0.05)
        assert found["saving_with_leaps"] > 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("smooth", "doppler", "level", "doubted"),
    [
        (False, 0.002, 0, False),
        (False, 0.002, 0.04, True),
        (False, 0.002, 0.016, True),  # an error of under 0.001
        (False, 0.01, 0.016, False),
        (True, 0.0005, 0.016, True),
        (True, 0.005, 0.016, False),
    ],
)
def test_faint_noise_is_doubted_where_it_moves_the_saving(
    fading, rays, smooth, doppler, level, doubted
):
    h = rays(range(1500), 8, 3, doppler) if smooth else fading(1500, 8, 3, doppler=doppler)
    noisy = Scenario(trace=h + level * fading(1500, 8, 3, doppler=0.38, seed=1))
    assert not noisy.trace.account.doubts
    assert bool(measure(*noisy.split(0.5)).sentences) == doubted
    before, after = (_saving(*each.split(0.5), 0) for each in (Scenario(trace=h), noisy))
    assert (abs(after - before) > 0.05) == doubted
