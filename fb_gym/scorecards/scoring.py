"""``fb_gym.scorecard``: a sweep of learners by tasks by seeds, laid together with stored cards."""

import itertools
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fb_gym import checks, storage
from fb_gym.doubts import Doubt, warn_of
from fb_gym.scorecards import attempts
from fb_gym.scorecards.card import FILES, Card
from fb_gym.scorecards.curves import LearningCurve, baseline_runs
from fb_gym.scorecards.jobs import CardJob
from fb_gym.scorecards.learners import OUR_LEARNERS, learners_of
from fb_gym.scorecards.tasks import QUICK_SHARE, TASKS, Task
from fb_gym.sweeps.code import by_name
from fb_gym.sweeps.jobs import grouped_warnings
from fb_gym.sweeps.running import RunOptions, run_jobs, seed_range
from fb_gym.terminal import command_line, note, option

SEEDS = 5

_TITLE = "scorecard"
_UNCOUNTED = Doubt(
    "uncounted-steps",
    "no step of it was counted; if it learnt on a simulator of its own or on another machine, "
    "declare its steps with report(agent, steps=n)",
)
_UNFINISHED = Doubt(
    "unfinished", "its card was interrupted; runs that are unfinished score 0 until it is run again"
)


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
    settings: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    time_limit: float | None = None,
) -> Card:
    """Run learners over the card's tasks, and lay their curves over the stored baselines.

    It is a sweep: the same call again does only what is missing, failed or edited.

    A retry may resume from your checkpoint, so the steps before it count too, and the run is marked
    as retried. The exception is a later call's attempt that has begun anew: no earlier one took
    more steps, and all together are too many. An edit or ``overwrite`` forgets the attempts, and
    deleting a file in ``jobs/`` repeats that job. Attempts are kept in the card's folder. So on a
    Dask worker that cannot see that folder, only an exception leaves its reports, and earlier steps
    must be declared.

    Args:
        learners: a function ``learn(task, seed, report)``, or its name as ``"file.py:learn"`` or
            ``"module:learn"``, or one of ours such as ``"general"``; or an earlier card, as a
            ``Card`` or a path, which is laid beside the rest. Pass several in a list, or in a dict
            that names them. With none, the card shows the stored baselines.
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
        settings: keywords for each learner that is run, which are recorded. With a list of such
            dicts, each one makes a learner of its own.
        time_limit: the seconds on the clock after which a job is ended, and has failed.

    Returns:
        The ``Card``. A job that fails scores 0 there, and raises nothing.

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
    options = RunOptions(out, overwrite, workers, scheduler, progress, time_limit)
    chosen = _tasks(tasks, steps, checks.flag("quick", quick))
    seeds_run = seed_range(seed, (1 if quick else SEEDS) if seeds is None else seeds)
    given = by_name("learners", learners, _path_name) or ({"ppo": "ppo"} if quick else {})
    cards = {name: _runs_of(each, out) for name, each in given.items() if _is_card(each)}
    entrants = learners_of({k: each for k, each in given.items() if k not in cards}, settings)
    jobs = [
        CardJob(name, task.name, each, entrant.code, entrant, task)
        for name, entrant in entrants.items()
        for task, each in itertools.product(chosen, seeds_run)
    ]
    renamed = [name for name in cards if name != (_path_name(given[name]) or given[name])]
    laid = _laid_together(cards, list(entrants), renamed)
    laid = [run for run in laid if tasks is None or run.task in {task.name for task in chosen}]
    warn_of(_doubts(laid))
    if jobs:
        return _run(jobs, laid, options)
    if cards and not laid:
        raise ValueError(f"those cards have no run of the chosen {option('tasks')}")
    folder = Path(out or storage.unused_name(Path("results", _TITLE)))
    with storage.output_folder(folder, reuse=overwrite):
        return _written(laid, [run.task for run in laid] or [t.name for t in chosen], folder, [])


def _run(jobs: Sequence[CardJob], laid: list[LearningCurve], options: RunOptions) -> Card:
    folder, call = options.folder(_TITLE, jobs), uuid.uuid4().hex
    jobs = [replace(job, call=call, folder=folder.resolve()) for job in jobs]
    needs_torch = any(job.entrant.ours for job in jobs)

    def write_plan() -> None:
        attempts.write_plan(folder, {job.name: job.described() for job in jobs}, options.overwrite)

    try:
        with run_jobs(_TITLE, jobs, options, FILES, needs_torch, write_plan) as done:
            finished = {job.name: run for job, run in done.results}
            runs = [finished.get(job.name) or job.failed(done.failed[job.name]) for job in jobs]
            card = _written(runs + laid, [run.task for run in runs + laid], folder, done.warnings)
            done.summary = [row for row in card.summary if not row["stored"]]
            attempts.tidy(folder, list(finished))
    except KeyboardInterrupt:
        opening = command_line("fb-gym", _TITLE, folder)
        note(f"Run it again to go on. To see what has finished, run: {opening}")
        raise
    return card


def _doubts(runs: Iterable[LearningCurve]) -> list[Doubt]:
    """The warnings that ``runs`` carry, and what their faults call for."""
    return grouped_warnings(
        (run.learner, run.task, text)
        for run in runs
        for text in (
            *run.warnings,
            *[Doubt("failed", f"failed with {run.failed}")] * (run.failed is not None),
            *[_UNFINISHED] * run.unfinished,
        )
    )


def _written(
    runs: list[LearningCurve], tasks: list[str], folder: Path, doubts: list[Doubt]
) -> Card:
    """The card of ``runs`` over the baselines of ``tasks``, once its files are in ``folder``."""
    lengths = {(run.task, run.allowed_steps) for run in runs}
    quick = {(task.name, task.steps // QUICK_SHARE) for task in TASKS.values()}
    taken = {run.learner for run in runs}
    baselines = [
        replace(run, learner=_unused(run.learner, "stored", taken))
        for run in baseline_runs(quick=bool(lengths) and lengths <= quick)
        if run.task in tasks
    ]
    uncounted = [(run.learner, run.task, _UNCOUNTED) for run in runs if run.uncounted]
    said = tuple(dict.fromkeys([*doubts, *_doubts(runs), *grouped_warnings(uncounted)]))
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
    return list(card.runs) if isinstance(card, Card) else attempts.opened(path)


def _laid_together(
    cards: Mapping[str, list[LearningCurve]], running: Sequence[str], renamed: Iterable[str]
) -> list[LearningCurve]:
    """The runs of all ``cards``, with no two learners under one name.

    Args:
        cards: each card's runs, by the card's name.
        running: the names of the learners that are about to run.
        renamed: the cards that the user has named. One learner alone in such a card takes its name.
    """
    wanted: dict[tuple[str, str], str] = {}
    for card, runs in cards.items():
        own = dict.fromkeys(run.learner for run in runs)
        wanted |= {(card, x): card if card in renamed and len(own) == 1 else x for x in own}
    everyone = [*running, *wanted.values()]
    taken = set(everyone)
    for (card, learner), name in wanted.items():
        if everyone.count(name) > 1 and (name != card or name in running):
            wanted[card, learner] = _unused(name, card, taken)
            taken.add(wanted[card, learner])
    return [
        replace(run, learner=wanted[card, run.learner])
        for card, runs in cards.items()
        for run in runs
    ]


def _unused(name: str, origin: str, taken: set[str]) -> str:
    """``name``, followed by its ``origin`` while it is ``taken``."""
    return _unused(f"{name} ({origin})", origin, taken) if name in taken else name
