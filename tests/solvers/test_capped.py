import itertools

import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.solvers.capped import surcharged_knapsack


@pytest.mark.slow
@pytest.mark.parametrize(
    ("doppler", "baseline", "bound"), [(0.01, 0.0503, 0.0502), (0.03, 0.1301, 0.1228)]
)
def test_four_links_on_30_bits_match_the_reference_values(doppler, baseline, bound):
    scenario = Scenario(distances=[1] * 4, slot_bits=30, doppler=doppler)
    assert solvers.knapsack(scenario).cost / 4 == pytest.approx(baseline, abs=3e-4)
    assert solvers.lower_bound(scenario).cost / 4 == pytest.approx(bound, abs=1e-4)


def test_the_knapsack_is_the_best_of_all_allocations():
    settings = {"distances": (1, 1.2, 1.5), "bits": (0, 6, 9, 21), "doppler": 0.02}
    best, rng = solvers.optimum(Scenario(**settings)), np.random.default_rng(0)
    gain, error = rng.gamma(4, size=(200, 3)), rng.uniform(0, 0.5, size=(200, 3)) ** 2
    chosen = surcharged_knapsack(Scenario(slot_bits=27, **settings), 0)(gain, error)
    allowed = [bits for bits in itertools.product(settings["bits"], repeat=3) if sum(bits) <= 27]
    least = np.min([best.regret(gain, error, np.array(b)).sum(axis=1) for b in allowed], axis=0)
    assert chosen.sum(axis=1).max() <= 27
    assert np.allclose(best.regret(gain, error, chosen).sum(axis=1), least, atol=1e-3)


@pytest.mark.slow
def test_a_tight_cap_raises_the_bound_and_the_baseline_stays_above_it():
    settings = {"distances": (1, 1, 1), "doppler": 0.1, "bits": range(0, 13, 2)}
    scenario = Scenario(slot_bits=12, **settings)
    bound = solvers.lower_bound(scenario)
    assert bound.cap_price > 0
    assert bound.rate == pytest.approx(12, rel=1e-3)
    cost = evaluate(solvers.knapsack(scenario).policy, scenario, channels=128, slots=300).cost
    assert solvers.optimum(Scenario(**settings)).cost < bound.cost < cost


@pytest.mark.slow
def test_a_budget_holds_under_the_cap():
    scenario = Scenario(distances=(1, 1), slot_bits=20, doppler=0.05)
    baseline, bound = solvers.knapsack(scenario, 8), solvers.lower_bound(scenario, 8)
    assert baseline.rate == pytest.approx(8, rel=3e-3)
    assert bound.leakage < baseline.leakage


@pytest.mark.parametrize("solver", [solvers.knapsack, solvers.lower_bound])
def test_they_need_a_cap_and_a_single_link_optimum(solver):
    with pytest.raises(ValueError, match="slot_bits must be"):
        solver(Scenario())
    with pytest.raises(ValueError, match="not Markov"):
        solver(Scenario(fading="clarke", distances=(1, 1), slot_bits=30))


@pytest.mark.slow
def test_the_knapsack_packs_corrections_with_their_overhead():
    settings = {"coding": "differential", "overhead_bits": 3, "delay": 1, "loss": 0.1}
    scenario = Scenario(distances=(1, 1, 1.2), doppler=0.03, slot_bits=25, **settings)
    bound, baseline = solvers.lower_bound(scenario), solvers.knapsack(scenario)
    assert bound.cost < baseline.cost < 1.05 * bound.cost
    bits = baseline.policy(np.full((1, 3), 4.0), np.full((1, 3), 0.06))
    assert 15 < (bits + 3 * (bits > 0)).sum() <= 25
