"""Simple rules that ignore the channel: never, every slot, and periodic feedback."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.scenario import Scenario, cap_binds, check_scenario, spent_bits
from fb_gym.simulation.policies import observed
from fb_gym.simulation.sampling import Samples
from fb_gym.simulation.timescales import (
    LONGEST,
    PERIODS,
    best_period,
    has_closed_form,
    periodic_leakage,
)
from fb_gym.solvers.budgets import (
    FIGURES_EFFORT,
    LEAST_SLACK,
    check_budget,
    measured,
    meet_budget,
    simulated,
)
from fb_gym.solvers.rules.grid_search import (
    pairs,
    positive_sizes,
    search_around,
    sizes_near,
    spread,
    subproblems,
    totals,
    trial,
    worthwhile_sizes,
)
from fb_gym.solvers.solution import Solution, link_groups

NR_PERIODS = (4, 5, 8, 10, 16, 20, 40, 80, 160, 320)
"""The periods, in slots, that 5G NR allows a periodic CSI report."""

DOUBLING = 2 ** np.arange(11)
"""The periods that a search tries first."""

_TRIAL_SAMPLES = 30_000
_COARSE_SIZES, _FINE_SIZES, _FINE_PERIODS = 6, 7, 9  # along the axes of the search's grids
_PERIODS_IN_A_CYCLE = 8  # a trial of 48 such cycles still holds six of the periods that it tries
_NEVER_AGAIN = 1e6  # slots: the closed form takes no longer period


@dataclass(eq=False)
class Schedule:
    """Sends ``bits`` every ``period`` slots; both are per link. A period need not be whole.

    ``staggered`` links take turns, so as not to collide under a cap.
    """

    bits: np.ndarray
    period: np.ndarray
    staggered: bool = False
    _slot: int = field(default=0, init=False, repr=False)

    def reset(self) -> None:
        self._slot = 0

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        links = self.bits.shape[-1]
        g, _ = observed(g, delta, links if links > 1 else None)
        turn = np.arange(g.shape[-1]) * self.period // g.shape[-1] if self.staggered else 0
        due = (self._slot - turn) % self.period < 1
        self._slot += 1
        return np.broadcast_to(self.bits * due, g.shape).copy()


def never(scenario: Scenario, budget: float | None = None) -> Solution:
    """No feedback at all. Any ``budget`` is left as ``slack``.

    Examples:
        >>> never(Scenario(antennas=4)).cost
        3.0
    """
    budget, links = check_budget(budget), check_scenario(scenario).links
    return Solution(
        leakage=silent_leakage(scenario) * scenario.weights.sum(),
        rates=np.zeros(links),
        bit_price=scenario.bit_price if budget is None else 0.0,
        policy=Schedule(np.zeros(links, np.int64), np.ones(links)),
        slack=budget or 0.0,
    )


def silent_leakage(scenario: Scenario) -> float:
    """A link's mean leakage without CSI, which is the same share of any channel's gain."""
    return fading_of(scenario).mean_gain * dimensions_of(scenario).blind_error


def least_constant_rate(scenario: Scenario) -> int:
    """The bits that it takes to ask for the smallest report on every link that the cap admits."""
    size = int(spent_bits(scenario, positive_sizes(scenario)[0]))
    cap = scenario.slot_bits
    return size * (scenario.links if cap is None else min(scenario.links, cap // size))


def every_slot(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The best fixed size in every slot. A budget between two sizes alternates between them.

    Its arguments are those of ``periodic``.

    Examples:
        >>> every_slot(Scenario()).policy.bits.tolist()
        [18]
    """
    budget, least = check_budget(budget), least_constant_rate(scenario)
    solve = partial(_tuned, scenario, PERIODS[:1], seed)
    if budget is None:
        return solve(scenario.bit_price)
    if budget < least:
        checks.refuse("budget", budget, f"at least {least} to feed back in every slot")
    mix = partial(measured, scenario=scenario, seed=seed, effort=1)
    return meet_budget(solve, budget, scenario, mix=mix)


def periodic(
    scenario: Scenario,
    budget: float | None = None,
    *,
    seed: int = 0,
    periods: Iterable[int] | None = None,
) -> Solution:
    """The best fixed size at the best fixed period, for each link.

    The paper's reports have a closed form under isotropic Gaussian fading, so the search is then
    exhaustive and the figures exact. Elsewhere, and under a cap or loss, they are simulated.

    Args:
        scenario: the problem.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        seed: picks the channels of any simulation.
        periods: the only periods allowed, such as ``NR_PERIODS``. What they cannot spend of a
            budget is ``slack``. By default any will do, and a fractional one meets a budget.

    Returns:
        The figures, and the choice in ``policy.bits`` and ``policy.period``, each (links,).

    Examples:
        >>> for periods in None, NR_PERIODS:
        ...     rule = periodic(Scenario(), periods=periods).policy
        ...     print(rule.bits, rule.period)
        [28] [10.]
        [28] [10.]
    """
    budget, allowed = check_budget(budget), check_periods(periods)
    positive_sizes(scenario)
    if budget is None:
        return _tuned(scenario, allowed, seed, scenario.bit_price)
    rates, price = budget_shares(scenario, budget)
    if budget == 0:
        return replace(never(scenario), bit_price=price)
    bits, period = np.zeros(scenario.links, np.int64), np.ones(scenario.links)
    for problem, _, columns in subproblems(scenario):
        if rate := rates[columns].mean():
            held_to = None if periods is None else allowed
            bits[columns], period[columns] = _best_at_rate(problem, rate, held_to, seed)
    solution = _solution(scenario, bits, period, price, seed)
    unused = budget - solution.rate
    return replace(solution, slack=unused if unused > LEAST_SLACK * budget else 0.0)


def tuned_schedule(scenario: Scenario, seed: int, periods: Iterable[int] | None = None) -> Schedule:
    """The policy of ``periodic`` at the scenario's price, without simulating its figures."""
    allowed = check_periods(periods)
    bits, period = np.zeros(scenario.links, np.int64), np.ones(scenario.links)
    for problem, _, columns in subproblems(scenario):
        if periodic_is_exact(problem):
            bits[columns], period[columns] = best_period(problem, problem.bit_price, allowed)
        else:
            bits[columns], period[columns] = _search(problem, allowed, seed)
    return Schedule(bits, period, cap_binds(scenario))


def check_periods(periods: Iterable[int] | None) -> np.ndarray:
    """``periods`` as a rising array. ``None`` gives all that a search tells apart."""
    if periods is None or periods is PERIODS:
        return PERIODS
    allowed = f"whole numbers of slots from 1 to {LONGEST}, such as solvers.NR_PERIODS"
    if isinstance(periods, str | bytes) or not np.iterable(periods):
        checks.refuse("periods", periods, allowed)
    given = itertools.islice(periods, LONGEST + 1)
    whole = [checks.integer("each of periods", period, 1, LONGEST) for period in given]
    if not 1 <= len(whole) <= LONGEST:
        checks.refuse("periods", periods, allowed)
    return np.unique(whole)


def budget_shares(scenario: Scenario, budget: float) -> tuple[np.ndarray, float]:
    """Each link's share of ``budget``, and the ``bit_price`` of ``periodic`` there.

    Both are those of the whole periods that come closest to it by the closed form. Where that form
    is not exact, it is still a guide.
    """
    sizes, silent = positive_sizes(scenario), never(scenario)
    leakage = np.append(periodic_leakage(scenario, sizes, PERIODS), silent_leakage(scenario))
    rate = np.append(spent_bits(scenario, sizes)[:, None] / PERIODS, 0)

    def solve(price: float) -> Solution:
        rates = np.zeros(scenario.links)
        for weight, columns, _ in link_groups(scenario):
            rates[columns] = rate[(weight * leakage + price * rate).argmin()]
        return replace(silent, bit_price=price, rates=rates)

    near = meet_budget(solve, budget, scenario, tolerance=0.01)
    shares = near.rates if near.rate > 0 else scenario.weights == scenario.weights.max()
    return min(budget, scenario.slot_bits or budget) * shares / shares.sum(), near.bit_price


def periodic_is_exact(scenario: Scenario) -> bool:
    """Whether the closed form gives the figures of ``periodic``."""
    return has_closed_form(scenario) and not cap_binds(scenario)


def try_schedules(
    problem: Scenario, seed: int, bits: np.ndarray, periods: np.ndarray, cycle: float = 0
) -> Samples:
    """A ``trial`` of each of ``bits`` at the same place's one of ``periods``."""
    rule = partial(Schedule, staggered=cap_binds(problem))
    cycle /= _PERIODS_IN_A_CYCLE
    return trial(rule, problem, seed, _TRIAL_SAMPLES, bits, periods, cycle=cycle)


def keeps_its_rate(problem: Scenario, samples: Samples) -> bool:
    """Whether a schedule's true rate is its bits over its period, whatever its ``samples`` show.

    A cap drops reports, and a recording holds a whole number of them.
    """
    return not (cap_binds(problem) or samples.exhaustive)


def coarse_axes(
    problem: Scenario, periods: np.ndarray, wanted: np.ndarray = DOUBLING
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes that a search tries first, and those of ``periods`` next to the ``wanted`` ones."""
    if len(periods) > len(wanted):
        places = np.searchsorted(periods, wanted).clip(max=len(periods) - 1)
        periods = np.unique(periods[places])
    fitting = periods[periods <= max(fading_of(problem).slots, periods[0])]
    return spread(worthwhile_sizes(problem), _COARSE_SIZES), fitting


def fine_axes(
    problem: Scenario, periods: np.ndarray, bits: float, period: float, count: int = _FINE_PERIODS
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes, and up to ``count`` of ``periods``, that lie within a coarse step of a pair."""
    coarse = spread(worthwhile_sizes(problem), _COARSE_SIZES)
    reach = np.diff(coarse, prepend=0)[np.abs(coarse - bits).argmin()]
    near = periods[(periods > period / 2) & (periods < 2 * period)]
    sizes = sizes_near(positive_sizes(problem), bits, reach, _FINE_SIZES)
    return sizes, spread(near, count)


def _best_at_rate(
    problem: Scenario, rate: float, allowed: np.ndarray | None, seed: int
) -> tuple[int, float]:
    """The size and period that leak the least on ``rate`` bits a slot for each link.

    Each size gets the period that spends the rate, or the shortest ``allowed`` one within it.
    """
    sizes = positive_sizes(problem)
    if allowed is None:
        sizes = sizes[sizes >= min(rate - problem.overhead_bits, sizes[-1])]
    periods = np.maximum(spent_bits(problem, sizes) / rate, 1)
    if allowed is not None:
        places = np.searchsorted(allowed, periods * (1 - 1e-9))
        sizes, periods = sizes[places < len(allowed)], allowed[places[places < len(allowed)]]
        if not len(sizes):
            return 0, 1
    if periodic_is_exact(problem):
        leakage = _exact_leakage(problem, sizes, periods)
    else:
        samples = try_schedules(problem, seed, sizes, periods, cycle=float(np.median(periods)))
        leakage = totals(samples, "leakage")
    return sizes[leakage.argmin()], periods[leakage.argmin()]


def _exact_leakage(link: Scenario, bits: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The closed form for each pair. A fractional period alternates between its two neighbours."""
    period = np.minimum(period, _NEVER_AGAIN)
    short, rows = period.astype(int), np.arange(len(bits))
    low, high = (periodic_leakage(link, bits, n)[rows, rows] * n for n in (short, short + 1))
    return np.asarray((low + (period - short) * (high - low)) / period)


def _tuned(scenario: Scenario, periods: np.ndarray, seed: int, price: float) -> Solution:
    policy = tuned_schedule(replace(scenario, bit_price=price), seed, periods)
    return _solution(scenario, policy.bits, policy.period, price, seed)


def _search(problem: Scenario, periods: np.ndarray, seed: int) -> tuple[float, float]:
    """The best size and one of ``periods``: from a coarse grid, then a fine one around its best."""
    sizes, coarse = positive_sizes(problem), coarse_axes(problem, periods)
    periods = periods[periods <= max(fading_of(problem).slots, periods[0])]

    def costs_of(bits: np.ndarray, period: np.ndarray, cycle: float | None = None) -> np.ndarray:
        cycle = float(np.median(period)) if cycle is None else cycle
        samples = try_schedules(problem, seed, bits, period, cycle)
        if not keeps_its_rate(problem, samples):
            return totals(samples, "cost")
        # A trial holds few reports of a long period, or none. Their rate is known without it.
        return totals(samples, "leakage") + problem.bit_price * spent_bits(problem, bits) / period

    bits, period = pairs(*coarse)
    *costs, silent = costs_of(np.append(bits, 0), np.append(period, 1), cycle=0)
    # A single period means that it has been chosen, even if silence would be cheaper.
    if len(periods) > 1 and min(costs) >= silent:
        return 0, 1
    return search_around(
        (bits[np.argmin(costs)], period[np.argmin(costs)]),
        partial(fine_axes, problem, periods),
        costs_of,
        limits=((sizes[0], sizes[-1]), (periods[0], periods[-1])),
    )


def _solution(
    scenario: Scenario, bits: np.ndarray, period: np.ndarray, price: float, seed: int
) -> Solution:
    """The schedule of each link's ``bits`` and ``period``, with its exact or simulated figures."""
    policy = Schedule(bits, period, cap_binds(scenario))
    if not periodic_is_exact(scenario):
        solution = simulated(policy, price, scenario, seed, FIGURES_EFFORT)
        policy.reset()
        return solution
    leakage = np.where(bits > 0, _exact_leakage(scenario, bits, period), silent_leakage(scenario))
    return Solution(
        leakage=leakage @ scenario.weights,
        rates=spent_bits(scenario, bits) / period,
        bit_price=price,
        policy=policy,
    )
