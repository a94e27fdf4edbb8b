from contextlib import nullcontext
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import SUITE, Scenario, evaluate, models, solvers
from fb_gym.descriptions import describe
from fb_gym.feedback.quantizers import givens
from fb_gym.problem import make_problem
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


def test_a_grouping_that_the_standard_lacks_is_refused():
    with pytest.raises(ValueError, match=r"grouping must be one of \(4, 16\) in 802.11ax"):
        models.Wifi(20, 1, "ax")


@pytest.mark.parametrize(
    ("quantizer", "subbands", "smallest"),
    [
        ("wifi", 1, 34 + 117),
        ("wifi(bandwidth_mhz=40, grouping=2)", 1, 165),
        (models.Wifi(80), 8, 561),
    ],
)
def test_a_frame_keeps_its_sizes_on_few_subbands(warns, quantizer, subbands, smallest):
    link = Scenario(quantizer=quantizer, subbands=subbands)
    assert link.bits[1] == 8 * smallest
    assert Scenario(**describe(link)) == link
    with warns("frame-width"):
        env = gym.make("FeedbackControl-v0", scenario=link)
    env.reset(seed=0)
    info = env.step(4)[-1]
    assert (info["bits"], info["leakage"] < 0.01 * subbands) == (link.bits[4], True)
    with pytest.raises(ValueError, match="bits"):
        Scenario(bits=link.bits, subbands=subbands)


def test_the_price_in_the_warning_makes_the_best_rule_independent_of_the_tones_stored(paths, warns):
    h, wifi = paths(200, 2, antennas=2, fading="clarke"), models.Wifi(20, 4)
    whole = Scenario(trace=h.repeat(16, axis=1), subbands=16, quantizer=wifi)
    few = Scenario(trace=h.repeat(4, axis=1), subbands=4, quantizer=wifi)
    best = solvers.periodic(whole)
    with warns("frame-width", "0.25 times"):
        unscaled, scaled = (solvers.periodic(replace(few, bit_price=x)) for x in (0.01, 0.0025))
        assert [each.code for each in evaluate(scaled.policy, few).warnings] == ["frame-width"]
    assert unscaled.rate < 0.8 * best.rate
    assert scaled.rate == pytest.approx(best.rate)


@pytest.mark.parametrize(
    ("antennas", "wifi", "sizes", "doubted"),
    [
        (9, models.Wifi(20, 4), slice(None), True),
        (8, models.Wifi(20, 4), slice(None), False),
        (4, models.Wifi(20, 16, "ax"), slice(None), True),
        (4, models.Wifi(20, 16, "ax"), [0, 1, 2, 4], False),
        (4, models.Wifi(20, 4, "ax"), slice(None), False),
    ],
)
def test_a_frame_that_the_standard_lacks_is_warned_of(warns, antennas, wifi, sizes, doubted):
    link = Scenario(antennas=antennas, subbands=wifi.subcarriers, quantizer=wifi)
    link = replace(link, bits=np.array(link.bits)[sizes])
    with warns("not-standard") if doubted else nullcontext():
        gym.make("FeedbackControl-v0", scenario=link)
    with warns("not-standard") if doubted else nullcontext():
        assert len(make_problem(link, {}).warnings) == doubted
