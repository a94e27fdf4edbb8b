"""The frontier of leakage against feedback rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fb_gym import checks
from fb_gym.scenario import Scenario, check_scenario, spent_bits
from fb_gym.simulation.codewords import why_no_codewords
from fb_gym.solvers.best import Solver, contenders, title_of
from fb_gym.solvers.capped import lower_bound
from fb_gym.solvers.continuous.optimum import optimum
from fb_gym.solvers.rules.grid_search import positive_sizes
from fb_gym.solvers.rules.schedules import check_periods, every_slot, least_constant_rate, periodic
from fb_gym.solvers.rules.thresholds import threshold
from fb_gym.solvers.rules.when_better import when_better
from fb_gym.solvers.solution import Solution
from fb_gym.solvers.yardsticks import yardstick

MAX_BUDGETS = 100
BEST_KNOWN = "best known"

Solutions = dict[str, list[Solution | None]]
"""Each solver's answer at each budget that it can keep, by its title."""

_DEFAULT_SHARES = np.array([1, 2, 4, 8, 16, 24]) / 32  # of the most that the links can send


@dataclass(frozen=True, eq=False)
class Frontier:
    """``leakage[name][i]`` is what the named policy leaks on ``budgets[i]`` bits a slot.

    It is NaN where a policy cannot keep to the budget: feedback in every slot has a least rate.
    """

    budgets: np.ndarray
    leakage: dict[str, np.ndarray]


def frontier(
    scenario: Scenario,
    budgets: Iterable[float] | None = None,
    *,
    periods: Iterable[int] | None = None,
) -> Frontier:
    """The best solver for the scenario and the simple rules, each at the same rates.

    The first curve is the optimum, or the bound with the knapsack after it. Where neither is known
    it is the best known: at each budget, the least leakage of any of the solvers that follow.

    Args:
        scenario: the problem. Its price plays no part.
        budgets: mean bits per slot over all links. By default they run from 1/32 to 3/4 of the
            most that the links can send.
        periods: the only ones that periodic feedback may have, such as ``NR_PERIODS``. If 1 is not
            among them, there is no feedback in every slot.
    """
    if budgets is None:
        budgets = default_budgets(check_scenario(scenario))
    rates = [checks.real("each of budgets", budget, 0) for budget in budgets]
    checks.integer("the number of budgets", len(rates), 1, MAX_BUDGETS)
    allowed = None if periods is None else check_periods(periods).tolist()
    return Frontier(np.array(rates), leakages(scenario, solutions_at(scenario, rates, allowed)))


def solutions_at(
    scenario: Scenario, budgets: Sequence[float], periods: Sequence[int] | None, seed: int = 0
) -> Solutions:
    """The solutions behind ``frontier``."""
    label, least = yardstick(scenario).label, least_constant_rate(scenario)
    solvers: dict[str, Solver] = {"optimum": optimum, "threshold": partial(threshold, seed=seed)}
    if label != "optimum":
        solvers = {title_of(key): solve for key, solve in contenders(scenario, seed).items()}
    if label == "bound":
        solvers = {"lower bound": lower_bound} | solvers
    solvers["periodic"] = partial(periodic, seed=seed, periods=periods)
    if not why_no_codewords(scenario):
        solvers[title_of("when-better")] = partial(when_better, seed=seed)
    solutions: Solutions = {
        name: [solve(scenario, budget) for budget in budgets] for name, solve in solvers.items()
    }
    if periods is None or 1 in periods:
        solutions["every slot"] = [
            every_slot(scenario, budget, seed=seed) if budget >= least else None
            for budget in budgets
        ]
    return solutions


def leakages(scenario: Scenario, solutions: Solutions) -> dict[str, np.ndarray]:
    """Those of ``solutions``, headed by their least if that is the scenario's yardstick."""
    leakage = {
        name: np.array([each.leakage if each else np.nan for each in column])
        for name, column in solutions.items()
    }
    if yardstick(scenario).label == BEST_KNOWN:
        return {BEST_KNOWN: np.nanmin(list(leakage.values()), axis=0)} | leakage
    return leakage


def default_budgets(scenario: Scenario) -> np.ndarray:
    most = scenario.links * int(spent_bits(scenario, positive_sizes(scenario)[-1]))
    return np.asarray(min(most, scenario.slot_bits or most) * _DEFAULT_SHARES)
