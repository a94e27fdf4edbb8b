"""Meeting a budget of bits per slot: a search for the price, and a mix where the rate jumps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.scenario import MAX_BIT_PRICE, Scenario
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.sampling import simulate
from fb_gym.solvers.solution import Solution

S = TypeVar("S", bound=Solution)

EXACT, SIMULATED = 5e-4, 2e-3
"""How closely a computed and a simulated rate must meet a budget, as a share of it."""

BUDGET_EFFORT = 3.0
"""Enough channels to measure a rate to about 0.3%."""

_NEIGHBOURS = 0.02  # prices this close with the budget between their rates have a jump between them
_MAX_TRIALS = 60


@dataclass(frozen=True, eq=False)
class Mixture:
    """Follows ``second`` in a ``share`` of the slots, and ``first`` in the rest.

    The coin is the gain's low digits, so the mixture stays a plain function of the observation.
    """

    first: Policy
    second: Policy
    share: float

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        coin = np.asarray(g, float) * 104_729.0 % 1
        return np.asarray(np.where(coin < self.share, self.second(g, delta), self.first(g, delta)))


def check_budget(budget: object) -> float | None:
    return None if budget is None else checks.real("budget", budget, 0)


def unmeasured(policy: Policy, price: float) -> Solution:
    """A solution whose figures ``measured`` is about to fill in."""
    return Solution(leakage=0, rates=np.zeros(1), bit_price=price, policy=policy)


def measured(
    solution: S, scenario: Scenario, seed: int, effort: float = BUDGET_EFFORT, excerpt: bool = False
) -> S:
    """``solution`` with the leakage and rates that its policy has on the link itself."""
    priced = replace(scenario, bit_price=solution.bit_price)
    source = draws.generator(seed, draws.Purpose.TUNING)
    samples = simulate(solution.policy, priced, source, effort=effort, excerpt=excerpt)
    return replace(solution, leakage=samples.total("leakage"), rates=samples.per_link("rate"))


def meet_budget(
    solve: Callable[[float], S],
    budget: float,
    scenario: Scenario,
    *,
    tolerance: float = EXACT,
    mix: Callable[[S], S] | None = None,
    price: float | None = None,
    reach: float = 2.0,
    step: float = 0.0,
    width: float = 1e-6,
) -> S:
    """The solution whose rate is ``budget``, given one for any price.

    A solver whose rate can jump passes ``mix``, which works out the figures of a solution whose
    policy has been replaced by a ``Mixture``. ``price`` is a first guess, and ``reach`` the
    factor within which the answer is first looked for. A solver whose rate moves in small steps
    passes their relative size as ``step``, and a miss by less is then not searched further.
    Prices that differ by a share of less than ``width`` are not told apart.
    """
    free_tried = price == 0
    if free_tried and (free := solve(0.0)).rate <= budget:
        return replace(free, slack=budget - free.rate)
    scale = float(scenario.weights.max())
    price = price or 0.01 * scale
    rich: S | None = None  # the dearest solution known to spend more than the budget
    poor: S | None = None
    stride = reach
    while rich is None or poor is None:
        trial = solve(price)
        if abs(trial.rate - budget) <= tolerance * budget:
            return trial
        if trial.rate > budget:
            if price == MAX_BIT_PRICE:
                raise ValueError(f"no bit price brings the rate down to budget={budget:g}")
            rich, price = trial, min(price * stride, MAX_BIT_PRICE)
        else:
            poor, price = trial, price / stride
            if rich is None and stride > 2 and not free_tried:
                free, free_tried = solve(0.0), True
                if free.rate <= budget:
                    return replace(free, slack=budget - free.rate)
            if price < 1e-300:
                rich = solve(0.0)
        stride = min(stride**2, 1e6)

    def at(log_price: float) -> S:
        return solve(math.exp(log_price))

    ends = math.log(max(rich.bit_price, 1e-300)), math.log(poor.bit_price)
    width = _NEIGHBOURS if mix else width
    rich, poor = _close_in(at, ends, rich, poor, budget, tolerance, width, step)
    if mix is not None and rich is not poor:
        base, lavish = poor, rich.policy

        def mixed(share: float) -> S:
            return mix(replace(base, policy=Mixture(lavish, base.policy, share)))

        rich, poor = _close_in(mixed, (0.0, 1.0), rich, poor, budget, tolerance, 1e-6)
    return min(rich, poor, key=lambda solution: abs(solution.rate - budget))


def _close_in(
    solve: Callable[[float], S],
    ends: tuple[float, float],
    rich: S,
    poor: S,
    budget: float,
    tolerance: float,
    width: float,
    step: float = 0.0,
) -> tuple[S, S]:
    """Narrow a bracket until a solution meets the budget (returned twice) or a jump is cornered.

    This is false position with the Illinois rule. SciPy's root finders cannot stop on the value,
    nor hand back both sides of a jump.
    """
    (low, high), kept = ends, 0

    def miss(solution: S) -> float:
        return math.log(max(solution.rate, 0.05 * budget) / budget)

    over, under = miss(rich), miss(poor)
    for _ in range(_MAX_TRIALS):
        # A step between such near prices would only be cornered ever more tightly.
        nearer = min(rich.rate - budget, budget - poor.rate)
        if high - low <= (max(width, tolerance) if nearer <= 2 * step * budget else width):
            break
        point = low + (high - low) * min(max(over / (over - under), 0.02), 0.98)
        trial = solve(point)
        repeated = any(math.isclose(trial.rate, end.rate, rel_tol=1e-4) for end in (rich, poor))
        if abs(trial.rate - budget) <= max(tolerance, repeated * step) * budget:
            return trial, trial
        if trial.rate > budget:
            low, rich, over = point, trial, miss(trial)
            under, kept = under / 2 if kept > 0 else under, 1
        else:
            high, poor, under = point, trial, miss(trial)
            over, kept = over / 2 if kept < 0 else over, -1
    return rich, poor
