from dataclasses import replace

import numpy as np
import pytest

from fb_gym import SUITE, Scenario, evaluate, evaluate_throughput, solvers

CLARKE = SUITE["predictive"]
SIZES = {"channels": 96, "slots": 600}


def rule(level):
    return lambda g, delta: 16 * (g * delta > level)


@pytest.mark.slow
def test_the_tuned_threshold_costs_under_a_third_of_the_papers_controller():
    papers = Scenario(fading="clarke")
    cost = solvers.threshold(CLARKE).cost
    assert cost < 0.0273
    assert cost < evaluate(solvers.policy_iteration(papers).policy, papers, **SIZES).cost / 3


def test_on_a_trace_the_predictor_is_built_for_doppler_unless_it_is_told_otherwise(paths):
    h = paths(200, 4, fading="clarke")

    def cost(**settings):
        return evaluate(
            rule(0.02), Scenario(trace=h, coding="predictive", **settings), channels=4
        ).cost

    assert cost() == cost(doppler=0.05, predictor_doppler=0.01) < cost(doppler=0.05)


def test_it_needs_neither_our_rays_nor_a_steady_phase():
    rng, slots = np.random.default_rng(0), 2**13
    edges = np.clip((np.fft.fftfreq(slots)[:, None] + np.array([-0.5, 0.5]) / slots) / 0.01, -1, 1)
    spectrum = np.diff(np.arcsin(edges))[..., None] ** 0.5
    h = np.fft.ifft(spectrum * (rng.normal(size=(slots, 8, 4, 2)) @ [1, 1j]), axis=0)
    h *= np.exp(2j * np.pi * rng.random((slots, 8, 1)))
    recorded = evaluate(rule(0.015), Scenario(trace=h, coding="predictive"), channels=8)
    assert recorded.cost == pytest.approx(evaluate(rule(0.015), CLARKE, **SIZES).cost, rel=0.03)


def test_the_transmitter_extrapolates_over_a_delay():
    assert evaluate(rule(0.004), replace(CLARKE, delay=4), **SIZES).cost < 0.040


def test_a_predictor_for_doppler_0_is_differential_coding():
    still, plain = Scenario(coding="predictive", predictor_doppler=0), SUITE["differential"]
    assert evaluate(rule(0.04), still, **SIZES) == evaluate(rule(0.04), plain, **SIZES)
    with pytest.raises(ValueError, match="not Markov: the predictor"):
        solvers.optimum(Scenario(coding="predictive"))


def test_it_beats_the_papers_rival_in_the_network_at_the_same_rate():
    slow = replace(CLARKE, doppler=0.002)
    result = evaluate_throughput(rule(2e-5), slow, snr_db=30, networks=64, slots=300)
    assert result.rate + result.signalling <= 16
    assert result.throughput_interval[0] > 8.60  # the rival's, as fb-gym reproduce measures it
