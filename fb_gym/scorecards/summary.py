"""A card's figures for each task: interquartile means over seeds, with bootstrap intervals."""

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fb_gym.evaluation.intervals import interquartile_mean
from fb_gym.scorecards.curves import PARTS, LearningCurve
from fb_gym.scorecards.learners import TUNING
from fb_gym.scorecards.tasks import TASKS

Row = dict[str, Any]

GOALS = {"steps_to_5_percent": 0.05, "steps_to_1_percent": 0.01}
FAULTS = {
    "infeasible": "over budget",
    "overran": "overran",
    "failed": "failed",
    "unfinished": "unfinished",
    "declined": "declined",
}
"""What makes a run score 0, by the name of the column that counts such runs."""

_CURVE_COLUMNS = ("steps", "gap", "gap_interval", "cpu_seconds", "rate", "feasible", "beyond_gap")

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


def ranked_curve(run: LearningCurve) -> list[tuple[int, float]]:
    """The steps and the gap of each report, as they are ranked.

    The gap is infinite while the agent is over its budget, and from where the run has a fault.
    """
    curve = [
        (point.steps, math.inf if point.feasible is False else point.gap)
        for point in run.points
        if not (run.overran and point.steps > run.allowed_steps)
    ]
    if run.faults or not curve:
        last = max([min(run.steps, run.allowed_steps), *(steps for steps, _ in curve)])
        curve.append((last, math.inf))
    return curve


def grouped(runs: Iterable[LearningCurve]) -> dict[tuple[str, str], list[LearningCurve]]:
    """The seeds of each (task, learner)."""
    groups: dict[tuple[str, str], list[LearningCurve]] = {}
    for run in runs:
        groups.setdefault((run.task, run.learner), []).append(run)
    return groups


def tasks_of(runs: Iterable[LearningCurve]) -> list[str]:
    """The tasks of ``runs``, in the card's order."""
    tasks = {run.task for run in runs}
    return [task for task in TASKS if task in tasks] + sorted(tasks - TASKS.keys())


def origin(runs: Sequence[LearningCurve]) -> Row:
    """What a reader must know of how one learner's ``runs`` came about."""
    return {
        "ours": runs[0].ours,
        "tuning": TUNING.get(runs[0].ours or ""),
        "settings": runs[0].settings,
        "declared": sum(run.declared for run in runs),
        "uncounted": sum(run.uncounted for run in runs),
        "retried": sum(any(doubt.code == "retried" for doubt in run.warnings) for run in runs),
    }


def summarise(runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve]) -> list[Row]:
    """A row for each task and learner, by task and then from best to worst.

    The best have the least share of runs with a fault, and among those the least gap.
    """
    rows = [_row(seeds, stored=False) for seeds in grouped(runs).values()]
    rows += [_row(seeds, stored=True) for seeds in grouped(baselines).values()]
    tasks = tasks_of([*runs, *baselines])

    def rank(row: Row) -> tuple[float, ...]:
        gaps = (math.inf if row[name] is None else row[name] for name in ("ranked_gap", "gap"))
        return tasks.index(row["task"]), row["faulty"] / row["runs"], *gaps

    return sorted(rows, key=rank)


def _row(runs: Sequence[LearningCurve], stored: bool) -> Row:
    ended = [run for run in runs if run.ended]
    finals = [run.points[-1] for run in ended]
    overspent = [point.rate for point in finals if point.feasible is False]
    row: Row = {
        "task": runs[0].task,
        "learner": runs[0].learner,
        "stored": stored,
        "seeds": [run.seed for run in ended],
        "gaps": [point.gap for point in finals],
        "allowed_steps": runs[0].allowed_steps,
        **{name: sum(name in run.faults for run in runs) for name in FAULTS},
        "reason": next((run.declined for run in runs if run.declined), None),
    }
    curves = [ranked_curve(run) for run in runs]
    samples = {
        "gap": row["gaps"],
        **{name: [_steps_to(goal, curve) for curve in curves] for name, goal in GOALS.items()},
        "steps": [run.steps for run in ended],
        "cpu_seconds": [run.cpu_seconds for run in ended],
        "rate": [point.rate for point in finals],
        "beyond_gap": [point.beyond_gap for point in finals if point.beyond_gap is not None],
        "ranked_gap": [math.inf if run.faults else run.points[-1].gap for run in runs],
    }
    for name, values in samples.items():
        row |= over_seeds(name, values) if values else {name: None, f"{name}_interval": None}
    row |= {
        "score": float(np.mean([run.score for run in runs])),
        "runs": len(runs),
        "faulty": sum(bool(run.faults) for run in runs),
        "overspent_rate": max(overspent, default=None),
    }
    return row | _causes(ended) | origin(runs)


def _causes(runs: Sequence[LearningCurve]) -> Row:
    """The parts of the gap, over the seeds that its interquartile mean keeps, so they add up."""
    ordered = sorted(runs, key=lambda run: run.points[-1].gap)
    middle = ordered[len(runs) // 4 : len(runs) - len(runs) // 4]
    columns = {name: [getattr(run.points[-1], name) for run in middle] for name in PARTS}
    columns |= {name: [getattr(x, name) for x in middle] for name in ("discount", "discount_gap")}
    means = {
        name: statistics.mean(values) if values and None not in values else None
        for name, values in columns.items()
    }
    # No discount does better than the optimum, but a simulated cost of nothing may fall below 0.
    return means | {"discount_gap": means["discount_gap"] and max(means["discount_gap"], 0.0)}


def _steps_to(goal: float, curve: Sequence[tuple[int, float]]) -> float:
    """The steps from which ``curve`` stays within ``goal``."""
    within = itertools.takewhile(lambda point: point[1] <= goal, reversed(curve))
    return min((steps for steps, _ in within), default=math.inf)


def curve_rows(runs: Iterable[LearningCurve]) -> list[Row]:
    """A row for each report, as ``curves.csv`` has them."""
    return [
        {"learner": run.learner, "task": run.task, "seed": run.seed}
        | {name: getattr(point, name) for name in _CURVE_COLUMNS}
        | {"overran": run.overran}
        | {name: getattr(point, name) for name in PARTS}
        | {"faults": run.faults, "declared": run.declared, "settings": run.settings}
        | {"tuning": TUNING.get(run.ours or "")}
        for run in runs
        for point in run.points
    ]
