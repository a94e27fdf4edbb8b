import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from fb_gym import Scenario
from fb_gym.channel import clarke


def autocorrelation(h, lags):
    return np.array([np.mean(h[lag:] * h[: len(h) - lag].conj()) for lag in lags])


@pytest.mark.parametrize("kind", ["gauss-markov", "clarke", "block"])
def test_coefficients_are_circular_unit_power_and_uncorrelated(paths, kind):
    h = paths(30, 20_000, fading=kind, doppler=0.05)
    for slot in h[0], h[-1]:
        assert np.allclose(slot.T @ slot.conj() / len(slot), np.eye(4), atol=0.03)
        assert np.allclose(slot.T @ slot / len(slot), 0, atol=0.04)
        assert stats.kstest((abs(slot) ** 2).sum(axis=1), stats.gamma(4).cdf).statistic < 0.015


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        ("clarke", lambda lags: j0(2 * np.pi * 0.05 * lags)),
        ("gauss-markov", lambda lags: j0(2 * np.pi * 0.05) ** lags),
        ("block", lambda lags: lags == 0),
    ],
)
def test_autocorrelation_holds_well_past_the_first_zero(paths, kind, law):
    lags = np.r_[0:40, 100, 301]
    h = paths(500, 400, fading=kind, doppler=0.05)
    assert np.allclose(autocorrelation(h, lags), law(lags), atol=0.02)


def test_one_long_clarke_path_has_the_right_statistics_and_does_not_drift(paths):
    h = paths(100_000, 1, fading="clarke", doppler=0.05)[:, 0]
    assert np.allclose(h.T @ h.conj() / len(h), np.eye(4), atol=0.06)
    assert np.mean(abs(h[-20_000:]) ** 2) == pytest.approx(1, abs=0.03)
    lags = np.arange(25)
    assert np.allclose(autocorrelation(h, lags), j0(2 * np.pi * 0.05 * lags), atol=0.03)
    steps = (abs(np.diff(h, axis=0)) ** 2).mean(axis=1)
    by_place_in_chunk = [steps[place :: clarke.CHUNK].mean() for place in range(clarke.CHUNK)]
    assert np.allclose(by_place_in_chunk, 2 * (1 - j0(2 * np.pi * 0.05)), rtol=0.05)


def test_a_clarke_path_does_not_depend_on_the_chunk_size(paths, monkeypatch):
    usual = paths(100, 3, fading="clarke")
    monkeypatch.setattr(clarke, "CHUNK", 7)
    assert np.array_equal(paths(100, 3, fading="clarke"), usual)


@pytest.mark.parametrize("kind", ["gauss-markov", "clarke"])
def test_zero_doppler_freezes_the_channel(paths, kind):
    h = paths(40, 2, fading=kind, doppler=0)
    assert (h == h[0]).all()


def test_the_transmitter_starts_knowing_nothing(started):
    error = started(Scenario(), 20_000).error.ravel()
    assert stats.kstest(error, stats.beta(3, 1).cdf).pvalue > 0.001
