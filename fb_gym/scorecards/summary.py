"""A card's figures over seeds: interquartile means with bootstrap intervals."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fb_gym.evaluation.intervals import interquartile_mean
from fb_gym.presentation.tables import Table
from fb_gym.scorecards.curves import LearningCurve, Point
from fb_gym.scorecards.tasks import TASKS

Row = dict[str, Any]

GOALS = {"steps_to_5_percent": 0.05, "steps_to_1_percent": 0.01}

# Stands for infinity while seeds are averaged: it sorts last, and any mean with it stays huge.
_ENDLESS = 1e200


def over_seeds(name: str, values: Sequence[float]) -> Row:
    """The fields ``name`` and ``name_interval``. What an infinite value makes infinite is ``None``.

    >>> over_seeds("steps", [1, 2, 3, math.inf])
    {'steps': 2.5, 'steps_interval': (1.0, None)}
    """

    def finite(value: float) -> float | None:
        return value if value < math.sqrt(_ENDLESS) else None

    mean, interval = interquartile_mean(name, np.minimum(values, _ENDLESS)).values()
    ends = tuple(map(finite, interval)) if isinstance(interval, tuple) else None
    return {name: finite(mean), f"{name}_interval": ends}  # type: ignore[arg-type]


def ranked_gap(point: Point) -> float:
    """The gap by which a report is ranked. One that is over its budget comes last."""
    return math.inf if point.feasible is False else point.gap


def grouped(runs: Iterable[LearningCurve]) -> dict[tuple[str, str], list[LearningCurve]]:
    """The seeds of each (task, learner)."""
    groups: dict[tuple[str, str], list[LearningCurve]] = {}
    for run in runs:
        groups.setdefault((run.task, run.learner), []).append(run)
    return groups


def summarise(runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve]) -> list[Row]:
    """A row for each task and learner, by task and then from best to worst."""
    rows = [_row(seeds, stored=False) for seeds in grouped(runs).values()]
    rows += [_row(seeds, stored=True) for seeds in grouped(baselines).values()]
    tasks = list(dict.fromkeys([*TASKS, *(row["task"] for row in rows)]))

    def rank(row: Row) -> tuple[float, ...]:
        if not row["seeds"]:
            return tasks.index(row["task"]), math.inf
        return tasks.index(row["task"]), row["infeasible"] / len(row["seeds"]), row["gap"]

    return sorted(rows, key=rank)


def _row(runs: Sequence[LearningCurve], stored: bool) -> Row:
    scored = [run for run in runs if run.points]
    finals = [run.points[-1] for run in scored]
    row: Row = {
        "task": runs[0].task,
        "learner": runs[0].learner,
        "stored": stored,
        "seeds": [run.seed for run in scored],
        "gaps": [point.gap for point in finals],
        "allowed_steps": runs[0].allowed_steps,
        "overran": sum(run.overran for run in runs),
        "infeasible": sum(point.feasible is False for point in finals),
        "failed": sum(run.failed is not None for run in runs),
        "declined": sum(run.declined is not None for run in runs),
        "reason": next((run.declined for run in runs if run.declined), None),
    }
    samples = {
        "gap": row["gaps"],
        **{name: [_steps_to(goal, run) for run in scored] for name, goal in GOALS.items()},
        "steps": [run.steps for run in scored],
        "cpu_seconds": [run.cpu_seconds for run in scored],
        "rate": [point.rate for point in finals],
        "beyond_gap": [point.beyond_gap for point in finals if point.beyond_gap is not None],
    }
    for name, values in samples.items():
        row |= over_seeds(name, values) if values else {name: None, f"{name}_interval": None}
    return row


def _steps_to(goal: float, run: LearningCurve) -> float:
    return next((point.steps for point in run.points if ranked_gap(point) <= goal), math.inf)


def curve_rows(runs: Iterable[LearningCurve]) -> list[Row]:
    """A row for each report, as ``curves.csv`` has them."""
    return [
        {"learner": run.learner, "task": run.task, "seed": run.seed}
        | {name: getattr(point, name) for name in CURVE_COLUMNS}
        | {"overran": run.overran}
        for run in runs
        for point in run.points
    ]


CURVE_COLUMNS = ("steps", "gap", "gap_interval", "cpu_seconds", "rate", "feasible", "beyond_gap")


def marks(row: Row) -> list[str]:
    """What a reader must know before trusting ``row``'s figures."""
    total = len(row["seeds"]) + row["failed"] + row["declined"]
    words = {
        "infeasible": "over budget",
        "overran": "overran",
        "failed": "failed",
        "declined": "declined",
    }
    return [
        word if row[name] == total else f"{word} in {row[name]} of {total}"
        for name, word in words.items()
        if row[name]
    ]


def percent(share: float) -> str:
    """A gap to about two figures.

    >>> [percent(share) for share in (0.00314, 0.0314, 0.314, 314)]
    ['0.31%', '3.1%', '31%', '31,400%']
    """
    size = abs(share)
    return f"{share:,.{2 if size < 0.00995 else 1 if size < 0.0995 else 0}%}"


def count(steps: float) -> str:
    """A number of steps to three figures.

    >>> [count(steps) for steps in (640, 16384, 2**20)]
    ['640', '16.4k', '1.05M']
    """
    rounded = float(f"{steps:.3g}")
    for unit, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if rounded >= unit:
            return f"{rounded / unit:g}{letter}"
    return f"{rounded:g}"


def table(rows: Sequence[Row]) -> Table:
    """The rows in words, with the notes that explain them."""

    def cell(row: Row, name: str, form: Any, endless: str = "") -> str:
        if not row["seeds"]:
            return ""
        figures = row[name], *(row[f"{name}_interval"] or ())
        mean, *ends = (endless if figure is None else form(figure) for figure in figures)
        return mean + (f" ({ends[0]} to {ends[1]})" if len(set(ends)) > 1 else "")

    def remarks(row: Row) -> str:
        said = marks(row)
        if row["reason"]:
            said[-1] += f": {row['reason']}"
        if row["infeasible"]:
            said[0] += f", at {row['rate']:.3g} bits a slot"
        if row["beyond_gap"] is not None:
            said.append(f"beyond: {cell(row, 'beyond_gap', percent)}")
        return "; ".join(said)

    header = ["task", "learner", "seeds", "steps", "final gap", "steps to 5%", "steps to 1%"]
    cells = [
        [
            row["task"],
            row["learner"],
            str(len(row["seeds"])),
            count(row["steps"]) if row["seeds"] else "",
            cell(row, "gap", percent),
            *(cell(row, name, count, "never") for name in GOALS),
            cell(row, "cpu_seconds", lambda seconds: f"{seconds:,.{int(seconds < 10)}f}"),
            remarks(row),
        ]
        for row in rows
    ]
    return Table([*header, "CPU seconds", "remarks"], cells, text_columns=2, notes=_notes(rows))


def _notes(rows: Sequence[Row]) -> list[str]:
    notes = [
        "Figures are interquartile means over seeds, with 95% bootstrap intervals. A gap is the "
        "excess over the task's optimum, or on adaptation over a bound."
    ]
    if stored := list(dict.fromkeys(row["learner"] for row in rows if row["stored"])):
        notes.append(
            f"Stored with fb-gym: {', '.join(sorted(stored))}. Their CPU times are another "
            "machine's."
        )
    allowed = {(row["task"], row["allowed_steps"]) for row in rows}
    if len(allowed) > len({task for task, _ in allowed}):
        notes.append("Learners were allowed different steps: compare curves, not final gaps.")
    if any(row["steps"] == 0 for row in rows):
        notes.append("0 steps: only those in the envs of task.make() and task.make_vec() count.")
    if any(row["overran"] for row in rows):
        notes.append("overran: took over 5% more steps than the task allows.")
    if any(row["infeasible"] for row in rows):
        notes.append("over budget: sent too many bits, and ranks below any learner that did not.")
    if any(row["beyond_gap"] is not None for row in rows):
        notes.append("beyond: the gap on Dopplers outside the range that was trained on.")
    return notes
