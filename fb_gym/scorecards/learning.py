"""Running a learner on one task, and scoring what it reports."""

import contextlib
import inspect
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from fb_gym import checks
from fb_gym.diagnosis.causes import causes_of, discount_causes, splitting
from fb_gym.diagnosis.interface import own_discount
from fb_gym.doubts import Doubt
from fb_gym.envs.task import HELD_OUT_BETWEEN, HELD_OUT_BEYOND, TaskSpec
from fb_gym.evaluation.agents import Entry
from fb_gym.evaluation.pairs import Pair
from fb_gym.evaluation.stacks import USUAL_COPIES, WrapperStack
from fb_gym.evaluation.summaries import Score
from fb_gym.scorecards import jax_learners
from fb_gym.scorecards.curves import CARD_FILE, GRACE, LearningCurve, Point, write_runs
from fb_gym.scorecards.tasks import Declined, Task
from fb_gym.simulation import counting
from fb_gym.solvers.discounted.values import MAX_DISCOUNT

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
_OWN_SCORING = Doubt(
    "own-scoring",
    "it overran, and the slots that it played to evaluate an agent count among its steps; only "
    "report(agent, env) is free",
)
_UNDECLARED = Doubt(
    "uncounted-steps",
    "it made a JAX env, whose steps are not among those counted; declare all its steps with "
    "report(agent, steps=n)",
)
_IDLE = Doubt(
    "no-report",
    "it returned without a step or a report, which counts as declining and scores 0; call "
    "report(agent, env), or task.decline(reason) if that was meant",
)


class _Recorder:
    """Has the ``report`` of ``learn(task, seed, report)``, which tells the learner nothing.

    Args:
        task: with the folder of the count under way.
        run: the run that is about to begin.
    """

    def __init__(self, task: Task, run: LearningCurve) -> None:
        self._task, self._run, self._folder = task, run, str(task.count_folder)
        self._problem = WrapperStack(task.make())
        self._uncounted_steps = 0  # those of the declared ones that no env of ours has taken
        self._brief: Pair | None = None  # the last report, if it was scored briefly
        self._played: TaskSpec | None = None  # what that was scored on
        self._started = counting.total(self._folder).cpu_seconds
        self.keep()

    def report(
        self,
        agent: Any,
        env: Any = None,
        deterministic: bool = True,
        *,
        steps: int | None = None,
        discount: float | None = None,
    ) -> None:
        """Score ``agent`` in ``env`` as ``evaluate_agent`` does, at the steps taken so far.

        Args:
            agent, deterministic: as for ``evaluate_agent``.
            env: an env of the task, with any wrappers; by default its native vector env, which
                also stands in for the env of ``task.make_jax()``.
            steps: declares all the steps so far, where some were taken out of the card's sight.
            discount: the γ that the agent learnt with; by default a model's own ``gamma``.
        """
        discount = own_discount(agent) if discount is None else discount
        discount = None if discount is None else checks.real("discount", discount, 0, 1)
        jax_learners.wait(self._folder)
        if steps is not None:
            self._declare(steps)
        own_id = isinstance(env, str) and env == self._task.env_id
        if env is None or own_id or self._is_own_in_jax(env):
            env = self._task.make_vec(USUAL_COPIES)
        reported = Pair(agent, env, deterministic)
        final = self._so_far().steps >= _FINAL_FROM * self._task.steps
        point, doubts = self._score(reported, final)
        self._brief = None if final else reported
        self.keep(points=(*self._run.points, point), warnings=doubts, discount=discount)

    def _is_own_in_jax(self, env: Any) -> bool:
        """Whether ``env`` is the task's JAX env, with nothing around it that changes it."""
        if not (module := sys.modules.get("fb_gym.jax")):
            return False
        env = env.env if isinstance(env, module.FiveValues) else env
        ours = isinstance(env, module.FeedbackControl)
        return ours and (env.name, env._task) == (self._task.env_id, self._problem.task)

    def _so_far(self) -> LearningCurve:
        """The run, with the learner's steps and CPU time until now."""
        count, run = counting.total(self._folder), self._run
        seconds = max(0.0, count.cpu_seconds - self._started - run.scoring_seconds)
        return replace(run, steps=count.steps + self._uncounted_steps, cpu_seconds=seconds)

    def keep(self, **fields: Any) -> LearningCurve:
        """Change the run, and store it where it outlives this process."""
        self._run = replace(self._so_far(), **fields)
        write_runs(Path(self._folder, CARD_FILE), [self._run])
        return self._run

    def _declare(self, steps: Any) -> None:
        steps = steps.item() if getattr(steps, "shape", None) == () else steps
        steps = int(steps) if isinstance(steps, float) and steps.is_integer() else steps
        steps = checks.integer("steps", steps, 0)
        if steps < self._uncounted_steps:
            raise ValueError(
                f"steps={steps} is fewer than an earlier report declared; declare all the steps "
                "so far, and not those since the last report"
            )
        counted = counting.total(self._folder).steps
        self._uncounted_steps = max(self._uncounted_steps, steps - counted)
        self._run = replace(self._run, declared=True)

    def finish(self) -> LearningCurve:
        """The whole run, once the learner has returned after at least one report."""
        run = self._so_far()
        *earlier, last = run.points
        doubts, discount_gap = run.warnings, None
        if self._brief:
            # It stopped early. If its agent is as it was, that is scored in full. The learner may
            # have closed its env, and each library fails in its own way then.
            with contextlib.suppress(Exception):
                if self._score(self._brief, final=False)[0].gap == last.gap:
                    point, doubts = self._score(self._brief, final=True)
                    last = replace(point, steps=last.steps, cpu_seconds=last.cpu_seconds)
        if run.steps - last.steps > GRACE * run.steps:
            doubts += (_STALE,)
        if run.steps and not run.declared and jax_learners.was_made(self._folder):
            doubts += (_UNDECLARED,)
        if run.overran and counting.total(self._folder).scored_steps:
            doubts += (_OWN_SCORING,)
        if run.discount is not None and self._played:
            with self._scoring():
                farsighted = run.discount > MAX_DISCOUNT
                discount_gap = 0 if farsighted else sum(discount_causes(self._played, run.discount))
        run = replace(run, scoring_seconds=self._run.scoring_seconds, discount_gap=discount_gap)
        return replace(run, points=(*earlier, last), warnings=doubts)

    @contextlib.contextmanager
    def _scoring(self) -> Iterator[None]:
        """A block whose time and scored steps are not the learner's. The card shows warnings."""
        before = counting.total(self._folder).cpu_seconds
        try:
            with counting.scoring_excused(self._folder), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        finally:
            spent = counting.total(self._folder).cpu_seconds - before
            self._run = replace(self._run, scoring_seconds=self._run.scoring_seconds + spent)

    def _score(self, reported: Pair, final: bool) -> tuple[Point, tuple[Doubt, ...]]:
        """A report's point, and what scoring warned of."""
        task, now = self._task, self._so_far()
        effort = _FINAL_EFFORT if final else _CURVE_EFFORT
        effort *= _BUDGET_EFFORT if task.budget else 1
        with self._scoring():
            self._played, score = self._play(reported, effort, HELD_OUT_BETWEEN)
            result, doubts = score.evaluation, list(score.evaluation.warnings)
            figures = {x: getattr(result, x) for x in ("gap", "gap_interval", "rate", "feasible")}
            # A gap that had to be taken from the cost is not the sum of any regrets.
            if score.gap and not score.gap.warnings:
                figures |= causes_of(score.samples, self._played, result.gap)._asdict()
            if task.held_out and final:
                beyond = self._play(reported, effort, HELD_OUT_BEYOND)[1].evaluation
                figures["beyond_gap"] = beyond.gap
                doubts += [
                    Doubt(x.code, f"beyond the trained contexts, {x}") for x in beyond.warnings
                ]
        point = Point(steps=now.steps, cpu_seconds=now.cpu_seconds, **figures)
        return point, tuple(_SKEWED if doubt.code == _SKEWED.code else doubt for doubt in doubts)

    def _play(self, reported: Pair, effort: float, held_out: Any) -> tuple[TaskSpec, Score]:
        """Each seed has channels of its own, so an interval over seeds includes scoring's noise."""
        contexts = held_out if self._task.held_out else None
        agent, env, deterministic, _ = reported
        entry = Entry.of(agent, env, deterministic, budget=None, contexts=contexts, channels=None)
        if not entry.stack.same_problem(self._problem):
            raise ValueError(
                "the env given to report() is not the task's, but poses another problem; build it "
                "on task.make() or task.make_vec()"
            )
        return entry.task, entry.score(self._run.seed, effort, splitting(entry.best))


def run_learner(
    learn: Callable[..., Any], task: Task, seed: int, name: str = "learner"
) -> LearningCurve:
    """Call ``learn(task, seed, report)`` in this process, and return its curve.

    The count and the reports so far are kept in the task's ``count_folder``, if it has one.

    Examples:
        >>> from fb_gym.scorecards.tasks import TASKS
        >>> run_learner(lambda task, *_: task.decline("no memory"), TASKS["memory"], 0).declined
        'no memory'
    """
    _load_simulator(task)
    with tempfile.TemporaryDirectory(prefix="fb-gym-", ignore_cleanup_errors=True) as scratch:
        folder = task.count_folder or scratch
        task = replace(task, count_folder=folder)
        with counting.counted(folder):
            begun = LearningCurve(learner=name, task=task.name, seed=seed, allowed_steps=task.steps)
            recorder = _Recorder(task, begun)
            try:
                returned = learn(task, seed, recorder.report)
            except Declined as declined:
                return recorder.keep(declined=str(declined))
            finally:
                run = recorder.keep()
            if run.points:
                return recorder.finish()
    _check_meant_to_decline(name, run.steps, returned)
    return replace(run, declined="", warnings=(_IDLE,))


def _check_meant_to_decline(name: str, steps: int, returned: Any) -> None:
    """Say what is wrong with a learner that made no report, unless it did nothing at all."""
    if inspect.iscoroutine(returned):
        returned.close()  # or Python would warn that it was never awaited
        raise ValueError(f"{name} is an async function, so its body never ran; use a plain def")
    if inspect.isgenerator(returned) or inspect.isasyncgen(returned):
        raise ValueError(
            f"{name} is a generator, so its body never ran; call report in place of yield"
        )
    if not isinstance(returned, int | str | None):
        raise ValueError(
            f"{name} returned a {type(returned).__name__} and never called report(agent, env); "
            "the card scores only what is reported"
        )
    if steps:
        raise ValueError(f"{name} took {steps:,} steps and never called report(agent, env)")


def _load_simulator(task: Task) -> None:
    """Compile or load the task's kernels now, so that the learner's clock does not run for that."""
    task = replace(task, count_folder=None)
    try:
        env: Any = task.make_vec(2)
    except ImportError:  # Gymnasium 1.0, which d3rlpy pins, cannot have the native vector envs
        env = task.make()
    with contextlib.closing(env):
        env.reset(seed=0)
        env.step(env.action_space.sample())
