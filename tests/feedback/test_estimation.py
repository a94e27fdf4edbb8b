import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

from fb_gym import Scenario
from fb_gym.feedback.estimation import pilot_filter


def errors(links, slots):
    for _ in range(slots):
        yield np.mean(abs(links.estimate - links.h) ** 2)
        links.step()


@pytest.mark.parametrize(("doppler", "snr_db"), [(0.01, 20), (0.45, 0), (0.002, -5)])
def test_the_error_is_the_steady_kalman_error_from_the_first_slot(started, doppler, snr_db):
    rho, noise, steady = j0(2 * np.pi * doppler), 10 ** (-snr_db / 10), 1.0
    for _ in range(5000):
        steady = 1 / (1 / (rho**2 * steady + 1 - rho**2) + 1 / noise)
    links = started(Scenario(doppler=doppler, pilot_snr_db=snr_db), 4000)
    assert list(errors(links, 30)) == pytest.approx([steady] * 30, rel=0.04)
    assert np.allclose(links.gain, np.vecdot(links.estimate, links.estimate).real)


def test_under_clarke_fading_the_filter_beats_the_raw_pilot(started):
    scenario = Scenario(fading="clarke", doppler=0.002, pilot_snr_db=20)
    error = np.mean(list(errors(started(scenario, 200), 100)))
    assert error == pytest.approx(1 - pilot_filter(scenario).power, rel=0.1)
    assert error < 0.3 * 0.01


def test_a_recordings_common_phase_does_not_upset_the_filter(started, paths):
    h = paths(600, 16, doppler=0.005) * np.exp(
        2j * np.pi * np.random.default_rng(0).random((600, 16, 1))
    )
    links = started(Scenario(trace=h, pilot_snr_db=10), 200)
    links.reset(slots=np.zeros(200, int), streams=np.arange(200)[:, None] % 16)
    for _ in range(100):
        links.step()
    missed = (
        np.vecdot(links.h, links.h).real - abs(np.vecdot(links.h, links.estimate)) ** 2 / links.gain
    )
    assert missed.mean() < 0.15 * 3 * 0.1


def test_the_vectors_env_shows_the_estimate_and_not_the_channel():
    exact, noisy = (gym.make("FeedbackControlVectors-v0", pilot_snr_db=x) for x in (None, 0))
    h, estimate = (env.reset(seed=0)[0][:8] for env in (exact, noisy))
    assert 0.01 < np.sum((h - estimate) ** 2) < 1
