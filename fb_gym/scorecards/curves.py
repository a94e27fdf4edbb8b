"""One learner's run on one task with one seed, and the file that holds a card's runs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from fb_gym import checks, storage
from fb_gym.doubts import Doubt
from fb_gym.evaluation.intervals import Interval

CARD_FILE = "scorecard.json"

BASELINES = Path(__file__).parent / "baselines"
"""Each JSON file here is a stored card, which every report is laid over."""

QUICK_BASELINES = BASELINES / "quick"
"""The same learners' runs of the quick card's length."""

GRACE = 0.05
"""The share of extra steps that is not yet an overrun, so that a last rollout may be finished."""

PARTS = ("late", "early", "size")
_ONLY_WHERE_SET = (*PARTS, "unfinished", "declared", "discount", "discount_gap", "settings", "ours")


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
        late, early, size: the parts of the gap, as in ``Diagnosis``, if they are known.
    """

    steps: int
    cpu_seconds: float
    gap: float
    gap_interval: Interval
    rate: float
    feasible: bool | None = None
    beyond_gap: float | None = None
    late: float | None = None
    early: float | None = None
    size: float | None = None


@dataclass(frozen=True, kw_only=True)
class LearningCurve:
    """What one run reported.

    Attributes:
        learner, task, seed: which one it is.
        allowed_steps: the task's ``steps``.
        steps: those that the learner took in all.
        cpu_seconds: its CPU time, without scoring.
        scoring_seconds: the CPU time that scoring took.
        points: all its reports, in their order. A run that failed keeps those that it had made.
        declined: why the learner left the task out, or ``None``.
        failed: why its job failed, or ``None``.
        warnings: what the scoring of its last report warned of.
        unfinished: whether its card was interrupted before it ended.
        declared: whether the learner declared its steps.
        discount: the one that the learner gave with its last report.
        discount_gap: the gap of the policy that is best for that discount.
        settings: the keywords that the learner was called with.
        ours: for one of fb-gym's learners, the name that runs it, such as ``"ppo"``.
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
    unfinished: bool = False
    declared: bool = False
    discount: float | None = None
    discount_gap: float | None = None
    settings: dict[str, Any] = field(default_factory=dict, hash=False)
    ours: str | None = None

    @property
    def overran(self) -> bool:
        """Whether the learner took more steps than the task allows."""
        return self.steps > (1 + GRACE) * self.allowed_steps

    @property
    def ended(self) -> bool:
        """Whether the learner came to its end, so that its last report is its final agent."""
        stopped = self.failed is not None or self.declined is not None or self.unfinished
        return bool(self.points) and not stopped

    @property
    def uncounted(self) -> bool:
        """Whether it reported an agent without any step that was counted or declared."""
        return self.ended and not self.steps and not self.declared

    @property
    def faults(self) -> list[str]:
        """The names of all that makes the run score 0."""
        found = {
            "infeasible": self.ended and self.points[-1].feasible is False,
            "overran": self.overran,
            "failed": self.failed is not None,
            "unfinished": self.unfinished,
            "declined": self.declined is not None,
        }
        return [name for name, holds in found.items() if holds]

    @property
    def score(self) -> float:
        """The optimum's cost over the final agent's, and at most 1; or 0 if the run has faults."""
        return 1 / (1 + max(self.points[-1].gap, 0)) if self.ended and not self.faults else 0.0

    def to_json(self) -> dict[str, Any]:
        """The run as JSON values."""
        return asdict(self, dict_factory=_set_fields)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "LearningCurve":
        """The run that ``to_json`` gave, checked."""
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
        causes = [getattr(point, name) for point in points for name in PARTS]
        for share in (run.discount, run.discount_gap, *causes):
            checks.real("a discount or a part of a gap", share or 0, -math.inf)
        return replace(run, settings=dict(run.settings))


def _set_fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        name: value
        for name, value in fields
        if name not in _ONLY_WHERE_SET or not (value is None or value is False or value == {})
    }


def write_runs(path: Path, runs: Iterable[LearningCurve]) -> None:
    """Store ``runs`` as a card."""
    storage.write_record(path, "scorecard", {"runs": [run.to_json() for run in runs]})


def read_runs(path: Path) -> list[LearningCurve]:
    """The runs of a stored card. ``path`` is its folder, or its JSON file."""
    file = path / CARD_FILE if path.is_dir() else path
    record = storage.read_record(file, "scorecard")
    with storage.damage_report(file):
        return [LearningCurve.from_json(run) for run in record["runs"]]


def baseline_runs(quick: bool = False) -> list[LearningCurve]:
    """The runs that ship with fb-gym."""
    files = (QUICK_BASELINES if quick else BASELINES).glob("*.json")
    return [run for file in sorted(files) for run in read_runs(file)]
