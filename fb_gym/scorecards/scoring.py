"""``fb_gym.scorecard``: a sweep of learners by tasks by seeds, laid together with stored cards."""

import itertools
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from fb_gym import checks, storage
from fb_gym.doubts import Doubt, warn_of
from fb_gym.scorecards.card import FILES, Card
from fb_gym.scorecards.curves import LearningCurve, baseline_runs, read_runs
from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import TASKS, Task
from fb_gym.sweeps.code import Code, Function, by_name, loaded
from fb_gym.sweeps.jobs import Job, Outcome, grouped_warnings
from fb_gym.sweeps.running import RunOptions, run_jobs, seed_range
from fb_gym.terminal import option
from fb_gym.user_code import import_function, is_function
from fb_gym.user_code.signatures import Parameters

SEEDS = 5
QUICK_SHARE = 8
"""The quick form divides each task's steps by this."""

OUR_LEARNERS = {
    name: f"fb_gym.training.card:{name}"
    for name in ("ppo", "a2c", "dqn", "recurrent_ppo", "tailored")
}
"""The learners behind the stored baselines, which can be run by these names."""


@dataclass(frozen=True)
class CardJob(Job):
    """``function`` learns ``task``."""

    function: Function
    task: Task

    def settings(self) -> dict[str, Any]:
        return {
            "learner": self.learner,
            "source": self.function if isinstance(self.function, str) else None,
            "task": self.task.name,
            "env": self.task.env_id,
            "steps": self.task.steps,
            "seed": self.seed,
        }

    def work(self) -> Outcome:
        _use_one_thread()
        with loaded(self.function) as learn:
            run = run_learner(learn, self.task, self.seed, self.learner)
        return Outcome({"run": asdict(run)}, list(run.warnings))

    def result(self, record: dict[str, Any]) -> LearningCurve:
        return LearningCurve.from_json(record["run"])


def _use_one_thread() -> None:
    """Jobs run side by side, and torch's idle threads would spin on the learner's clock."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    else:
        os.environ.setdefault("OMP_NUM_THREADS", "1")


def scorecard(
    learners: Any = (),
    tasks: str | Iterable[str] | None = None,
    seeds: int | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Card:
    """Run learners over the card's tasks, and lay their curves over the stored baselines.

    It is a sweep: the same call again does only what is missing, failed or edited.

    Args:
        learners: a function ``learn(task, seed, report)``, or its name as ``"file.py:learn"`` or
            ``"module:learn"``, or one of ours such as ``"ppo"``; or an earlier card, as a ``Card``
            or a path, which is laid beside the rest. Pass several in a list, or in a dict that
            names them. With none, the card shows the stored baselines.
        tasks: names of tasks; by default all ten.
        seeds: how many to run; by default five.
        seed: the first of them.
        steps: allowed on every task, in place of the task's own.
        quick: one seed and an eighth of the steps. With no learner, it runs stock PPO.
        out: the folder for the results; by default one in ``results/``, named after the jobs.
        overwrite: run every job again, in place of what ``out`` holds.
        workers: local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there.
        progress: whether to show a progress bar.

    Returns:
        The ``Card``. A job that fails is shown as failed there, and raises nothing.

    Examples:
        >>> def learn(task, seed, report):
        ...     env = task.make_vec(64)
        ...     report(lambda seen: 14 * (seen[:, 0] * seen[:, 1] > 0.06), env)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     card = scorecard(learn, "basic", seeds=1, out=out, progress=False)
        >>> f"{card.curves[-1]['gap']:.0%}"
        '1%'
    """
    options = RunOptions(out, overwrite, workers, scheduler, progress)
    chosen = _tasks(tasks, steps, checks.flag("quick", quick))
    seeds_run = seed_range(seed, (1 if quick else SEEDS) if seeds is None else seeds)
    given = by_name("learners", learners, _path_name) or ({"ppo": "ppo"} if quick else {})
    cards = {name: _runs_of(each, out) for name, each in given.items() if _is_card(each)}
    functions = {name: _function(each) for name, each in given.items() if name not in cards}
    jobs: list[CardJob] = []
    for name, function in functions.items():
        # Ours are a library's code, whose version is not followed, so a card outlives an upgrade.
        ours = isinstance(given[name], str) and given[name] in OUR_LEARNERS
        code = Code() if ours else Code.of({name: function})
        for task, each in itertools.product(chosen, seeds_run):
            jobs.append(CardJob(name, task.name, each, code, function, task))
    renamed = [name for name in cards if name != (_path_name(given[name]) or given[name])]
    laid = _laid_together(cards, functions.keys(), renamed)
    laid = [run for run in laid if tasks is None or run.task in {task.name for task in chosen}]
    warn_of(_doubts(laid))
    if jobs:
        return _run(jobs, laid, options)
    if cards and not laid:
        raise ValueError(f"those cards have no run of the chosen {option('tasks')}")
    folder = Path(out or storage.unused_name(Path("results", "scorecard")))
    with storage.output_folder(folder, reuse=overwrite):
        return _written(laid, [run.task for run in laid] or [t.name for t in chosen], folder, [])


def _run(jobs: Sequence[CardJob], laid: list[LearningCurve], options: RunOptions) -> Card:
    needs_torch = any(job.function in OUR_LEARNERS.values() for job in jobs)
    with run_jobs("scorecard", jobs, options, FILES, needs_torch) as done:
        finished = {job.name: run for job, run in done.results}
        runs = [finished.get(job.name) or _failed(job, done.failed) for job in jobs]
        card = _written(runs + laid, [run.task for run in runs + laid], done.folder, done.warnings)
        done.summary = [row for row in card.summary if not row["stored"]]
    return card


def _failed(job: CardJob, reasons: Mapping[str, str]) -> LearningCurve:
    which: dict[str, Any] = {"learner": job.learner, "task": job.task.name, "seed": job.seed}
    return LearningCurve(
        **which, allowed_steps=job.task.steps, failed=reasons.get(job.name, "no result")
    )


def _doubts(runs: Iterable[LearningCurve]) -> list[Doubt]:
    """The warnings that ``runs`` carry, and the reasons for their failures."""
    return grouped_warnings(
        (run.learner, run.task, text)
        for run in runs
        for text in (
            *run.warnings,
            *([Doubt("failed", f"failed with {run.failed}")] if run.failed else []),
        )
    )


def _written(
    runs: list[LearningCurve], tasks: list[str], folder: Path, doubts: list[Doubt]
) -> Card:
    """The card of ``runs`` over the baselines of ``tasks``, once its files are in ``folder``."""
    taken = {run.learner for run in runs}
    baselines = [
        replace(run, learner=f"{run.learner} (stored)") if run.learner in taken else run
        for run in baseline_runs()
        if run.task in tasks
    ]
    if not runs and not baselines:
        checks.refuse(option("learners"), (), "at least one learner, since no baseline is stored")
    said = tuple(dict.fromkeys([*doubts, *_doubts(runs)]))
    card = Card(tuple(runs), tuple(baselines), folder, said)
    card.write()
    return card


def _tasks(names: str | Iterable[str] | None, steps: int | None, quick: bool) -> list[Task]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed:
        checks.refuse("tasks", names, "at least one name")
    if listed in ([None], ["all"]):
        listed = list(TASKS)
    checks.known("task", map(str, listed), TASKS)
    tasks = [task for task in TASKS.values() if task.name in listed]
    if steps is not None:
        return [replace(task, steps=checks.integer("steps", steps, 1)) for task in tasks]
    return [replace(task, steps=task.steps // QUICK_SHARE) if quick else task for task in tasks]


def _path_name(thing: Any) -> str | None:
    if isinstance(thing, Card):
        return str(thing.folder)
    return os.fspath(thing) if isinstance(thing, os.PathLike) else None


def _is_card(thing: Any) -> bool:
    if isinstance(thing, str):
        return thing not in OUR_LEARNERS and os.path.exists(thing)
    return isinstance(thing, Card | os.PathLike)


def _runs_of(card: Any, out: str | os.PathLike[str] | None) -> list[LearningCurve]:
    path = card.folder if isinstance(card, Card) else Path(card)
    if out is not None and Path(out).resolve() == path.resolve():
        raise ValueError(f"{path} is a card to lay with others; choose another {option('out')}")
    if path.suffix == ".py":
        raise ValueError(f"name the learner in that file too, as in {card}:learn")
    return list(card.runs) if isinstance(card, Card) else read_runs(path)


def _function(given: Any) -> Function:
    """A learner as a job takes it, once it is known to have the right form."""
    function = OUR_LEARNERS.get(given, given) if isinstance(given, str) else given
    if not (is_function(function) if isinstance(function, str) else callable(function)):
        ours = ", ".join(OUR_LEARNERS)
        checks.refuse(
            "a learner", given, f"a function, file.py:function, a card's folder, or {ours}"
        )
    takes = Parameters(import_function(function) if isinstance(function, str) else function)
    if not takes.accepts("task", "seed", "report"):
        checks.refuse("a learner", given, "a function learn(task, seed, report)")
    return function


def _laid_together(
    cards: Mapping[str, list[LearningCurve]], taken: Iterable[str], renamed: Iterable[str]
) -> list[LearningCurve]:
    """The runs of all ``cards``, with no two cards' learners under one name.

    Args:
        cards: each card's runs, by the card's name.
        taken: the names of the learners that are about to run.
        renamed: the cards that the user has named. One learner alone in such a card takes its name.
    """
    learners = {name: {run.learner for run in runs} for name, runs in cards.items()}
    everyone = [*taken, *itertools.chain(*learners.values())]

    def name_of(learner: str, card: str) -> str:
        if card in renamed and len(learners[card]) == 1:
            return card
        return f"{learner} ({card})" if everyone.count(learner) > 1 else learner

    return [
        replace(run, learner=name_of(run.learner, card))
        for card, runs in cards.items()
        for run in runs
    ]
