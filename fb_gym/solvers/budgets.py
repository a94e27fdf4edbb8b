"""Meeting a budget of bits per slot: a search for the price, and a mix where the rate jumps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.doubts import warn_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import MAX_BIT_PRICE, Scenario
from fb_gym.simulation.layout import layout_of
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.sampling import Samples, simulate
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.solution import Solution

S = TypeVar("S", bound=Solution)

EXACT, SIMULATED = 5e-4, 2e-3
"""How closely a computed and a simulated rate must meet a budget, as a share of it."""

BUDGET_EFFORT = 3.0
"""Enough channels to measure a rate to about 0.3%."""

FIGURES_EFFORT = 0.5
"""Enough channels to give a tuned policy's cost to about 0.3%."""

LEAST_SLACK = 0.005
"""Of a budget. Less is the noise of a simulated rate."""

_BRIEF_SLOTS = 400  # a fifth of an evaluation's, which about doubles an interval
_NEIGHBOURS = 0.02  # prices this close with the budget between their rates have a jump between them
_MAX_TRIALS = 60
_FIRST_PRICE = 0.01  # for a link of weight 1: the default price
_LEAST_PRICE, _LONGEST_STRIDE = 1e-300, 1e6  # in the search for a price on the budget's other side
_LEAST_RATE = 0.05  # of the budget. A lower rate, which may be 0, says nothing more of the slope
_LEAST_STEP = 0.02  # the share of a bracket that a trial keeps from either end
_COIN = 104_729.0  # a large prime: the fraction of a gain times this is as good as uniform


@dataclass(frozen=True, eq=False)
class Mixture:
    """Follows ``second`` in a ``share`` of the slots, and ``first`` in the rest.

    The coin is the gain's low digits, so the mixture stays a plain function of the observation.
    """

    first: Policy
    second: Policy
    share: float

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        coin = np.asarray(g, float) * _COIN % 1
        return np.asarray(np.where(coin < self.share, self.second(g, delta), self.first(g, delta)))


def check_budget(budget: object) -> float | None:
    """``budget`` as a number from 0, or ``None``."""
    return None if budget is None else checks.real("budget", budget, 0)


def brief_slots(scenario: Scenario) -> int | None:
    """Fewer slots than usual to simulate, if reports are slow to make; else ``None``.

    A codebook for the whole band takes about a millisecond in each slot, a hundred times as long as
    the rest of the link. A recording's reports are mostly worked out only once.
    """
    slow = coding_of(scenario).uses_quantizer and quantizer_of(scenario).whole_band
    slots = max(_BRIEF_SLOTS, 2 * settling_slots(scenario)) if slow else None
    return layout_of(scenario).sizes(slots=slots).get("slots")


def rough_samples(policy: Policy, scenario: Scenario, seed: int) -> Samples:
    """``policy`` on channels for evaluation, as many as a solver's figures take."""
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    return simulate(policy, scenario, source, slots=brief_slots(scenario), effort=FIGURES_EFFORT)


def measured(
    solution: S, scenario: Scenario, seed: int, effort: float = BUDGET_EFFORT, excerpt: bool = False
) -> S:
    """``solution`` with the leakage and rates that its policy has on the link itself.

    One ``seed`` gives every policy the same channels. The rest goes to ``simulate``.
    """
    warn_of(quantizer_of(scenario).doubts, stacklevel=1)
    priced = replace(scenario, bit_price=solution.bit_price)
    source = draws.generator(seed, draws.Purpose.TUNING)
    slots = brief_slots(priced)
    samples = simulate(solution.policy, priced, source, slots=slots, effort=effort, excerpt=excerpt)
    return replace(solution, leakage=samples.total("leakage"), rates=samples.per_link("rate"))


def simulated(
    policy: Policy,
    price: float,
    scenario: Scenario,
    seed: int,
    effort: float = BUDGET_EFFORT,
    excerpt: bool = False,
) -> Solution:
    """The solution that ``policy`` is at ``price``, with its figures ``measured``."""
    blank = Solution(leakage=0, rates=np.zeros(1), bit_price=price, policy=policy)
    return measured(blank, scenario, seed, effort, excerpt)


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

    Args:
        solve: gives the solution at a bit price.
        budget: mean bits per slot over all links.
        scenario: the problem, whose path loss sets the scale of prices.
        tolerance: the share of the budget by which the rate may miss it.
        mix: for a solver whose rate can jump. It works out the figures of a solution whose policy
            has been replaced by a ``Mixture`` of those on either side.
        price: a first guess.
        reach: the factor of the guess within which the answer is first looked for.
        step: for a solver whose rate moves in small steps, their relative size. A miss by less is
            not searched further.
        width: prices that differ by a smaller share are not told apart.

    Returns:
        The nearest solution found. If even price 0 leaves bits unspent, they are its ``slack``.
    """
    free_tried = price == 0
    if free_tried and (free := solve(0.0)).rate <= budget:
        return replace(free, slack=budget - free.rate)
    scale = float(scenario.weights.max())
    price = price or _FIRST_PRICE * scale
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
            if price < _LEAST_PRICE:
                rich = solve(0.0)
        stride = min(stride**2, _LONGEST_STRIDE)

    def at(log_price: float) -> S:
        return solve(math.exp(log_price))

    ends = math.log(max(rich.bit_price, _LEAST_PRICE)), math.log(poor.bit_price)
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

    At ``ends``, ``solve`` gives ``rich``, which spends more than the budget, and ``poor``.
    This is false position with the Illinois rule. SciPy's root finders cannot stop on the value,
    nor hand back both sides of a jump.
    """
    (low, high), kept = ends, 0

    def miss(solution: S) -> float:
        return math.log(max(solution.rate, _LEAST_RATE * budget) / budget)

    over, under = miss(rich), miss(poor)
    for _ in range(_MAX_TRIALS):
        # A step between such near prices would only be cornered ever more tightly.
        nearer = min(rich.rate - budget, budget - poor.rate)
        if high - low <= (max(width, tolerance) if nearer <= 2 * step * budget else width):
            break
        point = low + (high - low) * min(max(over / (over - under), _LEAST_STEP), 1 - _LEAST_STEP)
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
