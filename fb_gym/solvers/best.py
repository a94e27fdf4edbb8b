"""The best policy that we can find where no optimum is known: the solvers' own contest."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.budgets import FIGURES_EFFORT, measured
from fb_gym.solvers.capped import knapsack
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.finite.controller import policy_iteration
from fb_gym.solvers.fitting import fitted, rough_price
from fb_gym.solvers.rules.schedules import never, periodic
from fb_gym.solvers.rules.thresholds import threshold
from fb_gym.solvers.solution import Solution

Solver = Callable[[Scenario, float | None], Solution]
"""Takes a scenario and a budget, or ``None`` for the scenario's own bit price."""

_TITLES = {
    "fitted": "fitted controller",
    "policy-iteration": "policy iteration",
    "every-slot": "every slot",
    "when-better": "when better",
}


def title_of(key: str) -> str:
    """How tables show a solver. Its ``key`` is what ``fb-gym solve --method`` calls it."""
    return _TITLES.get(key, key)


class Named(NamedTuple):
    """A solution, and the key of its solver."""

    key: str
    solution: Solution

    @property
    def name(self) -> str:
        return title_of(self.key)


def contenders(scenario: Scenario, seed: int) -> dict[str, Solver]:
    """The solvers that may be the best on ``scenario``, which has no known optimum, by key."""
    coding = coding_of(scenario)
    if not len(coding.sizes):
        return {"never": never}
    solvers: dict[str, Callable[..., Solution]] = {}
    if why_no_link_optimum(scenario):
        solvers["fitted"] = fitted
        if coding.starts_afresh:
            solvers["policy-iteration"] = policy_iteration
    else:
        solvers["knapsack"] = knapsack
    solvers |= {"threshold": threshold, "periodic": periodic}
    return {name: partial(solve, seed=seed) for name, solve in solvers.items()}


def best_known(scenario: Scenario, budget: float | None, seed: int) -> Named:
    """The contender that costs the least, with figures simulated on the link itself.

    Meeting a budget takes many simulations, so the contest is held once, at about the budget's
    price, and only its winner goes on to meet the budget.
    """
    solvers = contenders(scenario, seed)
    priced = scenario
    if budget is not None:
        priced = replace(scenario, bit_price=rough_price(scenario, budget))
    # One seed gives every contender the same channels, and none that it was tuned on.
    results = {
        name: measured(solve(priced, None), priced, seed, FIGURES_EFFORT)
        for name, solve in solvers.items()
    }
    winner = min(results, key=lambda name: results[name].cost)
    return Named(winner, results[winner] if budget is None else solvers[winner](scenario, budget))
