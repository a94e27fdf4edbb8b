"""A comparison as pictures and as one self-contained HTML page."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

import fb_gym
from fb_gym import solvers, storage
from fb_gym.descriptions import describe
from fb_gym.evaluation.maps import decision_map
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.budgets import measured
from fb_gym.solvers.continuous.optimum import rough_link, uncapped_optimum
from fb_gym.solvers.reference import reference
from fb_gym.studies import plots
from fb_gym.studies.comparisons.candidates import Candidate
from fb_gym.studies.comparisons.comparison import Comparison
from fb_gym.studies.comparisons.summary import captions, summary
from fb_gym.studies.forking import beside
from fb_gym.studies.tables import to_csv

PAGE, PICTURE = "report.html", "policies.png"

_BLIND = ("never", "every slot", "periodic")  # rules that ignore the state have nothing to map
_MAPPED_DISTANCES = 3
_PRICE_FACTORS = np.geomspace(1 / 27, 27, 7)


def policy_picture(candidates: Sequence[Candidate], scenario: Scenario) -> Figure:
    """The policies side by side over (g, δ), with a row for each distance."""
    candidates = [
        candidate for candidate in candidates if candidate.name not in _BLIND
    ] or candidates
    distances = sorted(set(scenario.distances))[:_MAPPED_DISTANCES]
    maps = [
        (
            plots.label(candidate.name) + f"\nlink at distance {distance:g}" * (len(distances) > 1),
            decision_map(candidate.policy, scenario, scenario.distances.index(distance)),
        )
        for distance in distances
        for candidate in candidates
    ]
    return plots.decision_maps(maps, len(candidates) if len(distances) > 1 else None)


def comparison_record(comparison: Comparison) -> dict[str, Any]:
    """The figures, with the captions that say how far they can be trusted."""
    return comparison.record() | {"captions": captions(comparison)}


def write_report(comparison: Comparison, fitted: Scenario, folder: Path) -> None:
    """Write the page, the picture and the table's three forms. ``fitted`` is what baselines saw."""
    rows = [row for row in comparison.rows if not row.candidate.variant]
    record, table = comparison_record(comparison), summary(comparison)
    storage.write_record(folder / "comparison.json", "comparison", record)
    storage.write_text(folder / "table.csv", to_csv(record["policies"]))
    storage.write_text(folder / "table.tex", table.latex())

    scenario = comparison.scenario
    maps = [(plots.label(row.candidate.name), row.regret_map) for row in rows if row.regret_map]
    curves = {row.candidate.name: c for row in rows if (c := row.candidate.record.get("curve"))}
    drawings: dict[str, Callable[[], Figure]] = {}
    if len(coding_of(fitted).sizes):
        drawings["frontier"] = partial(_frontier, comparison, fitted)
    shared = len(drawings)
    if curves:
        drawings["curves"] = partial(plots.learning_curves, curves)
    drawings["policies"] = partial(policy_picture, [row.candidate for row in rows], scenario)
    if maps:
        drawings["regret"] = partial(plots.regret_maps, maps)
    works = [partial(lambda draw: plots.image(draw()), draw) for draw in drawings.values()]
    images = dict(zip(drawings, beside(works[:shared], works[shared:], scenario), strict=True))
    storage.write_bytes(folder / PICTURE, images["policies"])

    settings = describe(comparison.scenario)
    if trace := settings["trace"]:
        settings["trace"] = (
            f"{Path(trace['file'] or 'an array').name}, shape {tuple(trace['shape'])}"
        )
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        table=table,
        captions=captions(comparison),
        settings=settings | {"seed": comparison.seed},
        images={name: base64.b64encode(data).decode() for name, data in images.items()},
        version=fb_gym.__version__,
    )
    storage.write_text(folder / PAGE, page)


def _frontier(comparison: Comparison, fitted: Scenario) -> Figure:
    """The frontier traced by sweeping the price, which is far quicker than meeting budgets."""
    scored, seed = comparison.scenario, comparison.seed
    prices = (scored.bit_price or 1e-4) * _PRICE_FACTORS

    def on_link(solution: solvers.Solution) -> solvers.Solution:
        return measured(solution, scored, seed, effort=0.1, excerpt=True)

    best: Sequence[solvers.Solution]
    standing, name, solve = reference(fitted, seed)
    if standing == "best known":
        best = [on_link(solve(replace(fitted, bit_price=price), None)) for price in prices]
    else:
        name = "optimum" if standing == "optimum" else "optimum without the cap"
        best = [uncapped_optimum(scored, price, rough_link) for price in prices]
    best = [solution for solution in best if solution.rate > 0]
    periodic = [solvers.periodic(fitted, solution.rate, seed=seed) for solution in best]
    periodic = [on_link(solution) for solution in periodic] if scored.trace else periodic
    curves = {
        title: ([each.rate for each in solutions], [each.leakage for each in solutions])
        for title, solutions in ((name, best), ("periodic", periodic))
    }
    points = {
        row.candidate.name: (row.evaluation.rate, row.evaluation.leakage)
        for row in comparison.rows
        if row.evaluation.rate > 0
        and not row.candidate.variant
        and row.candidate.name not in curves
    }
    return plots.frontier(curves, points)
