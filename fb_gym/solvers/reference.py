"""The best that can be had for a scenario: its optimum, a bound, or only a good controller."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.capped import lower_bound
from fb_gym.solvers.continuous.optimum import optimum, why_no_link_optimum, why_no_optimum
from fb_gym.solvers.finite.controller import policy_iteration
from fb_gym.solvers.fitting import fitted
from fb_gym.solvers.solution import Solution


class Reference(NamedTuple):
    standing: str
    """What a yardstick can be called here: optimum, bound or best known."""
    name: str
    solve: Callable[[Scenario, float | None], Solution]


def reference(scenario: Scenario, seed: int = 0) -> Reference:
    if not why_no_optimum(scenario):
        return Reference("optimum", "optimum", optimum)
    if not why_no_link_optimum(scenario):
        return Reference("bound", "lower bound", lower_bound)
    if coding_of(scenario).refines:
        return Reference("best known", "fitted controller", partial(fitted, seed=seed))
    return Reference("best known", "policy iteration", partial(policy_iteration, seed=seed))
