import dataclasses

import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.feedback.quantizers.quantizer import quantizer_of

BLOCK = Scenario(fading="block", bit_price=0.1)
UNEQUAL = Scenario(fading="block", distances=(1, 3))
GAINS = np.geomspace(1, 30, 50)[:, None]


@pytest.mark.parametrize(
    ("integer", "cost", "rate"), [(True, 1.2029, 7.513), (False, 1.1992, 7.476)]
)
def test_it_matches_the_reference_values(integer, cost, rate):
    solution = solvers.water_filling(BLOCK, integer=integer)
    assert (solution.cost, solution.leakage) == pytest.approx((cost, 0.4516), abs=1e-4)
    assert solution.rate == pytest.approx(rate, abs=2e-3)


def test_budgets_match_the_reference_values():
    solution = solvers.water_filling(BLOCK, budget=6, integer=False)
    assert (solution.bit_price, solution.leakage) == pytest.approx((0.13739, 0.6253), abs=5e-5)
    split = solvers.water_filling(UNEQUAL, budget=30, integer=False)
    assert split.rates == pytest.approx([22.29, 7.71], abs=0.01)


def test_proposition_1_bits_grow_with_the_log_of_the_gain():
    solution = solvers.water_filling(BLOCK, integer=False)
    bits = solution.policy(GAINS, np.ones_like(GAINS))
    assert np.allclose(bits, solution.water_level + 3 * np.log2(GAINS))


@pytest.mark.parametrize("integer", [True, False])
def test_proposition_1_the_threshold_falls_with_the_gain(integer):
    solution = solvers.water_filling(BLOCK, integer=integer)
    threshold = solution.threshold(GAINS)
    assert (np.diff(threshold[:, 0]) < 0).all()
    assert solution.policy(GAINS, 1.001 * threshold).all()
    assert not solution.policy(GAINS, 0.999 * threshold).any()


@pytest.mark.parametrize("quantizer", ["sphere-cap", "rvq"])
def test_bound_optimum_and_rounded_rule_are_ordered_and_simulate_as_computed(quantizer):
    scenario = dataclasses.replace(BLOCK, quantizer=quantizer)
    solutions = [
        solvers.water_filling(scenario, integer=False),
        solvers.water_filling(scenario),
        solvers.rounded_water_filling(scenario),
    ]
    assert solutions[0].cost < solutions[1].cost < solutions[2].cost
    assert solutions[1].cost == pytest.approx(solvers.optimum(scenario).cost, rel=5e-4)
    for solution in solutions:
        result = evaluate(solution.policy, scenario, slots=200, burn_in=0)
        assert (result.cost, result.rate) == pytest.approx((solution.cost, solution.rate), rel=4e-3)


def test_rounding_down_costs_at_most_one_bit_of_leakage():
    scenario = Scenario(fading="block", bits=range(61))
    ratio = solvers.rounded_water_filling(scenario).leakage
    ratio /= solvers.water_filling(scenario, integer=False).leakage
    assert 1 < ratio <= 2 ** (1 / 3)


@pytest.mark.parametrize("quantizer", ["sphere-cap", "rvq"])
def test_leakage_decays_exponentially_at_large_budgets(quantizer):
    scenario = dataclasses.replace(UNEQUAL, quantizer=quantizer)
    exact = [solvers.water_filling(scenario, b, integer=False).leakage for b in (60, 66, 120)]
    assert exact[1] / exact[0] == pytest.approx(0.5, rel=1e-3)
    assert solvers.large_budget_leakage(scenario, 120) == pytest.approx(exact[2], rel=1e-3)


def test_equal_distances_split_a_budget_equally():
    scenario = Scenario(fading="block", distances=(2, 2, 2))
    assert solvers.water_filling(scenario, 12).rates == pytest.approx([4] * 3, rel=1e-3)
    assert solvers.two_tier_split(scenario, 12) == pytest.approx([4] * 3)


def test_the_two_tier_split_is_exact_at_large_budgets_and_clipped_at_small_ones():
    exact = solvers.water_filling(UNEQUAL, 80, integer=False).rates
    assert solvers.two_tier_split(UNEQUAL, 80) == pytest.approx(exact, abs=0.01)
    assert solvers.two_tier_split(UNEQUAL, 6).tolist() == [6, 0]
    assert solvers.water_filling(UNEQUAL, 3).rates[1] < 1e-6


def test_proposition_2_no_other_split_of_the_budget_leaks_less():
    def leakage(near):
        rates = zip((1, 1 / 27), (near, 20 - near), strict=True)
        return sum(w * solvers.water_filling(BLOCK, b, integer=False).leakage for w, b in rates)

    joint = solvers.water_filling(UNEQUAL, 20, integer=False)
    assert joint.leakage == pytest.approx(leakage(joint.rates[0]), rel=1e-4)
    assert joint.leakage < min(leakage(joint.rates[0] + move) for move in (-0.5, 0.5))


def test_it_says_that_it_assumes_block_fading(warns):
    with warns("not-block-fading"):
        solution = solvers.water_filling(Scenario(bit_price=0.1))
    assert solution.cost == solvers.water_filling(BLOCK).cost


def test_free_bits_fill_to_the_largest_size():
    assert solvers.water_filling(Scenario(fading="block", bit_price=0)).rate == pytest.approx(30)


@pytest.mark.parametrize("integer", [True, False])
def test_rvq_sizes_are_the_best_even_where_its_error_is_not_convex(integer):
    scenario = Scenario(
        fading="block", antennas=32, quantizer="rvq", bits=range(31), bit_price=0.55
    )
    gains, sizes = (
        np.linspace(15, 45, 300)[:, None],
        np.arange(1, 31) if integer else np.linspace(0, 30, 601),
    )
    least = (gains * quantizer_of(scenario).mean_errors(sizes) + 0.55 * sizes).min(
        axis=1, keepdims=True
    )
    threshold = solvers.water_filling(scenario, integer=integer).threshold(gains)
    assert np.allclose(gains * threshold, least, rtol=1e-6)
