"""A comparison's frontiers, traced by sweeping the price, which is quicker than meeting budgets."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fb_gym import solvers
from fb_gym.comparisons.best_rows import BySgcs
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.rows import link_of
from fb_gym.presentation import plots
from fb_gym.scenario import Scenario, cap_binds
from fb_gym.simulation.layout import layout_of
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.sampling import played_like
from fb_gym.solvers.best import title_of
from fb_gym.solvers.budgets import brief_slots, simulated
from fb_gym.solvers.continuous.optimum import rough_link, uncapped_optimum, why_no_link_optimum
from fb_gym.solvers.rules.schedules import periodic_is_exact, tuned_schedule
from fb_gym.solvers.rules.thresholds import above_level, rules_by_sgcs, tuned_threshold
from fb_gym.solvers.rules.when_better import better_by_level
from fb_gym.workers.forking import on_two_cores

_PRICE_FACTORS = np.geomspace(1 / 25, 25, 5)  # of the frontier: about a tenfold range of rates
_FEW_PRICE_FACTORS = np.geomspace(1 / 5, 5, 3)  # where each price takes seconds
_LONG_TRACE = 10_000  # slots, from which it does
_PRICE_IF_FREE = 1e-4  # where the frontier is centred if bits cost nothing
_FRONTIER_EFFORT = 0.1  # its points need be no finer than a line is thick


def by_leakage(comparison: Results) -> Figure:
    """Leakage against rate: the best solver on (g, δ), periodic feedback, and the table's rows."""
    scored, seed = comparison.scenario, comparison.seed
    solvable = why_no_link_optimum(scored) is None

    def played(policy: Any, price: float) -> solvers.Solution:
        return simulated(policy, price, scored, seed, _FRONTIER_EFFORT, excerpt=True)

    def best(price: float) -> solvers.Solution:
        if solvable:
            return uncapped_optimum(scored, price, rough_link)
        link = replace(comparison.fitted, bit_price=price)
        return played(tuned_threshold(link, seed, _FRONTIER_EFFORT), price)

    def periodic(price: float) -> solvers.Solution:
        link = replace(comparison.fitted, bit_price=price)
        if periodic_is_exact(link):
            return solvers.periodic(link, periods=comparison.periods)
        return played(tuned_schedule(link, seed, comparison.periods), price)

    name = "optimum" + " without the cap" * cap_binds(scored) if solvable else "threshold"
    prices = _prices(scored)

    def curve(solve: Callable[[float], solvers.Solution]) -> tuple[list[float], list[float]]:
        sending = sorted((each.rate, each.leakage) for each in map(solve, prices) if each.rate > 0)
        return [rate for rate, _ in sending], [leakage for _, leakage in sending]

    # Only simulated periods take long enough to be worth a process.
    works = [partial(curve, best), partial(curve, periodic)]
    own = len(works) if periodic_is_exact(comparison.fitted) else 1
    found = on_two_cores(here=works[:own], anywhere=works[own:], scenario=scored)
    curves = dict(zip((name, "periodic"), found, strict=True))
    points = {
        row.name: (row.evaluation.rate, row.evaluation.leakage)
        for row in comparison.rows
        if row.evaluation.rate > 0 and not row.candidate.variant and row.key not in curves
    }
    return plots.frontier(curves, points)


def by_sgcs(comparison: Results, best: BySgcs) -> Figure:
    """SGCS against rate on the link of ``best``: its event rules, and periodic feedback."""
    row, seed = comparison.by_key[best.key], comparison.seed
    chosen, like = row.candidate, row.samples
    assert like is not None
    fitted, scored = (link_of(chosen, part) for part in (comparison.fitted, comparison.scenario))
    method = "when-better" if chosen.method == "when-better" else "threshold"
    rule = better_by_level if method == "when-better" else above_level

    def point(policy: Policy) -> tuple[float, float]:
        samples = played_like(like, policy, scored, seed)
        return samples.total("rate"), samples.total("sgcs") / scored.links

    prices = _prices(scored, few=not layout_of(scored).exhaustive)
    rules = rules_by_sgcs(rule, fitted, prices, seed)
    sending = sorted(each for each in map(point, rules) if each[0] > 0)
    events = {title_of(method): ([rate for rate, _ in sending], [sgcs for _, sgcs in sending])}
    points = {
        row.name: (row.samples.total("rate"), row.evaluation.sgcs or 0)
        for row in comparison
        if row.samples and row.evaluation.rate > 0 and row.candidate.variant == chosen.variant
    }
    return plots.sgcs_against_rate(events, best.periodic, points, comparison.slot_seconds)


def _prices(scored: Scenario, few: bool = False) -> np.ndarray:
    slow = few or brief_slots(scored) or layout_of(scored).recorded_slots >= _LONG_TRACE
    return (scored.bit_price or _PRICE_IF_FREE) * (_FEW_PRICE_FACTORS if slow else _PRICE_FACTORS)
