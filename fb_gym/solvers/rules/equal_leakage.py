"""How many bits periodic feedback needs to leak as little as another policy.

This compares two policies without a choice of price. Each size and period is a point of rate and
leakage. A price picks one point for each link, and the answer lies between the picks at two prices.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.scenario import Scenario, cap_binds, spent_bits
from fb_gym.simulation.sampling import simulate
from fb_gym.simulation.timescales import periodic_leakage
from fb_gym.solvers.budgets import FIGURES_EFFORT, brief_slots
from fb_gym.solvers.rules.grid_search import Subproblem, pairs, positive_sizes, subproblems, totals
from fb_gym.solvers.rules.schedules import (
    Schedule,
    check_periods,
    coarse_axes,
    fine_axes,
    keeps_its_rate,
    periodic_is_exact,
    silent_leakage,
    try_schedules,
)

_LOG_PRICES = -150.0, 150.0  # wider than any path loss can make a useful price
_BISECTIONS = 40


@dataclass
class _Points:
    """Schedules for the links of one subproblem, with their summed rate and weighted leakage."""

    part: Subproblem
    copies: int
    """How many times the scenario has this subproblem."""
    bits: np.ndarray
    period: np.ndarray
    rate: np.ndarray
    leakage: np.ndarray

    def add(self, sizes: np.ndarray, periods: np.ndarray, seed: int) -> None:
        """Add every pair of ``sizes`` and ``periods``."""
        problem, (bits, period) = self.part.problem, pairs(sizes, periods)
        rate = spent_bits(problem, bits) / period
        if periodic_is_exact(problem):
            leakage = periodic_leakage(problem, sizes, periods).T.ravel()
        else:
            samples = try_schedules(problem, seed, bits, period)
            leakage = totals(samples, "leakage")
            if not keeps_its_rate(problem, samples):
                rate = totals(samples, "rate")
        self.bits, self.period = np.r_[self.bits, bits], np.r_[self.period, period]
        self.rate = np.r_[self.rate, self.copies * rate]
        self.leakage = np.r_[self.leakage, self.copies * self.part.weight * leakage]


class _Pick(NamedTuple):
    """The place of one point in each subproblem, and their totals."""

    places: list[int]
    rate: float
    leakage: float


def periodic_rate_for(
    scenario: Scenario, leakage: float, *, seed: int = 0, periods: Iterable[int] | None = None
) -> float | None:
    """The fewest bits a slot with which periodic feedback leaks no more than ``leakage``.

    Periodic feedback is given every chance: it is tuned on ``scenario`` itself, and may share its
    time between two schedules.

    Args:
        scenario: the problem, as the other policy was scored on it. Its price plays no part.
        leakage: that policy's mean leakage, summed over links.
        seed: that of its evaluation. Simulated schedules are checked on the same channels.
        periods: the only periods allowed, such as ``NR_PERIODS``.

    Returns:
        The rate over all links, or ``None`` if no schedule leaks so little.

    Examples:
        >>> round(periodic_rate_for(Scenario(), leakage=0.031), 1)  # the optimum takes 2.0
        2.8
    """
    target, allowed = checks.real("leakage", leakage, 0), check_periods(periods)
    sizes, exact = positive_sizes(scenario), periodic_is_exact(scenario)
    points = [_silence(scenario, part) for part in subproblems(scenario)]
    for each in points:
        axes = (sizes, allowed) if exact else coarse_axes(each.part.problem, allowed)
        each.add(*axes, seed)
    if not exact:
        rich, _ = _bracket(points, target)
        for each, place in zip(points, rich.places, strict=True):
            if each.bits[place]:
                # The answer lies at a longer period than the richer pick's, by up to a coarse step.
                longer = allowed[np.searchsorted(allowed, 1.4 * each.period[place], "right") - 1]
                each.add(*fine_axes(each.part.problem, allowed, each.bits[place], longer), seed)
        target *= _trial_over_evaluation(scenario, points, _bracket(points, target)[0], seed)

    rich, poor = _bracket(points, target)
    if rich.leakage > target:
        return None
    return float(np.interp(target, [rich.leakage, poor.leakage], [rich.rate, poor.rate]))


def _silence(scenario: Scenario, part: Subproblem) -> _Points:
    """The points of ``part`` with only one so far: never to send."""
    copies = len(scenario.weights[part.columns]) // part.problem.links
    leakage = silent_leakage(scenario) * scenario.weights[part.columns].sum()
    bits, period = np.zeros(1, int), np.ones(1, int)
    return _Points(part, copies, bits, period, rate=np.zeros(1), leakage=np.array([leakage]))


def _bracket(points: list[_Points], target: float) -> tuple[_Pick, _Pick]:
    """The picks at two neighbouring prices that leak at most ``target``, and more than that.

    Where no price gives one of them, both are the nearest pick that there is.
    """

    def pick(log_price: float) -> _Pick:
        price = np.exp(log_price)
        places = [int((each.leakage + price * each.rate).argmin()) for each in points]
        chosen = list(zip(points, places, strict=True))
        rate = sum(each.rate[place] for each, place in chosen)
        return _Pick(places, rate, sum(each.leakage[place] for each, place in chosen))

    low, high = _LOG_PRICES
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if pick(middle).leakage <= target else (low, middle)
    return pick(low), pick(high)


def _trial_over_evaluation(
    scenario: Scenario, points: list[_Points], pick: _Pick, seed: int
) -> float:
    """How much more ``pick`` leaked in the trials than it does on an evaluation's channels.

    Trials are small, and most of their error is in the channels drawn, which all schedules share.
    """
    bits, period = np.zeros(scenario.links, np.int64), np.ones(scenario.links)
    for each, place in zip(points, pick.places, strict=True):
        bits[each.part.columns], period[each.part.columns] = each.bits[place], each.period[place]
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    schedule, slots = Schedule(bits, period, cap_binds(scenario)), brief_slots(scenario)
    samples = simulate(schedule, scenario, source, slots=slots, effort=FIGURES_EFFORT)
    evaluated = samples.total("leakage")
    return pick.leakage / evaluated if evaluated > 0 else 1.0
