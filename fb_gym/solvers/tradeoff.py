"""The frontier of leakage against feedback rate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from fb_gym import checks
from fb_gym.scenario import Scenario, check_scenario, spent_bits
from fb_gym.solvers.capped import knapsack
from fb_gym.solvers.reference import reference
from fb_gym.solvers.rules.grid_search import positive_sizes
from fb_gym.solvers.rules.schedules import every_slot, least_constant_rate, periodic
from fb_gym.solvers.rules.thresholds import threshold
from fb_gym.solvers.solution import Solution

MAX_BUDGETS = 100

Solver = Callable[[Scenario, float], Solution]


@dataclass(frozen=True, eq=False)
class Frontier:
    """``leakage[name][i]`` is what the named policy leaks on ``budgets[i]`` bits a slot.

    It is NaN where a policy cannot keep to the budget: feedback in every slot has a least rate.
    """

    budgets: np.ndarray
    leakage: dict[str, np.ndarray]


def frontier(scenario: Scenario, budgets: Iterable[float] | None = None) -> Frontier:
    """The best solver for the scenario and the simple rules, each at the same rates.

    By default the budgets run from 1/32 to 3/4 of the most that the links can send.
    """
    if budgets is None:
        budgets = default_budgets(check_scenario(scenario))
    rates = [checks.real("each of budgets", budget, 0) for budget in budgets]
    checks.integer("the number of budgets", len(rates), 1, MAX_BUDGETS)
    best = reference(check_scenario(scenario))
    solvers: dict[str, Solver] = {best.name: best.solve}
    if best.standing == "bound":
        solvers["knapsack"] = knapsack
    solvers |= {"threshold": threshold, "periodic": periodic}
    leakage = {
        name: np.array([solve(scenario, rate).leakage for rate in rates])
        for name, solve in solvers.items()
    }
    least = least_constant_rate(scenario)
    constant = [every_slot(scenario, rate).leakage if rate >= least else np.nan for rate in rates]
    return Frontier(np.array(rates), leakage | {"every slot": np.array(constant)})


def default_budgets(scenario: Scenario) -> np.ndarray:
    most = scenario.links * int(spent_bits(scenario, positive_sizes(scenario)[-1]))
    return np.asarray(min(most, scenario.slot_bits or most) * np.array([1, 2, 4, 8, 16, 24]) / 32)
