"""The frontier of leakage against feedback rate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fb_gym import checks
from fb_gym.scenario import Scenario, check_scenario, spent_bits
from fb_gym.solvers.best import Solver, contenders, title_of
from fb_gym.solvers.capped import lower_bound
from fb_gym.solvers.continuous.optimum import optimum
from fb_gym.solvers.rules.grid_search import positive_sizes
from fb_gym.solvers.rules.schedules import every_slot, least_constant_rate, periodic
from fb_gym.solvers.rules.thresholds import threshold
from fb_gym.solvers.yardsticks import yardstick

MAX_BUDGETS = 100

_DEFAULT_SHARES = np.array([1, 2, 4, 8, 16, 24]) / 32  # of the most that the links can send


@dataclass(frozen=True, eq=False)
class Frontier:
    """``leakage[name][i]`` is what the named policy leaks on ``budgets[i]`` bits a slot.

    It is NaN where a policy cannot keep to the budget: feedback in every slot has a least rate.
    """

    budgets: np.ndarray
    leakage: dict[str, np.ndarray]


def frontier(scenario: Scenario, budgets: Iterable[float] | None = None) -> Frontier:
    """The best solver for the scenario and the simple rules, each at the same rates.

    The first curve is the optimum, or the bound with the knapsack after it. Where neither is known
    it is the best known: at each budget, the least leakage of any of the solvers that follow.

    Args:
        scenario: the problem. Its price plays no part.
        budgets: mean bits per slot over all links. By default they run from 1/32 to 3/4 of the
            most that the links can send.
    """
    if budgets is None:
        budgets = default_budgets(check_scenario(scenario))
    rates = [checks.real("each of budgets", budget, 0) for budget in budgets]
    checks.integer("the number of budgets", len(rates), 1, MAX_BUDGETS)
    label, least = yardstick(scenario).label, least_constant_rate(scenario)

    solvers: dict[str, Solver] = {"optimum": optimum, "threshold": threshold, "periodic": periodic}
    if label != "optimum":
        solvers = {title_of(key): solve for key, solve in contenders(scenario, seed=0).items()}
    if label == "bound":
        solvers = {"lower bound": lower_bound} | solvers
    leakage = {
        name: np.array([solve(scenario, rate).leakage for rate in rates])
        for name, solve in solvers.items()
    }
    constant = [every_slot(scenario, rate).leakage if rate >= least else np.nan for rate in rates]
    leakage["every slot"] = np.array(constant)
    if label == "best known":
        leakage = {"best known": np.nanmin(list(leakage.values()), axis=0)} | leakage
    return Frontier(np.array(rates), leakage)


def default_budgets(scenario: Scenario) -> np.ndarray:
    most = scenario.links * int(spent_bits(scenario, positive_sizes(scenario)[-1]))
    return np.asarray(min(most, scenario.slot_bits or most) * _DEFAULT_SHARES)
