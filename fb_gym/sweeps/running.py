"""Bringing a folder's jobs to an end.

A job counts as done when its file exists, so a sweep can be killed at any moment and run again.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fb_gym import checks, storage, user_code
from fb_gym.doubts import Doubt, warn_of
from fb_gym.sweeps import folder as store
from fb_gym.sweeps.jobs import Job, digest, run_job
from fb_gym.terminal import note, option, progress_bar
from fb_gym.workers import executors
from fb_gym.workers.executors import Failure

# Either limit only catches a slip of the hand.
MAX_SEEDS = 1000
MAX_WORKERS = 256

# What gymnax's import spends its time on. It starts JAX's threads too, which a fork would lose.
_BENEATH_GYMNAX = ("jax", "flax.struct", "optax", "seaborn", "matplotlib.pyplot")


@dataclass(frozen=True)
class RunOptions:
    """Where jobs run, and where their results go.

    Attributes:
        out: the folder. By default it is named after the jobs, so the same call finds it again.
        overwrite: do every job again, in place of what the folder holds.
        workers: local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there in place of locally.
        progress: whether to show a progress bar.
        time_limit: the seconds after which a job is ended, and has failed.
    """

    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = True
    time_limit: float | None = None

    def __post_init__(self) -> None:
        checks.flag("overwrite", self.overwrite)
        checks.flag("progress", self.progress)
        if not isinstance(self.out, str | os.PathLike | None):
            checks.refuse("out", self.out, "the path of a folder")
        if self.time_limit is not None:
            checks.real(option("time_limit"), self.time_limit, 0, open=True)
        if self.workers is not None:
            checks.integer("workers", self.workers, 1, MAX_WORKERS)
            if self.scheduler is not None:
                raise ValueError(
                    f"{option('workers')} counts local processes; with {option('scheduler')}, "
                    "start Dask workers"
                )

    def folder(self, title: str, jobs: Sequence[Job]) -> Path:
        """The folder for ``jobs``. ``title`` begins its default name."""
        default = Path("results", f"{title}-{digest([job.name for job in jobs])}")
        return default if self.out is None else Path(self.out)


@dataclass
class JobResults:
    """A sweep whose jobs have all been tried.

    Attributes:
        folder: where it is.
        results: each finished job, with its result.
        failed: the reason for each failed job, by its name.
        warnings: what the results cannot vouch for.
        summary: rows of JSON values, which the caller fills in for ``sweep.json``.
    """

    folder: Path
    results: list[tuple[Any, Any]]
    failed: dict[str, Failure]
    warnings: list[Doubt]
    summary: list[dict[str, Any]] = field(default_factory=list)


def seed_range(first: int, count: int) -> range:
    """The seeds of a sweep, checked."""
    first = checks.integer("seed", first, 0)
    return range(first, first + checks.integer("seeds", count, 1, MAX_SEEDS))


@contextmanager
def run_jobs(
    title: str,
    jobs: Sequence[Job],
    options: RunOptions,
    summaries: Sequence[str],
    torch: bool,
    prepare: Callable[[], None] = lambda: None,
) -> Iterator[JobResults]:
    """Run the jobs that the folder does not hold yet, and keep it locked for the caller's summary.

    Args:
        title: names the progress bar and the default folder.
        jobs: all of the sweep's, finished or not.
        options: where they run and where they are stored.
        summaries: the files that the caller writes. They are removed when they go out of date.
        torch: whether the jobs are known to need torch.
        prepare: is called once the folder is known to be theirs, before any job runs.
    """
    folder = options.folder(title, jobs)
    begun = (folder / store.RECORD).exists()
    with storage.output_folder(folder, reuse=begun or options.overwrite):
        if options.overwrite:
            for job in jobs:
                store.job_file(folder, job).unlink(missing_ok=True)
        if options.overwrite or not begun:
            store.begin(folder, jobs, summaries)
        else:
            _check_extends(folder, jobs)
            store.match_code(folder, jobs, summaries)
        prepare()
        failed = _run_pending(title, folder, jobs, options, torch)
        doubts = store.doubts(folder, jobs)
        warn_of(doubts, stacklevel=5)  # past contextlib, to the caller of sweep or scorecard
        finished = [(job, stored.result) for job in jobs if (stored := store.read(folder, job))]
        results = JobResults(folder, finished, failed, doubts)
        yield results
        record = {"jobs": [job.name for job in jobs], "summary": results.summary, "failed": failed}
        storage.write_record(folder / store.RECORD, "sweep", record)
    for name, reason in failed.items():
        note(f"failed: {name}: {reason}")
        note(f"  traceback: {store.failure_file(folder, name)}")


def _check_extends(folder: Path, jobs: Sequence[Job]) -> None:
    with storage.damage_report(folder / store.RECORD):
        held = set(storage.read_record(folder / store.RECORD, "sweep")["jobs"])
    if lost := held - {job.name for job in jobs}:
        raise ValueError(
            f"{folder} holds another sweep, with the job {min(lost)}; a sweep can only be "
            f"extended. Choose another folder or pass {option('overwrite', True)}"
        )


def _run_pending(
    title: str, folder: Path, jobs: Sequence[Job], options: RunOptions, torch: bool
) -> dict[str, Failure]:
    """Run and store the unfinished jobs. Returns the reason for each one that failed."""
    pending = [job for job in jobs if store.read(folder, job) is None]
    done, failed = len(jobs) - len(pending), dict[str, Failure]()
    if done:
        note(f"{done} of {len(jobs)} jobs are already done")
    if not pending:
        return failed
    user_code.withdraw()  # workers inherit sys.path, and must not meet others' modules
    if options.scheduler is not None:
        outcomes = executors.run_on_dask(
            run_job, pending, address=options.scheduler, time_limit=options.time_limit
        )
    else:
        workers = options.workers or min(executors.cores(), MAX_WORKERS)
        preload = slow_imports(pending[0], torch)
        outcomes = executors.run_locally(
            run_job, pending, workers=workers, preload=preload, time_limit=options.time_limit
        )
    with progress_bar(title, len(jobs), options.progress) as show, closing(outcomes):
        show(done, None)
        for count, (job, outcome) in enumerate(outcomes, done + 1):
            store.write(folder, job, outcome)
            if isinstance(outcome, Failure):
                failed[job.name] = outcome
            show(count, f"{len(failed)} failed" if failed else None)
    return failed


def slow_imports(job: Job, torch: bool) -> list[str]:
    """The modules that the jobs have in common. torch's optimizers import its compiler."""
    modules = [type(job).__module__]
    if torch or "torch" in sys.modules:
        modules += ["fb_gym.training.session", "torch._dynamo"]
    if "jax" in sys.modules:
        modules += [name for name in _BENEATH_GYMNAX if name in sys.modules]
    return modules
