"""A comparison as pictures and as one self-contained HTML page."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fb_gym import solvers
from fb_gym.comparisons import summary
from fb_gym.comparisons.baselines import SCHEDULES
from fb_gym.comparisons.candidates import Candidate
from fb_gym.comparisons.files import write_files
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.shown import warning_lines
from fb_gym.descriptions import describe, for_reading
from fb_gym.evaluation.maps import DecisionMap, decision_map
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.presentation import plots
from fb_gym.scenario import Scenario, cap_binds
from fb_gym.simulation.layout import layout_of
from fb_gym.solvers.budgets import brief_slots, measured, unmeasured
from fb_gym.solvers.continuous.optimum import rough_link, uncapped_optimum, why_no_link_optimum
from fb_gym.solvers.rules.schedules import periodic_is_exact, tuned_schedule
from fb_gym.solvers.rules.thresholds import tuned_threshold
from fb_gym.workers.forking import on_two_cores

PICTURE = "policies.png"

_MAPPED_DISTANCES = 3  # rows of the policy picture. More would not fit a page
_PRICE_FACTORS = np.geomspace(1 / 25, 25, 5)  # of the frontier: about a tenfold range of rates
_FEW_PRICE_FACTORS = np.geomspace(1 / 5, 5, 3)  # where each price's search takes seconds
_LONG_TRACE = 10_000  # slots, from which it does
_PRICE_IF_FREE = 1e-4  # where the frontier is centred if bits cost nothing
_FRONTIER_EFFORT = 0.1  # its points need be no finer than a line is thick


def policy_picture(candidates: Sequence[Candidate], scenario: Scenario) -> Figure:
    """The policies side by side over (g, δ), with a row for each distance."""
    # Rules that ignore the state have nothing to map.
    candidates = [each for each in candidates if each.method not in SCHEDULES] or candidates
    distances = sorted(set(scenario.distances))[:_MAPPED_DISTANCES]
    several = len(distances) > 1

    def panel(candidate: Candidate, distance: float) -> tuple[str, DecisionMap]:
        title = plots.label(candidate.name) + f"\nlink at distance {distance:g}" * several
        with candidate.entered():
            return title, decision_map(
                candidate.policy, scenario, scenario.distances.index(distance)
            )

    maps = [panel(candidate, distance) for distance in distances for candidate in candidates]
    return plots.decision_maps(maps, len(candidates) if several else None)


def comparison_picture(comparison: Results) -> Figure:
    """The ``policy_picture`` of the rows on the comparison's own link."""
    own = [row.candidate for row in comparison if not row.candidate.variant]
    return policy_picture(own, comparison.scenario)


def write_report(comparison: Results, folder: Path) -> None:
    """Write the page, the picture, and the table as JSON, CSV and LaTeX."""
    write_files(
        folder,
        "comparison",
        summary.record(comparison),
        summary.table(comparison, warning_lines(comparison.warnings)),
        _images(comparison),
        template="comparisons/report.html",
        settings=for_reading(describe(comparison.scenario)),
    )


def _images(comparison: Results) -> dict[str, bytes]:
    """The report's pictures as PNG, by name. Only the first may call a user's policy."""
    rows = [row for row in comparison.rows if not row.candidate.variant]
    drawings: dict[str, Callable[[], Figure]] = {
        "policies": partial(comparison_picture, comparison)
    }
    if len(coding_of(comparison.fitted).sizes):
        drawings["frontier"] = partial(_frontier, comparison)
    if maps := [(plots.label(row.name), row.regret_map) for row in rows if row.regret_map]:
        drawings["regret"] = partial(plots.regret_maps, maps)
    if curves := {row.name: curve for row in rows if (curve := row.candidate.record.get("curve"))}:
        drawings["curves"] = partial(plots.learning_curves, curves)

    def drawn(draw: Callable[[], Figure]) -> bytes:
        return plots.image(draw())

    first, *others = (partial(drawn, draw) for draw in drawings.values())
    images = on_two_cores(here=[first], anywhere=others, scenario=comparison.scenario)
    return dict(zip(drawings, images, strict=True))


def _frontier(comparison: Results) -> Figure:
    """The frontier traced by sweeping the price, which is far quicker than meeting budgets."""
    scored, seed = comparison.scenario, comparison.seed
    solvable = why_no_link_optimum(scored) is None

    def played(policy: Any, price: float) -> solvers.Solution:
        return measured(unmeasured(policy, price), scored, seed, _FRONTIER_EFFORT, excerpt=True)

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
    slow = brief_slots(scored) or layout_of(scored).recorded_slots >= _LONG_TRACE
    prices = (scored.bit_price or _PRICE_IF_FREE) * (_FEW_PRICE_FACTORS if slow else _PRICE_FACTORS)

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
