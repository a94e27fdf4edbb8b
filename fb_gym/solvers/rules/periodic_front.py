"""The best that periodic feedback can do at each rate, by leakage or by SGCS.

Each size and period is a point of rate and loss. A price picks one point for each link, and any
rate or loss lies between the picks at two prices, among which periodic feedback shares its time.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fb_gym.dimensions import dimensions_of
from fb_gym.scenario import Scenario, cap_binds, spent_bits
from fb_gym.simulation.timescales import periodic_leakage
from fb_gym.solvers.rules.grid_search import Subproblem, pairs, positive_sizes, subproblems, totals
from fb_gym.solvers.rules.schedules import (
    DOUBLING,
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
# The periods that are tried first, and how many more near an answer. SGCS gets more of both, since
# its whole curve is drawn, and under a codebook that can be nearly flat.
_FIRST_PERIODS = {"leakage": DOUBLING, "sgcs": np.union1d(DOUBLING, 3 * DOUBLING[:-2])}
_FINE_PERIODS = {"leakage": 9, "sgcs": 27}
_TOWARDS_POORER = 1.4  # times the richer pick's period: half of a coarse step


class Pick(NamedTuple):
    """The place of one point in each subproblem, and their totals."""

    places: tuple[int, ...]
    rate: float
    loss: float


@dataclass
class _Points:
    """Schedules for the links of one subproblem, with their shares of the rate and of the loss."""

    part: Subproblem
    bits: np.ndarray
    period: np.ndarray
    rate: np.ndarray
    loss: np.ndarray


class PeriodicFront:
    """Periodic feedback on ``scenario``, tuned on those very channels.

    Args:
        scenario: the problem. Its price plays no part.
        measure: the loss is the weighted leakage, or one minus the SGCS.
        seed: picks the channels of the trials.
        periods: the only ones allowed, such as ``NR_PERIODS``.

    Attributes:
        exact: whether the points come from the closed form. Otherwise they are a coarse grid of
            small trials, which ``bracket`` refines where it is asked.
    """

    def __init__(
        self,
        scenario: Scenario,
        measure: Literal["leakage", "sgcs"],
        seed: int,
        periods: Iterable[int] | None,
    ) -> None:
        self._scenario, self._measure, self._seed = scenario, measure, seed
        self._periods, sizes = check_periods(periods), positive_sizes(scenario)
        self.exact = measure == "leakage" and periodic_is_exact(scenario)
        self._points = [self._silence(part) for part in subproblems(scenario)]
        for each in self._points:
            if self.exact:
                self._add(each, sizes, self._periods)
            else:
                self._add(
                    each, *coarse_axes(each.part.problem, self._periods, _FIRST_PERIODS[measure])
                )

    def bracket(self, is_rich: Callable[[Pick], bool], refine: bool = False) -> tuple[Pick, Pick]:
        """The picks at two neighbouring prices, of which only the first ``is_rich``.

        Where no price gives one of them, both are the nearest pick that there is. With ``refine``,
        more schedules are first tried between the two.
        """
        if refine and not self.exact:
            rich, _ = self.bracket(is_rich)
            for each, place in zip(self._points, rich.places, strict=True):
                if each.bits[place]:
                    wanted = _TOWARDS_POORER * each.period[place]
                    longer = self._periods[np.searchsorted(self._periods, wanted, "right") - 1]
                    near = fine_axes(
                        each.part.problem,
                        self._periods,
                        each.bits[place],
                        longer,
                        _FINE_PERIODS[self._measure],
                    )
                    self._add(each, *near)
        low, high = _LOG_PRICES
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_rich(self._pick(middle)) else (low, middle)
        return self._pick(low), self._pick(high)

    def picks(self) -> list[Pick]:
        """Every pick, by falling rate. The last is silence."""
        picks = [self._pick(_LOG_PRICES[0])]
        while picks[-1].rate > 0:
            picks.append(self.bracket(lambda pick: pick.rate >= picks[-1].rate)[1])
        return picks

    def schedule(self, pick: Pick) -> Schedule:
        """The policy that ``pick`` stands for."""
        bits, period = np.zeros(self._scenario.links, np.int64), np.ones(self._scenario.links)
        for each, place in zip(self._points, pick.places, strict=True):
            columns = each.part.columns
            bits[columns], period[columns] = each.bits[place], each.period[place]
        return Schedule(bits, period, cap_binds(self._scenario))

    def _pick(self, log_price: float) -> Pick:
        price = np.exp(log_price)
        places = tuple(int((each.loss + price * each.rate).argmin()) for each in self._points)
        chosen = list(zip(self._points, places, strict=True))
        rate = sum(each.rate[place] for each, place in chosen)
        return Pick(places, rate, sum(each.loss[place] for each, place in chosen))

    def _silence(self, part: Subproblem) -> _Points:
        """The points of ``part`` with only one so far: never to send."""
        scenario, weights = self._scenario, self._scenario.weights[part.columns]
        loss = silent_leakage(scenario) * weights.sum()
        if self._measure == "sgcs":
            loss = dimensions_of(scenario).blind_error * len(weights) / scenario.links
        return _Points(part, np.zeros(1, int), np.ones(1, int), np.zeros(1), np.array([loss]))

    def _add(self, points: _Points, sizes: np.ndarray, periods: np.ndarray) -> None:
        """Add every pair of ``sizes`` and ``periods``."""
        (problem, weight, columns), (bits, period) = points.part, pairs(sizes, periods)
        rate = spent_bits(problem, bits) / period
        if self.exact:
            loss = weight * periodic_leakage(problem, sizes, periods).T.ravel()
        else:
            samples = try_schedules(problem, self._seed, bits, period)
            loss = weight * totals(samples, "leakage")
            if self._measure == "sgcs":
                loss = (problem.links - totals(samples, "sgcs")) / self._scenario.links
            if not keeps_its_rate(problem, samples):
                rate = totals(samples, "rate")
        copies = len(self._scenario.weights[columns]) // problem.links
        points.bits, points.period = np.r_[points.bits, bits], np.r_[points.period, period]
        points.rate = np.r_[points.rate, copies * rate]
        points.loss = np.r_[points.loss, copies * loss]
