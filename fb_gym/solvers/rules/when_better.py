"""The rule for fixed codebooks: report when the new codeword beats the last one by a margin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario, check_scenario, spent_bits
from fb_gym.simulation.codewords import WhenBetter, why_no_codewords
from fb_gym.solvers.budgets import (
    FIGURES_EFFORT,
    LEAST_SLACK,
    SIMULATED,
    check_budget,
    meet_budget,
    simulated,
)
from fb_gym.solvers.rules.grid_search import (
    pairs,
    positive_sizes,
    sizes_near,
    spread,
    subproblems,
    totals,
    trial,
)
from fb_gym.solvers.rules.schedules import budget_shares, never
from fb_gym.solvers.rules.thresholds import ALMOST_FREE, tuned_levels
from fb_gym.solvers.solution import Solution

# The search under a budget. Margins fall from 1, which lets no report through.
_SIZES = 6
_COARSE_MARGINS, _COARSE_SAMPLES = np.geomspace(1, 1e-6, 13), 1e4
_FINE_FACTORS, _FINE_SAMPLES = np.geomspace(8, 1 / 8, 11), 4e4
_WAITS_IN_A_CYCLE = 4  # a trial of 48 such cycles still holds a dozen reports
_AROUND = np.array([0.75, 1, 1.25])  # times the rate: between the ends, the slope gives a price
_PRICE_WIDTH = 0.002  # the share by which prices must differ to be told apart


def when_better(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The best size and margin for reporting when the new codeword beats the last one sent.

    The receiver quantizes its channel in every slot, and sends the result if its SGCS is higher by
    more than the margin. That needs a fixed codebook, which may be your own. The policy sees more
    than (g, δ), so ``evaluate``, ``evaluate_throughput`` and ``compare`` play it, and no env does.

    Args:
        scenario: the problem.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``. What is left
            when every better codeword is sent, or is too little for one more report, is ``slack``.
        seed: picks the channels of the search.

    Returns:
        Simulated figures, and the choice in ``policy.bits`` and ``policy.margin``, each (links,).
        ``dataclasses.replace(policy, margin=0.04)`` gives the rule with other settings.

    Examples:
        >>> rule = when_better(Scenario(antennas=2, quantizer="802.11", bits=(0, 6))).policy
        >>> rule.bits.tolist(), round(float(rule.margin[0]), 2)
        ([6], 0.01)
    """
    budget = check_budget(budget)
    if reason := why_no_codewords(check_scenario(scenario)):
        raise ValueError(reason)
    positive_sizes(scenario)
    if budget is None:
        policy = tuned_when_better(scenario, seed)
        return simulated(policy, scenario.bit_price, scenario, seed, FIGURES_EFFORT)
    return _at_budget(scenario, budget, seed)


def tuned_when_better(scenario: Scenario, seed: int) -> WhenBetter:
    """The policy of ``when_better`` at the scenario's price, without simulating its figures."""
    bits, level = tuned_levels(better_by_level, scenario, seed)
    return WhenBetter(bits, level / fading_of(scenario).mean_gain)


def better_by_level(problem: Scenario, bits: np.ndarray, level: np.ndarray) -> WhenBetter:
    """The rule that reports where that would spare the weighted leakage ``level`` at mean gain."""
    return WhenBetter(bits, level / problem.weights / fading_of(problem).mean_gain)


def _at_budget(scenario: Scenario, budget: float, seed: int) -> Solution:
    """Tune each link to its share of the budget, then move all margins until that is met."""
    rates, periodic_price = budget_shares(scenario, budget)
    if budget == 0:
        return replace(never(scenario), bit_price=periodic_price)
    bits, margin = np.zeros(scenario.links, np.int64), np.zeros(scenario.links)
    price = ALMOST_FREE * float(scenario.weights.min())
    for problem, weight, columns in subproblems(scenario):
        if rate := rates[columns].mean() * problem.links:
            bits[columns], margin[columns], slope = _best_at_rate(problem, rate, seed)
            price = max(price, weight * slope)
    within: list[Solution] = []

    def solve(moved: float) -> Solution:
        policy = WhenBetter(bits, margin * np.sqrt(moved / price))
        solution = simulated(policy, moved, scenario, seed)
        if solution.rate <= (1 + SIMULATED) * budget:
            within.append(solution)
        return solution

    meet_budget(solve, budget, scenario, tolerance=SIMULATED, price=price, width=_PRICE_WIDTH)
    # A recording holds a whole number of reports, so the nearest rate may lie above the budget.
    best = max(within, key=lambda solution: solution.rate)
    unused = budget - best.rate
    return replace(best, slack=unused if unused > LEAST_SLACK * budget else 0.0)


class _AtRate(NamedTuple):
    """A size, the margin with which it spends a rate, and the leakage that a further bit spares."""

    bits: int
    margin: float
    slope: float


def _best_at_rate(problem: Scenario, rate: float, seed: int) -> _AtRate:
    """The rule that leaks the least on ``rate``: from a coarse grid, then a fine one."""
    sizes = positive_sizes(problem)

    def best_of(options: np.ndarray, margins: np.ndarray, samples: float) -> _AtRate:
        wait = problem.links * float(np.median(spent_bits(problem, options))) / rate
        grid, cycle = pairs(options, margins), wait / _WAITS_IN_A_CYCLE
        played = trial(WhenBetter, problem, seed, samples, *grid, cycle=cycle)
        rates, leakages = (
            totals(played, name).reshape(len(margins), -1).T for name in ("rate", "leakage")
        )
        rates = np.maximum.accumulate(rates, axis=1)  # as the margin falls
        around = np.array(
            [np.interp(rate * _AROUND, x, y) for x, y in zip(rates, leakages, strict=True)]
        )
        best = around[:, 1].argmin()
        margin = np.exp(np.interp(rate, rates[best], np.log(margins)))
        slope = (around[best, 0] - around[best, 2]) / (rate * np.ptp(_AROUND))
        return _AtRate(options[best], margin, slope)

    options = spread(sizes, _SIZES)
    rough = best_of(options, _COARSE_MARGINS, _COARSE_SAMPLES)
    reach = np.diff(options, prepend=0)[np.searchsorted(options, rough.bits)]
    margins = np.r_[1, rough.margin * _FINE_FACTORS].clip(max=1)
    return best_of(sizes_near(sizes, rough.bits, reach, _SIZES), margins, _FINE_SAMPLES)
