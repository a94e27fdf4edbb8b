"""The simple rule that reacts to the channel: a fixed size whenever g·δ passes a threshold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, spent_bits
from fb_gym.simulation.policies import Policy, observed
from fb_gym.simulation.timescales import cycle_slots
from fb_gym.solvers.budgets import (
    BUDGET_EFFORT,
    FIGURES_EFFORT,
    SIMULATED,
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
    smoothed,
    spread,
    subproblems,
    totals,
    trial,
    worthwhile_sizes,
)
from fb_gym.solvers.rules.schedules import budget_shares, never
from fb_gym.solvers.solution import Solution

LevelRule = Callable[[Scenario, np.ndarray, np.ndarray], Policy]
"""Makes a policy from sizes and levels of weighted leakage. A higher level must send less."""

_SIZES, _COARSE_LEVELS, _FINE_LEVELS = 5, 14, 7  # along the axes of the search's grids
_COARSE_SAMPLES = 1e4
_SWEPT_SIZES, _SWEPT_LEVELS = 7, 20  # of a grid for many prices, with no finer one after it
# Each finer grid: slots for each setting, and how many coarse steps its levels reach either way.
_FINER_GRIDS = ((4e4, 0.8), (1.2e5, 0.4))
_HIGHEST_LEVEL = 8.0  # times the mean gain. Leakage is all but never above it
_LOWEST_LEVELS = 1e-7, 1e-3  # the span, as shares of the highest, in which the coarse grid starts
ALMOST_FREE = 1e-9  # a price to tune at when bits are free, since levels scale with its root
_ROUGH = 0.1  # the tolerance, and the share of the effort, of a first search for a budget's price


@dataclass(frozen=True, eq=False)
class ThresholdPolicy:
    """Sends ``bits`` where ``g·δ`` is above ``level``; both are per link."""

    bits: np.ndarray
    level: np.ndarray

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        links = max(self.bits.shape[-1], self.level.shape[-1])
        g, delta = observed(g, delta, links if links > 1 else None)
        return np.asarray(self.bits * (g * delta > self.level))


def threshold(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The best fixed size above the best fixed threshold on g·δ, for each link.

    Args:
        scenario: the problem.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        seed: picks the channels of the search.

    Returns:
        Simulated figures, and the choice in ``policy.bits`` and ``policy.level``, each (links,).

    Examples:
        >>> rule = threshold(Scenario(doppler=0.05, bits=(0, 16))).policy
        >>> rule.bits.tolist(), round(float(rule.level[0]), 1)
        ([16], 0.2)
    """
    budget = check_budget(budget)
    positive_sizes(scenario)
    if budget is not None:
        return threshold_at_budget(scenario, budget, seed)
    policy = tuned_threshold(scenario, seed)
    return simulated(policy, scenario.bit_price, scenario, seed, FIGURES_EFFORT)


def threshold_at_budget(
    scenario: Scenario, budget: float, seed: int, effort: float = 1
) -> Solution:
    """Tune at about the right price, then move the thresholds until the budget is met.

    ``effort`` scales every simulation.
    """
    _, guess = budget_shares(scenario, budget)
    if budget == 0:
        return replace(never(scenario), bit_price=guess)
    least = ALMOST_FREE * float(scenario.weights.min())
    if not coding_of(scenario).starts_afresh:
        # That price is the paper's report's, which can be many times too high.
        rough = _at_budget(scenario, budget, guess or least, seed, _ROUGH, _ROUGH * effort)
        guess = rough.bit_price
    return _at_budget(scenario, budget, guess or least, seed, SIMULATED / effort**0.5, effort)


def _at_budget(
    scenario: Scenario, budget: float, guess: float, seed: int, tolerance: float, effort: float
) -> Solution:
    policy = tuned_threshold(replace(scenario, bit_price=guess), seed, effort)
    effort *= BUDGET_EFFORT
    sizes = positive_sizes(scenario)
    enough = sizes[np.searchsorted(spent_bits(scenario, sizes[:-1]), budget / scenario.links)]
    if spent_bits(scenario, policy.bits).sum() < budget:
        policy = replace(policy, bits=np.maximum(policy.bits, enough))

    def solve(price: float) -> Solution:
        # Where the error grows steadily, the best threshold goes as the root of the price.
        moved = replace(policy, level=policy.level * np.sqrt(price / guess))
        return simulated(moved, price, scenario, seed, effort)

    mix = partial(measured, scenario=scenario, seed=seed, effort=effort)
    return meet_budget(solve, budget, scenario, tolerance=tolerance, mix=mix, price=guess)


def tuned_threshold(scenario: Scenario, seed: int, effort: float = 1) -> ThresholdPolicy:
    """The policy of ``threshold`` at the scenario's price, without simulating its figures."""
    return ThresholdPolicy(*tuned_levels(above_level, scenario, seed, effort))


def tuned_levels(
    rule: LevelRule, scenario: Scenario, seed: int, effort: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's best size for ``rule`` at the scenario's price, and its level without weight."""
    bits, level = np.zeros(scenario.links, np.int64), np.zeros(scenario.links)
    for problem, _, columns in subproblems(scenario):
        bits[columns], weighted = _search(partial(rule, problem), problem, seed, effort)
        level[columns] = weighted / problem.weights
    return bits, level


def above_level(problem: Scenario, bits: np.ndarray, level: np.ndarray) -> Policy:
    """The rule that reports where the weighted leakage is above ``level``."""
    levels = level / problem.weights
    return lambda g, delta: bits * (g * delta > levels)


def _search(
    rule: Callable[[np.ndarray, np.ndarray], Policy], problem: Scenario, seed: int, effort: float
) -> tuple[float, float]:
    """The best ``rule(bits, level)``: from a coarse grid, then two finer ones."""
    sizes = positive_sizes(problem)

    def costs_of(bits: np.ndarray, level: np.ndarray, samples: float) -> np.ndarray:
        costs = totals(trial(rule, problem, seed, effort * samples, bits, level), "cost")
        finest = samples == _FINER_GRIDS[-1][0]
        return smoothed(bits, np.log(level), costs) if finest else costs

    def axes_around(
        bits: float, level: float, reach: float, ratio: float
    ) -> tuple[np.ndarray, np.ndarray]:
        levels = level * np.geomspace(1 / ratio, ratio, _FINE_LEVELS)
        return sizes_near(sizes, bits, reach, _SIZES), levels

    options, levels = spread(worthwhile_sizes(problem), _SIZES), _coarse_levels(problem)
    bits, level = pairs(options, levels)
    cheapest = costs_of(bits, level, _COARSE_SAMPLES).argmin()
    best = bits[cheapest], level[cheapest]

    reach = np.diff(options, prepend=0)[np.searchsorted(options, best[0])]
    for samples, steps in _FINER_GRIDS:
        best = search_around(
            best,
            partial(axes_around, reach=reach, ratio=(levels[1] / levels[0]) ** steps),
            partial(costs_of, samples=samples),
            limits=((sizes[0], sizes[-1]), (0, np.inf)),
        )
        reach /= 2
    return best


def rules_by_sgcs(
    rule: LevelRule, scenario: Scenario, prices: np.ndarray, seed: int
) -> list[Policy]:
    """The ``rule(scenario, bits, level)`` with the best SGCS at each price, roughly: for a curve.

    One grid serves all prices. SGCS is valued as the leakage that it spares the average link.
    """
    worth = scenario.weights.mean() * fading_of(scenario).mean_gain
    shape = len(prices), scenario.links
    bits, level = np.zeros(shape, np.int64), np.zeros(shape)
    for problem, weight, columns in subproblems(scenario):
        cheapest = replace(problem, bit_price=prices.min() / weight)
        options = spread(worthwhile_sizes(cheapest), _SWEPT_SIZES)
        sizes, levels = pairs(options, _coarse_levels(cheapest, _SWEPT_LEVELS))
        played = trial(partial(rule, problem), problem, seed, _COARSE_SAMPLES, sizes, levels)
        costs = np.outer(prices, totals(played, "rate")) - worth * totals(played, "sgcs")
        best = costs.argmin(axis=1, keepdims=True)
        bits[:, columns], level[:, columns] = sizes[best], weight * levels[best]
    return [rule(scenario, *settings) for settings in zip(bits, level, strict=True)]


def _coarse_levels(problem: Scenario, count: int = _COARSE_LEVELS) -> np.ndarray:
    """From a quarter of what the smallest reports would cost a slot, to above any leakage."""
    highest = _HIGHEST_LEVEL * fading_of(problem).mean_gain * problem.weights.max()
    least_fee = problem.bit_price * positive_sizes(problem)[0] / cycle_slots(problem)
    lowest = np.clip(least_fee / 4, *(share * highest for share in _LOWEST_LEVELS))
    return np.geomspace(lowest, highest, count)
