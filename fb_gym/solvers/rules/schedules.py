"""Simple rules that ignore the channel: never, every slot, and periodic feedback."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, cap_binds, check_scenario, spent_bits
from fb_gym.simulation.playing import Samples
from fb_gym.simulation.policies import observed
from fb_gym.simulation.timescales import PERIODS, best_period, has_closed_form, periodic_leakage
from fb_gym.solvers.budgets import check_budget, measured, meet_budget
from fb_gym.solvers.rules.grid_search import (
    positive_sizes,
    spread,
    subproblems,
    totals,
    trial,
    worthwhile_sizes,
)
from fb_gym.solvers.solution import Solution

_TRIAL_SAMPLES = 30_000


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
    """No feedback at all."""
    budget, links = check_budget(budget), check_scenario(scenario).links
    return Solution(
        leakage=(scenario.antennas - 1) * scenario.weights.sum(),
        rates=np.zeros(links),
        bit_price=scenario.bit_price if budget is None else 0.0,
        policy=Schedule(np.zeros(links, np.int64), np.ones(links)),
        slack=budget or 0.0,
    )


def least_constant_rate(scenario: Scenario) -> int:
    """The bits that it takes to ask for the smallest report on every link."""
    size = int(spent_bits(scenario, positive_sizes(scenario)[0]))
    return size * min(scenario.links, (scenario.slot_bits or 2**31) // size)


def every_slot(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The best fixed size in every slot. A budget between two sizes alternates between them."""
    budget, least = check_budget(budget), least_constant_rate(scenario)
    if budget is None:
        return _tuned(scenario, PERIODS[:1], seed, scenario.bit_price)
    if budget < least:
        checks.refuse("budget", budget, f"at least {least} to feed back in every slot")
    solve = partial(_tuned, scenario, PERIODS[:1], seed)
    mix = partial(measured, scenario=scenario, seed=seed, effort=1)
    return meet_budget(solve, budget, scenario, mix=mix)


def periodic(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The best fixed size at the best fixed period, for each link.

    The paper's reports have a closed form under modelled fading, so the search is exhaustive and
    the figures exact. On a trace, under a cap or loss, and with other codings or quantizers they
    are simulated. The choice is in ``policy.bits`` and ``policy.period``.
    """
    budget, sizes = check_budget(budget), positive_sizes(scenario)
    if budget is None:
        return _tuned(scenario, PERIODS, seed, scenario.bit_price)
    # The price that comes closest tells each link's share. Fractional periods then meet it exactly.
    near = _nearest(scenario, budget, seed)
    if budget == 0:
        return replace(never(scenario), bit_price=near.bit_price)
    shares = near.rates if near.rate > 0 else scenario.weights == scenario.weights.max()
    rates = min(budget, scenario.slot_bits or budget) * shares / shares.sum()
    bits, period = np.zeros(scenario.links, np.int64), np.ones(scenario.links)
    for problem, _, columns in subproblems(scenario):
        if rate := rates[columns].mean():
            options = sizes[sizes >= min(rate - scenario.overhead_bits, sizes[-1])]
            periods = np.maximum(spent_bits(scenario, options) / rate, 1)
            if periodic_is_exact(problem):
                leakage = _leakage(problem, options, periods)
            else:
                leakage = totals(_try(problem, seed, options, periods), "leakage")
            bits[columns], period[columns] = options[leakage.argmin()], periods[leakage.argmin()]
    solution = _solution(scenario, bits, period, near.bit_price, seed)
    unused = budget - solution.rate
    return replace(solution, slack=unused if unused > 0.005 * budget else 0.0)


def periodic_price(scenario: Scenario, budget: float, seed: int) -> float:
    """The ``bit_price`` of ``periodic`` at this budget, without its simulations."""
    return _nearest(scenario, budget, seed).bit_price


def _nearest(scenario: Scenario, budget: float, seed: int) -> Solution:
    model = scenario if periodic_is_exact(scenario) else _stand_in(scenario)
    return meet_budget(partial(_tuned, model, PERIODS, seed), budget, model, tolerance=0.01)


def periodic_is_exact(scenario: Scenario) -> bool:
    return has_closed_form(scenario) and not cap_binds(scenario)


def _stand_in(scenario: Scenario) -> Scenario:
    """A scenario with a closed form that is enough like this one to split a budget by."""
    return Scenario(
        antennas=scenario.antennas,
        fading=scenario.fading if fading_of(scenario).rayleigh else Scenario.fading,
        doppler=scenario.doppler,
        quantizer=scenario.quantizer if quantizer_of(scenario).isotropic else Scenario.quantizer,
        bits=(0, *positive_sizes(scenario)),
        distances=scenario.distances,
        path_loss_exponent=scenario.path_loss_exponent,
        slot_bits=2**31,
        overhead_bits=scenario.overhead_bits,
    )


def _leakage(link: Scenario, bits: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The closed form for each pair. A fractional period alternates between its two neighbours."""
    period = np.minimum(period, 1e6)
    short, rows = period.astype(int), np.arange(len(bits))
    low, high = (periodic_leakage(link, bits, n)[rows, rows] * n for n in (short, short + 1))
    return np.asarray((low + (period - short) * (high - low)) / period)


def _try(problem: Scenario, seed: int, bits: np.ndarray, periods: np.ndarray) -> Samples:
    rule = partial(Schedule, staggered=cap_binds(problem))
    return trial(rule, problem, seed, _TRIAL_SAMPLES, bits, periods)


def _tuned(scenario: Scenario, periods: np.ndarray, seed: int, price: float) -> Solution:
    bits, period = np.zeros(scenario.links, np.int64), np.ones(scenario.links)
    for problem, _, columns in subproblems(replace(scenario, bit_price=price)):
        if periodic_is_exact(problem):
            bits[columns], period[columns] = best_period(problem, problem.bit_price, periods)
        else:
            bits[columns], period[columns] = _search(problem, periods, seed)
    return _solution(scenario, bits, period, price, seed)


def _search(problem: Scenario, periods: np.ndarray, seed: int) -> tuple[int, int]:
    """A coarse grid of sizes and periods, then a fine one around its best."""
    sizes, fading = worthwhile_sizes(problem), fading_of(problem)
    periods = periods[periods <= (1000 if fading.rayleigh else fading.slots)]
    doubling = np.unique(
        periods[np.searchsorted(periods, 2 ** np.arange(11)).clip(max=len(periods) - 1)]
    )
    options, waits = spread(sizes, 6), doubling
    for _ in range(2):
        bits, period = (grid.ravel() for grid in np.meshgrid(options, waits))
        best = totals(_try(problem, seed, bits, period), "cost").argmin()
        place = int(np.searchsorted(options, bits[best]))
        low, high = options[max(place - 1, 0)], options[min(place + 1, len(options) - 1)]
        options = spread(sizes[(sizes >= low) & (sizes <= high)], 9)
        waits = spread(periods[(periods > period[best] / 2) & (periods < 2 * period[best])], 9)
    return int(bits[best]), int(period[best])


def _solution(
    scenario: Scenario, bits: np.ndarray, period: np.ndarray, price: float, seed: int
) -> Solution:
    policy = Schedule(bits, period, cap_binds(scenario))
    rates = spent_bits(scenario, bits) / period
    solution = Solution(leakage=0, rates=rates, bit_price=price, policy=policy)
    if not periodic_is_exact(scenario):
        solution = measured(solution, scenario, seed, effort=0.5)
        policy.reset()
        return solution
    leakage = np.where(bits > 0, _leakage(scenario, bits, period), scenario.antennas - 1)
    return replace(solution, leakage=leakage @ scenario.weights)
