import math

import numpy as np
import pytest
from scipy import special, stats

from fb_gym import Scenario
from fb_gym.feedback.quantizers.quantizer import quantizer_of


@pytest.fixture
def quantized(started):
    """The errors that real quantized vectors have, measured on a channel that stands still."""

    def errors(bits, **settings):
        links = started(Scenario(doppler=0, **settings), 20_000)
        links.bits[...] = bits
        links.step()
        assert np.allclose(np.linalg.norm(links.u, axis=-1), 1)
        assert np.allclose(links.leakage, links.gain * links.error, atol=1e-12)
        return links.error.ravel()

    return errors


@pytest.mark.parametrize(("antennas", "bits"), [(2, 4), (4, 8), (16, 30)])
def test_sphere_cap_errors_follow_their_law(quantized, antennas, bits):
    errors = quantized(bits, antennas=antennas)
    assert (
        stats.kstest(errors, lambda x: np.minimum(2**bits * x ** (antennas - 1), 1)).pvalue > 1e-3
    )
    assert errors.mean() == pytest.approx(
        quantizer_of(Scenario(antennas=antennas)).mean_errors(bits), rel=0.02
    )


@pytest.mark.parametrize(("antennas", "bits"), [(2, 3), (4, 6)])
def test_rvq_matches_an_explicit_random_codebook(quantized, antennas, bits):
    codebooks = np.random.default_rng(0).normal(size=(5000, 2**bits, antennas, 2)) @ [1, 1j]
    alignment = abs(codebooks[..., 0]) ** 2 / (abs(codebooks) ** 2).sum(axis=-1)
    explicit = 1 - alignment.max(axis=1)
    settings = {"antennas": antennas, "quantizer": "rvq"}
    assert stats.ks_2samp(quantized(bits, **settings), explicit).pvalue > 0.001
    assert quantizer_of(Scenario(**settings)).mean_errors(bits) == pytest.approx(
        explicit.mean(), rel=0.04
    )


@pytest.mark.parametrize("antennas", [2, 4, 64])
def test_the_rvq_mean_is_the_beta_form_without_overflow(antennas):
    scenario, x = Scenario(antennas=antennas, quantizer="rvq"), 1 / (antennas - 1)
    bits = np.arange(0, 25)
    exact = special.gamma(1 + x) / special.poch(2.0**bits + 1, x)
    assert np.allclose(quantizer_of(scenario).mean_errors(bits), exact, rtol=1e-8, atol=0)
    asymptote = math.gamma(1 + x) * 2 ** (-1000 * x)
    assert quantizer_of(scenario).mean_errors(1000) == pytest.approx(asymptote, rel=1e-9, abs=0)
    assert 0 < quantizer_of(scenario).mean_errors(1024) < asymptote


@pytest.mark.parametrize(("quantizer", "concave_at"), [("sphere-cap", []), ("rvq", [1])])
def test_assumption_1_the_mean_error_is_decreasing_and_convex(quantizer, concave_at):
    errors = quantizer_of(Scenario(quantizer=quantizer)).mean_errors(np.arange(100))
    assert (np.diff(errors) < 0).all()
    # RVQ's is 3/4, 9/14 and 243/455 at 0, 1 and 2 bits: convex only from there on.
    assert (np.flatnonzero(np.diff(errors, 2) <= 0) + 1).tolist() == concave_at
