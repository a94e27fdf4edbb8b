import numpy as np
import pytest

from fb_gym import SUITE, Scenario, evaluate, solvers
from fb_gym.evaluation.yardsticks import computed_yardstick
from fb_gym.feedback.quantizers import givens
from fb_gym.scenario import changed

WIFI = SUITE["wifi"]


@pytest.mark.parametrize(
    ("bits", "error"), [(18, 0.0333), (30, 0.00216), (36, 0.000543), (48, 3.39e-5)]
)
def test_the_mean_errors_are_those_of_an_independent_check(started, bits, error):
    links = started(WIFI, 20_000)
    gain = links.gain.copy()
    links.bits[...] = bits
    links.step()
    assert (links.leakage / gain).mean() == pytest.approx(error, rel=0.015)


@pytest.mark.parametrize("antennas", [2, 4, 8])
@pytest.mark.parametrize(("phi_bits", "psi_bits"), [(4, 2), (6, 4), (7, 5), (9, 7)])
def test_the_vector_is_rebuilt_from_the_indices_alone(started, antennas, phi_bits, psi_bits):
    bits = (antennas - 1) * (phi_bits + psi_bits)
    links = started(Scenario(quantizer="802.11", antennas=antennas), 20)
    phis, psis = givens.indices(links.h[:, 0], bits)
    links.bits[...] = bits
    links.step()
    assert (
        0 <= phis.min() <= phis.max() < 2**phi_bits and 0 <= psis.min() <= psis.max() < 2**psi_bits
    )
    for u, phi, psi in zip(links.u[:, 0], phis.tolist(), psis.tolist(), strict=True):
        v = np.eye(antennas, dtype=complex)[0]
        for row, k in enumerate(psi, 1):
            angle = np.pi * (k + 0.5) / 2 ** (psi_bits + 1)
            v = np.cos(angle) * v + np.sin(angle) * np.eye(antennas)[row]
        v[:-1] *= np.exp(1j * np.pi * (np.array(phi) + 0.5) / 2 ** (phi_bits - 1))
        assert np.allclose(u, v)


def test_a_threshold_rule_costs_what_an_independent_check_found():
    result = evaluate(lambda g, d: 36 * (g * d > 0.07), WIFI, channels=512, slots=800)
    assert result.cost == pytest.approx(0.0556, rel=0.01)
    assert result.gap is None and computed_yardstick(WIFI) is None
    with pytest.raises(ValueError, match="not Markov: this quantizer"):
        solvers.optimum(WIFI)


def test_it_brings_its_own_sizes():
    assert WIFI.bits == (0, 18, 30, 36, 48)
    assert changed(WIFI, antennas=2).bits == (0, 6, 10, 12, 16)
    assert changed(WIFI, quantizer="rvq").bits == Scenario().bits
    with pytest.raises(ValueError, match=r"bits must be among.*\(0, 18, 30, 36, 48\)"):
        Scenario(quantizer="802.11", bits=(0, 20))
    with pytest.raises(ValueError, match="codebooks of its own"):
        Scenario(quantizer="802.11", coding="differential")
