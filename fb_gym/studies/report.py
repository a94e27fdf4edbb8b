"""A comparison as a table, as pictures and as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

import fb_gym
from fb_gym import solvers, storage
from fb_gym.evaluation.maps import decision_map
from fb_gym.scenario import Scenario, cap_binds, describe, usable_bits
from fb_gym.solvers.budgets import measured
from fb_gym.solvers.continuous import uncapped_optimum, why_no_link_optimum
from fb_gym.studies import plots
from fb_gym.studies.comparison import Comparison
from fb_gym.studies.entrants import Entrant
from fb_gym.studies.tables import Table, to_csv, with_interval

PAGE, PICTURE = "report.html", "policies.png"

_BLIND = ("never", "every slot", "periodic")  # rules that ignore the state have nothing to map
_MAPPED_DISTANCES = 3
_PRICE_FACTORS = np.geomspace(1 / 27, 27, 7)


def summary(comparison: Comparison) -> Table:
    traced = comparison.scenario.trace is not None
    header = ["policy", "cost", "leakage", "bits/slot", f"gap to {comparison.yardstick.label}"]
    rows = []
    for row in comparison.rows:
        result = row.evaluation
        cells = [
            row.entrant.name + " (baseline)" * (row.entrant.name == "knapsack"),
            with_interval(result.cost, result.cost_interval),
            f"{result.leakage:#.4g}",
            f"{result.rate:.3f}",
            with_interval(row.gap, row.gap_interval, percent=True),
        ]
        if traced and row.saving is not None and row.saving_interval is not None:
            cells.append(with_interval(row.saving, row.saving_interval, percent=True))
        rows.append(cells)
    return Table(header + ["saving over periodic"] * (len(rows[0]) - len(header)), rows)


def captions(comparison: Comparison) -> list[str]:
    """What a reader needs to know about the table."""
    yardstick, sizes = comparison.yardstick, comparison.rows[0].evaluation
    lines = [f"Yardstick: {yardstick}, cost {yardstick.cost:.5g}."]
    if yardstick.label == "optimum":
        lines[0] += " Gaps are mean regret, which is more precise than the costs."
    if comparison.budget is not None:
        price = comparison.scenario.bit_price
        lines.append(
            f"Budget: {comparison.budget:g} bits a slot. Costs are at its bit price, {price:.4g}."
        )
    if (trace := comparison.scenario.trace) is None:
        lines.append(
            f"± is a 95% interval over {sizes.channels} channels, the same for every policy."
        )
        return lines
    lines.append(
        f"Fitted on slots 0 to {trace.start - 1} and scored on {trace.start} to {trace.stop - 1}. "
        "± is a 95% interval over blocks of time."
    )
    if (best := comparison.rows[0]).saving is not None:
        lines.append(
            f"Saving over the best periodic feedback: {best.saving:.1%} with {best.entrant.name}."
        )
    return lines


def policy_picture(entrants: Sequence[Entrant], scenario: Scenario) -> Figure:
    """The policies side by side over (g, δ), with a row for each distance."""
    entrants = [entrant for entrant in entrants if entrant.name not in _BLIND] or entrants
    distances = sorted(set(scenario.distances))[:_MAPPED_DISTANCES]
    maps = [
        (
            plots.label(entrant.name) + f"\nlink at distance {distance:g}" * (len(distances) > 1),
            decision_map(entrant.policy, scenario, scenario.distances.index(distance)),
        )
        for distance in distances
        for entrant in entrants
    ]
    return plots.decision_maps(maps, len(entrants) if len(distances) > 1 else None)


def write_report(comparison: Comparison, fitted: Scenario, folder: Path) -> None:
    """Write the page, the picture and the table's three forms. ``fitted`` is what baselines saw."""
    rows, record, table = comparison.rows, comparison.record(), summary(comparison)
    storage.write_record(folder / "comparison.json", "comparison", record)
    storage.write_text(folder / "table.csv", to_csv(record["policies"]))
    storage.write_text(folder / "table.tex", table.latex())

    images = {
        "policies": plots.image(policy_picture([row.entrant for row in rows], comparison.scenario))
    }
    storage.write_bytes(folder / PICTURE, images["policies"])
    losers = [row for row in rows if row.entrant.name not in ("optimum", "never", "every slot")]
    if maps := [
        (plots.label(row.entrant.name), row.regret_map) for row in losers if row.regret_map
    ]:
        images["regret"] = plots.image(plots.regret_maps(maps))
    if curves := {row.entrant.name: c for row in rows if (c := row.entrant.record.get("curve"))}:
        images["curves"] = plots.image(plots.learning_curves(curves))
    if len(usable_bits(fitted)) > 1:
        images["frontier"] = plots.image(_frontier(comparison, fitted))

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
        return measured(solution, scored, seed, effort=0.1)

    best: Sequence[solvers.Solution]
    if why_no_link_optimum(scored):
        name = "policy iteration"
        best = [
            on_link(solvers.policy_iteration(replace(fitted, bit_price=p), seed=seed))
            for p in prices
        ]
    else:
        name = "optimum without the cap" if cap_binds(scored) else "optimum"
        best = [uncapped_optimum(scored, price) for price in prices]
    best = [solution for solution in best if solution.rate > 0]
    periodic = [solvers.periodic(fitted, solution.rate, seed=seed) for solution in best]
    periodic = [on_link(solution) for solution in periodic] if scored.trace else periodic
    curves = {
        title: ([each.rate for each in solutions], [each.leakage for each in solutions])
        for title, solutions in ((name, best), ("periodic", periodic))
    }
    points = {
        row.entrant.name: (row.evaluation.rate, row.evaluation.leakage)
        for row in comparison.rows
        if row.evaluation.rate > 0 and row.entrant.name not in curves
    }
    return plots.frontier(curves, points)
