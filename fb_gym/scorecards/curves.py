"""One learner's run on one task with one seed, and the file that holds a card's runs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from fb_gym import checks, storage
from fb_gym.doubts import Doubt
from fb_gym.evaluation.intervals import Interval

CARD_FILE = "scorecard.json"

BASELINES = Path(__file__).parent / "baselines"
"""Each JSON file here is a stored card, which every report is laid over."""

GRACE = 0.05
"""The share of extra steps that is not yet an overrun, so that a last rollout may be finished."""


@dataclass(frozen=True, kw_only=True)
class Point:
    """One report, scored.

    Attributes:
        steps: those that the learner had taken.
        cpu_seconds: the CPU time that it had used.
        gap: as in ``Evaluation``: in leakage on a task with a budget, and otherwise in cost.
        gap_interval: the 95% interval that the simulation leaves on the gap.
        rate: bits per slot.
        feasible: whether the budget was kept, or ``None`` on a task without one.
        beyond_gap: on ``generalisation``, the gap on contexts beyond those trained on, if scored.
    """

    steps: int
    cpu_seconds: float
    gap: float
    gap_interval: Interval
    rate: float
    feasible: bool | None = None
    beyond_gap: float | None = None


@dataclass(frozen=True, kw_only=True)
class LearningCurve:
    """What one run reported.

    Attributes:
        learner, task, seed: which one it is.
        allowed_steps: the task's ``steps``.
        steps: those that the learner took in all.
        cpu_seconds: its CPU time, without scoring.
        scoring_seconds: the CPU time that scoring took.
        points: its reports, by rising steps. A run that was declined or failed has none.
        declined: why the learner left the task out, or ``None``.
        failed: why its job failed, or ``None``.
        warnings: what the scoring of its last report warned of.
    """

    learner: str
    task: str
    seed: int
    allowed_steps: int
    steps: int = 0
    cpu_seconds: float = 0.0
    scoring_seconds: float = 0.0
    points: tuple[Point, ...] = ()
    declined: str | None = None
    failed: str | None = None
    warnings: tuple[Doubt, ...] = ()

    @property
    def overran(self) -> bool:
        """Whether the learner took more steps than the task allows."""
        return self.steps > (1 + GRACE) * self.allowed_steps

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "LearningCurve":
        """The run that ``asdict`` gave, checked."""
        points = tuple(
            replace(Point(**point), gap_interval=tuple(point["gap_interval"]))
            for point in stored["points"]
        )
        run = replace(cls(**stored), points=points, warnings=tuple(stored["warnings"]))
        if not (isinstance(run.learner, str) and isinstance(run.task, str)):
            checks.refuse("a run's learner and task", (run.learner, run.task), "names")
        for name in ("seed", "allowed_steps", "steps", "cpu_seconds"):
            checks.real(name, getattr(run, name), 0)
        for point in points:
            for name in ("steps", "cpu_seconds", "gap", "rate"):
                checks.real(name, getattr(point, name), -math.inf)
        return run


def write_runs(path: Path, runs: Iterable[LearningCurve]) -> None:
    """Store ``runs`` as a card."""
    storage.write_record(path, "scorecard", {"runs": [asdict(run) for run in runs]})


def read_runs(path: Path) -> list[LearningCurve]:
    """The runs of a stored card. ``path`` is its folder, or its JSON file."""
    file = path / CARD_FILE if path.is_dir() else path
    record = storage.read_record(file, "scorecard")
    with storage.damage_report(file):
        return [LearningCurve.from_json(run) for run in record["runs"]]


def baseline_runs() -> list[LearningCurve]:
    """The runs that ship with fb-gym."""
    return [run for file in sorted(BASELINES.glob("*.json")) for run in read_runs(file)]
