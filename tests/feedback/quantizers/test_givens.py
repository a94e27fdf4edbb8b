import numpy as np
import pytest

from fb_gym import SUITE, Scenario, evaluate, models, solvers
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
    assert result.gap is None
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


@pytest.mark.parametrize(
    ("model", "antennas", "size", "octets"),
    [
        (models.Wifi(40), 3, 2, 304),
        (models.Wifi(20, 4), 2, 1, 34 + 12),
        (models.Wifi(80, 4, "ax"), 2, 1, 36 + 188),
        (models.Wifi(160, 16, "ax"), 4, 2, 36 + 480),
    ],
)
def test_a_frame_has_its_head_and_whole_bytes_of_angles(model, antennas, size, octets):
    assert Scenario(antennas=antennas, subbands=30, quantizer=model).bits[size] == 8 * octets


def test_grouping_sends_some_subcarriers_and_the_rest_use_the_nearest(started):
    scenario = Scenario(antennas=2, subbands=46, quantizer=models.Wifi(20, 4), doppler=0)
    links = started(scenario, 1)
    links.bits[...] = scenario.bits[-1]
    links.step()
    h, u = links.h.reshape(46, 2), links.u.reshape(46, 2)
    sent = givens.rebuild(*givens.indices(h[::3], 16), 16)
    assert np.allclose(u, sent[np.rint(np.arange(46) / 3).astype(int)])


def test_a_frame_that_the_standard_or_the_band_has_no_room_for_is_refused():
    with pytest.raises(ValueError, match=r"grouping must be one of \(4, 16\) in 802.11ax"):
        models.Wifi(20, 1, "ax")
    with pytest.raises(ValueError, match=r"on 1 subband.*from 0 to 1024"):
        Scenario(quantizer=models.Wifi(80))
