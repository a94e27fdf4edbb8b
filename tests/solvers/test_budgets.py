import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.solvers.budgets import Mixture, meet_budget

BUDGETED = [
    solvers.optimum,
    solvers.policy_iteration,
    solvers.water_filling,
    solvers.rounded_water_filling,
    solvers.threshold,
    solvers.periodic,
    solvers.every_slot,
]
BLOCK = Scenario(fading="block")


@pytest.mark.parametrize(
    ("solver", "scenario", "budget"),
    [
        (solvers.optimum, Scenario(), 0.3),
        (solvers.optimum, Scenario(distances=(1, 3), doppler=0.03), 9),
        (solvers.policy_iteration, Scenario(fading="clarke", distances=(1, 2)), 12),
        (solvers.water_filling, BLOCK, 5),
        (solvers.rounded_water_filling, BLOCK, 5),
        (solvers.threshold, Scenario(doppler=0.03), 4),
        (solvers.periodic, Scenario(distances=(1, 2)), 3.3),
        (solvers.every_slot, Scenario(), 7.3),
    ],
)
@pytest.mark.slow
def test_a_budget_is_met_within_one_percent_in_simulation(solver, scenario, budget):
    solution = solver(scenario, budget=budget)
    assert solution.rate == pytest.approx(budget, rel=3e-3)
    assert solution.slack == 0
    assert evaluate(solution.policy, scenario, seed=1).rate == pytest.approx(budget, rel=0.01)
    assert (np.diff(solution.rates) < 0).all()


def searched(rate, **options):
    prices = []

    def solve(price):
        prices.append(price)
        rates = np.array([rate(price)])
        return solvers.Solution(leakage=0, rates=rates, bit_price=price, policy=None)

    return meet_budget(solve, 1, Scenario(), **options), prices


def test_the_search_stops_at_the_nearest_step_of_a_stepped_rate():
    found, prices = searched(
        lambda price: 1.002 * 1.004 ** np.floor(np.log(0.037 / price) / 0.004), step=0.0035
    )
    assert found.rate == pytest.approx(1, abs=0.0021)
    assert len(prices) <= 8


def test_a_step_a_little_too_wide_to_accept_is_not_cornered():
    def rate(price):
        return (0.013 / price) ** 0.5 * (1.006 if price < 0.013 else 0.995)

    found, prices = searched(rate, tolerance=0.0035, step=0.0035)
    assert found.rate == pytest.approx(1, abs=0.007)
    assert len(prices) <= 8


def test_a_rough_search_does_not_corner_a_jump():
    found, prices = searched(lambda price: 1.1 if price < 0.013 else 0.95, width=0.01)
    assert found.bit_price == pytest.approx(0.013, rel=0.01)
    assert len(prices) <= 12


def test_a_guess_that_bits_are_free_is_tried_first():
    found, prices = searched(lambda price: 0.75 / (1 + price), price=0.0)
    assert (found.slack, prices) == (0.25, [0])
    found, _ = searched(lambda price: 2 / (1 + price), price=0.0)
    assert found.bit_price == pytest.approx(1, rel=2e-3)


@pytest.mark.slow
def test_neighbouring_policies_are_mixed_where_the_rate_jumps():
    scenario = Scenario(fading="block", bits=(0, 8, 16))
    solution = solvers.policy_iteration(scenario, budget=11, gains=1, errors=2)
    assert isinstance(solution.policy, Mixture)
    assert evaluate(solution.policy, scenario, slots=200).rate == pytest.approx(11, rel=0.01)


@pytest.mark.parametrize(
    "solver", [solvers.optimum, solvers.water_filling, solvers.periodic, solvers.every_slot]
)
def test_a_budget_above_what_can_be_used_is_slack(solver):
    solution = solver(BLOCK, budget=100)
    assert (solution.bit_price, solution.rate, solution.slack) == pytest.approx(
        (0, 30, 70), abs=1e-3
    )


@pytest.mark.parametrize("solver", BUDGETED[:-1])
def test_a_budget_of_zero_sends_nothing(solver):
    solution = solver(BLOCK, budget=0)
    assert solution.rate == 0
    assert solution.leakage == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(
    "solver", [*BUDGETED, solvers.never, solvers.knapsack, solvers.lower_bound]
)
@pytest.mark.parametrize("budget", [-1, np.nan, "3"])
def test_a_bad_budget_is_refused(solver, budget):
    with pytest.raises(ValueError, match="budget must be"):
        solver(BLOCK, budget=budget)


def test_feedback_in_every_slot_has_a_least_budget():
    with pytest.raises(ValueError, match="at least 2"):
        solvers.every_slot(BLOCK, budget=1)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [BLOCK, Scenario(doppler=0.05)])
def test_lemma_3_the_frontier_is_convex_and_decreasing(scenario):
    leakage = [solvers.optimum(scenario, budget).leakage for budget in (2, 5, 8, 11, 14)]
    assert (np.diff(leakage) < 0).all()
    assert (np.diff(leakage, 2) > 0).all()


@pytest.mark.slow
def test_the_frontier_lies_below_the_simple_rules_at_equal_rate():
    leakage = solvers.frontier(Scenario(doppler=0.05), [5]).leakage
    assert list(leakage) == ["optimum", "threshold", "periodic", "every slot"]
    assert (np.diff(np.ravel(list(leakage.values()))) > 0).all()
