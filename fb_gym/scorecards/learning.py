"""Running a learner on one task, and scoring what it reports."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from fb_gym.doubts import Doubt
from fb_gym.envs.task import HELD_OUT_BETWEEN, HELD_OUT_BEYOND
from fb_gym.evaluation.agents import evaluate_agent
from fb_gym.evaluation.results import Evaluation
from fb_gym.evaluation.stacks import USUAL_COPIES
from fb_gym.scorecards.counting import Counter, counted
from fb_gym.scorecards.curves import GRACE, LearningCurve, Point
from fb_gym.scorecards.tasks import Declined, Task

# Shares of `evaluate_agent`'s usual effort. Together, a report at each checkpoint then adds less
# than 30% to the time of stock PPO.
_CURVE_EFFORT, _FINAL_EFFORT = 0.2, 0.5
_BUDGET_EFFORT = 2  # times as much under a budget, where the noisy rate enters gap and verdict
_FINAL_FROM = 0.9  # of the task's steps: a report from then on may be the last

# Stands in for scoring's own warning, whose advice a user of the card cannot follow.
_SKEWED = Doubt(
    "skewed",
    "a few channels carried much of the loss, so one seed's gap may be further off than its "
    "interval in curves.csv says; the intervals over seeds include that",
)
_STALE = Doubt(
    "stale-report",
    "it went on training after its last report, so the final gap is an earlier agent's; call "
    "report(agent, env) once more at the end",
)


class _Reported(NamedTuple):
    agent: Any
    env: Any
    deterministic: bool


class Report:
    """The ``report`` of ``learn(task, seed, report)``. It tells the learner nothing.

    Attributes:
        points: the reports so far. Of several at one step, the last is kept.
        warnings: what the scoring of the last one warned of.
        scoring_seconds: the CPU time that scoring has taken.
    """

    def __init__(self, task: Task, seed: int, counter: Counter) -> None:
        self.points: list[Point] = []
        self.warnings: list[Doubt] = []
        self.scoring_seconds = 0.0
        self._task, self._seed, self._counter = task, seed, counter
        self._started = counter.total().cpu_seconds
        self._unfinished: _Reported | None = None  # the last report, if it was scored briefly

    def __call__(self, agent: Any, env: Any, deterministic: bool = True) -> None:
        """Score ``agent`` in ``env`` as ``evaluate_agent`` does, at the steps taken so far."""
        if isinstance(env, str) and env == self._task.env_id:
            env = self._task.make_vec(USUAL_COPIES)
        reported = _Reported(agent, env, deterministic)
        final = self._counter.total().steps >= _FINAL_FROM * self._task.steps
        self._keep(*self._score(reported, final))
        self._unfinished = None if final else reported

    @property
    def cpu_seconds(self) -> float:
        """The learner's CPU time so far."""
        return max(0.0, self._counter.total().cpu_seconds - self._started - self.scoring_seconds)

    def finish(self) -> None:
        """Score the last report in full, if the learner stopped early and left it as it was."""
        if self._unfinished is None:
            return
        last = self.points[-1]
        # The learner may have closed its env, and each library fails in its own way then.
        with contextlib.suppress(Exception):
            if self._score(self._unfinished, final=False)[0].gap == last.gap:
                point, doubts = self._score(self._unfinished, final=True)
                self._keep(replace(point, steps=last.steps, cpu_seconds=last.cpu_seconds), doubts)

    def _keep(self, point: Point, doubts: list[Doubt]) -> None:
        self.points = [each for each in self.points if each.steps < point.steps] + [point]
        self.warnings = doubts

    def _score(self, reported: _Reported, final: bool) -> tuple[Point, list[Doubt]]:
        before, cpu_seconds = self._counter.total(), self.cpu_seconds
        try:
            figures, doubts = _figures(self._task, reported, self._seed, final)
        finally:
            after = self._counter.total()
            self.scoring_seconds += after.cpu_seconds - before.cpu_seconds
        if after.scored_steps == before.scored_steps:
            raise ValueError(
                "the env given to report() is not the task's, so it may be another problem and "
                "its steps are not counted; build it on task.make() or task.make_vec()"
            )
        return Point(steps=before.steps, cpu_seconds=cpu_seconds, **figures), doubts


def _figures(
    task: Task, reported: _Reported, seed: int, final: bool
) -> tuple[dict[str, Any], list[Doubt]]:
    """The fields of a ``Point`` that scoring gives, and what it warned of.

    Each seed has channels of its own, so an interval over seeds includes the noise of scoring.
    """

    def scored(effort: float, contexts: Any = None) -> Evaluation:
        agent, env, deterministic = reported
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the card shows them, once
            return evaluate_agent(agent, env, seed, deterministic, contexts=contexts, effort=effort)

    effort = (_FINAL_EFFORT if final else _CURVE_EFFORT) * (_BUDGET_EFFORT if task.budget else 1)
    result = scored(effort, HELD_OUT_BETWEEN if task.held_out else None)
    figures = {name: getattr(result, name) for name in ("gap", "gap_interval", "rate", "feasible")}
    doubts = list(result.warnings)
    if task.held_out and final:
        beyond = scored(effort, HELD_OUT_BEYOND)
        figures["beyond_gap"] = beyond.gap
        doubts += [Doubt(x.code, f"beyond the trained contexts, {x}") for x in beyond.warnings]
    return figures, [_SKEWED if doubt.code == _SKEWED.code else doubt for doubt in doubts]


def run_learner(
    learn: Callable[..., Any], task: Task, seed: int, name: str = "learner"
) -> LearningCurve:
    """Call ``learn(task, seed, report)`` in this process, and return its curve.

    A learner that returns without a step or a report has declined the task.

    Examples:
        >>> from fb_gym.scorecards.tasks import TASKS
        >>> run_learner(lambda task, *_: task.decline("no memory"), TASKS["memory"], 0).declined
        'no memory'
    """
    run = LearningCurve(learner=name, task=task.name, seed=seed, allowed_steps=task.steps)
    _load_simulator(task)
    with counted() as counter:
        task = replace(task, count_folder=counter.folder)
        report = Report(task, seed, counter)
        try:
            learn(task, seed, report)
        except Declined as declined:
            return replace(run, declined=str(declined))
        steps, cpu_seconds = counter.total().steps, report.cpu_seconds
        report.finish()
    if not report.points:
        if steps:
            raise ValueError(f"{name} took {steps:,} steps and never called report(agent, env)")
        return replace(run, declined="")
    if steps - report.points[-1].steps > GRACE * steps:
        report.warnings.append(_STALE)
    return replace(
        run,
        steps=steps,
        cpu_seconds=cpu_seconds,
        scoring_seconds=report.scoring_seconds,
        points=tuple(report.points),
        warnings=tuple(report.warnings),
    )


def _load_simulator(task: Task) -> None:
    """Compile or load the task's kernels now, so that the learner's clock does not run for that."""
    try:
        env: Any = task.make_vec(2)
    except ImportError:  # Gymnasium 1.0, which d3rlpy pins, cannot have the native vector envs
        env = task.make()
    with contextlib.closing(env):
        env.reset(seed=0)
        env.step(env.action_space.sample())
