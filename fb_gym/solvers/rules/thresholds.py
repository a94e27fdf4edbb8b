"""The simple rule that reacts to the channel: a fixed size whenever g·δ passes a threshold."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, spent_bits
from fb_gym.simulation.policies import observed
from fb_gym.simulation.timescales import cycle_slots
from fb_gym.solvers.budgets import (
    BUDGET_EFFORT,
    SIMULATED,
    check_budget,
    measured,
    meet_budget,
    unmeasured,
)
from fb_gym.solvers.rules.grid_search import (
    positive_sizes,
    spread,
    subproblems,
    totals,
    trial,
    worthwhile_sizes,
)
from fb_gym.solvers.rules.schedules import never, periodic_price
from fb_gym.solvers.solution import Solution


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

    The search and the figures are simulated. The choice is in ``policy.bits`` and ``policy.level``.
    """
    budget = check_budget(budget)
    positive_sizes(scenario)
    if budget is None:
        return measured(
            unmeasured(tuned_threshold(scenario, seed), scenario.bit_price), scenario, seed, 0.5
        )
    return threshold_at_budget(scenario, budget, seed)


def threshold_at_budget(
    scenario: Scenario, budget: float, seed: int, effort: float = 1
) -> Solution:
    """Tune at about the right price, then move the thresholds until the budget is met."""
    guess = periodic_price(scenario, budget, seed)
    if budget == 0:
        return replace(never(scenario), bit_price=guess)
    tiny = 1e-9 * float(scenario.weights.min())
    if coding_of(scenario).refines:
        # That price is the paper's report's, which can be many times too high.
        guess = _at_budget(scenario, budget, guess or tiny, seed, 0.1, effort / 10).bit_price
    return _at_budget(scenario, budget, guess or tiny, seed, SIMULATED / effort**0.5, effort)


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
        moved = replace(policy, level=policy.level * np.sqrt(price / guess))
        return measured(unmeasured(moved, price), scenario, seed, effort)

    mix = partial(measured, scenario=scenario, seed=seed, effort=effort)
    return meet_budget(solve, budget, scenario, tolerance=tolerance, mix=mix, price=guess)


def tuned_threshold(scenario: Scenario, seed: int, effort: float = 1) -> ThresholdPolicy:
    bits, level = np.zeros(scenario.links, np.int64), np.zeros(scenario.links)
    for problem, _, columns in subproblems(scenario):
        bits[columns], weighted = _search(problem, seed, effort)
        level[columns] = weighted / problem.weights
    return ThresholdPolicy(bits, level)


def _search(problem: Scenario, seed: int, effort: float) -> tuple[int, float]:
    """A coarse grid over sizes and thresholds on weighted g·δ, then two finer ones."""
    sizes, weights = worthwhile_sizes(problem), problem.weights

    def rule(bits: np.ndarray, level: np.ndarray) -> ThresholdPolicy:
        return ThresholdPolicy(bits, level / weights)

    def best_of(
        options: np.ndarray, levels: np.ndarray, samples: float, smooth: bool
    ) -> tuple[int, float]:
        bits, level = (grid.ravel() for grid in np.meshgrid(options, levels))
        costs = totals(trial(rule, problem, seed, effort * samples, bits, level), "cost")
        if smooth:
            costs = _smoothed(bits, np.log(level), costs)
        return int(bits[costs.argmin()]), float(level[costs.argmin()])

    # Feedback cannot pay below a small share of its price, and no leakage is far above L.
    highest = 8.0 * problem.antennas * weights.max()
    lowest = np.clip(
        problem.bit_price * sizes[0] / (4 * cycle_slots(problem)), 1e-7 * highest, 1e-3 * highest
    )
    levels = np.geomspace(lowest, highest, 14)
    options = spread(sizes, 5)
    bits, level = best_of(options, levels, 1e4, False)
    step = levels[1] / levels[0]
    reach = max(2.0, np.diff(options, prepend=0)[np.searchsorted(options, bits)])
    for samples, ratio, smooth in ((4e4, step**0.8, False), (1.2e5, step**0.4, True)):
        nearest = np.sort(sizes[np.abs(sizes - bits).argsort(kind="stable")[:3]])
        options = np.union1d(spread(sizes[np.abs(sizes - bits) <= reach], 5), nearest)
        bits, level = best_of(options, level * np.geomspace(1 / ratio, ratio, 7), samples, smooth)
        reach /= 2
    return bits, level


def _smoothed(x: np.ndarray, y: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A cubic fit of ``costs``. Near the optimum they differ by less than their noise."""
    x, y = ((v - v.mean()) / (v.std() or 1) for v in (x, y))
    terms = np.stack([x**i * y**j for i in range(4) for j in range(4 - i)], axis=1)
    return np.asarray(terms @ np.linalg.lstsq(terms, costs)[0])
