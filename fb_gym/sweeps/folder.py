"""A sweep's folder:

- ``sweep.json``: the format version, the jobs' names and, once they have ended, the summary;
- the summary's other files, such as ``summary.csv``;
- ``jobs/NAME.json``: a finished job's settings, code and results, written last and atomically;
- ``runs/NAME/``: its saved run;
- ``failed/NAME.txt``: a failed job's traceback;
- ``earlier/N/``: the summary and the jobs as they were before the Nth change to the user's code.
"""

import itertools
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fb_gym import storage
from fb_gym.doubts import Doubt
from fb_gym.sweeps.code import Fingerprints
from fb_gym.sweeps.jobs import Job, Outcome, grouped_warnings
from fb_gym.terminal import note, option
from fb_gym.workers.executors import Failure

RECORD = "sweep.json"


class Stored(NamedTuple):
    """A finished job. ``code`` is ``None`` where it was stored without fingerprints."""

    result: Any
    warnings: list[Doubt]
    code: Fingerprints | None


def begin(folder: Path, jobs: Sequence[Job], summaries: Sequence[str]) -> None:
    """Leave ``folder`` without the files ``summaries``, until ``jobs`` have ended."""
    record = {"jobs": [job.name for job in jobs], "summary": [], "failed": {}}
    storage.write_record(folder / RECORD, "sweep", record)
    for name in summaries:
        (folder / name).unlink(missing_ok=True)


def job_file(folder: Path, job: Job | str) -> Path:
    return folder / "jobs" / f"{job}.json"


def failure_file(folder: Path, name: str) -> Path:
    return folder / "failed" / f"{name}.txt"


def why_failed(folder: Path, name: str) -> str | None:
    """The last line of a job's traceback, if it has failed."""
    file = failure_file(folder, name)
    lines = file.read_text("utf-8", "replace").strip().splitlines() if file.exists() else []
    return lines[-1] if lines else None


def read(folder: Path, job: Job) -> Stored | None:
    """What is stored of a job, checked, or ``None`` if it has not finished."""
    path = job_file(folder, job)
    if not path.exists():
        return None
    record = storage.read_record(path, "job")
    with storage.damage_report(path):
        code = {source: dict(files) for source, files in record.get("code", {}).items()}
        return Stored(job.result(record), list(record.get("warnings", ())), code or None)


def write(folder: Path, job: Job, outcome: Outcome | Failure) -> None:
    """Store how a job ended."""
    failure = failure_file(folder, job.name)
    if isinstance(outcome, Failure):
        failure.parent.mkdir(exist_ok=True)
        storage.write_text(failure, outcome.traceback)
        return
    run = folder / "runs" / job.name
    shutil.rmtree(run, ignore_errors=True)
    for name, data in outcome.files.items():
        (run / name).parent.mkdir(parents=True, exist_ok=True)
        storage.write_bytes(run / name, data)
    path = job_file(folder, job)
    path.parent.mkdir(exist_ok=True)
    remarks = {"warnings": outcome.warnings, "code": outcome.code}
    given = {name: value for name, value in (outcome.results | remarks).items() if value}
    storage.write_record(path, "job", job.settings() | given)
    failure.unlink(missing_ok=True)


def edits(folder: Path, job: Job) -> list[str]:
    """The user's files and objects that differ from those that made the job's stored result."""
    stored = read(folder, job)
    return job.code.edits(stored.code) if stored and stored.code else []


def match_code(folder: Path, jobs: Sequence[Job], summaries: Sequence[str]) -> None:
    """Set aside the results of code that was edited, and bring back those of code as it is now."""
    earlier = sorted((folder / "earlier").glob("*"))
    if stale := [(job, names) for job in jobs if (names := edits(folder, job))]:
        numbered = (folder / "earlier" / str(number) for number in itertools.count(1))
        shelf = next(path for path in numbered if not path.exists())
        (shelf / "jobs").mkdir(parents=True)
        for name in (RECORD, *summaries):
            if (folder / name).exists():
                storage.write_bytes(shelf / name, (folder / name).read_bytes())
        begin(folder, jobs, summaries)
        for job, _ in stale:
            _copy(job, folder, shelf)
            job_file(folder, job).unlink()
        files = ", ".join(sorted({name for _, names in stale for name in names}))
        note(f"{files} changed, so the results of {len(stale)} jobs have moved to {shelf}")
    for job, shelf in itertools.product(jobs, earlier):
        if not job_file(folder, job).exists() and read(shelf, job) and not edits(shelf, job):
            _copy(job, shelf, folder)


def doubts(folder: Path, jobs: Sequence[Job]) -> list[Doubt]:
    """What the stored results of ``jobs`` cannot vouch for."""
    warned, found = [], []
    for job in jobs:
        if (stored := read(folder, job)) is None:
            continue
        warned += [(job.learner, job.problem, text) for text in stored.warnings]
        if job.code and stored.code is None:
            found.append(
                Doubt(
                    "code-unknown",
                    f"an earlier fb-gym stored results of {job.learner} without a record of its "
                    "code; if that has changed since, choose another folder or pass "
                    f"{option('overwrite', True)}",
                )
            )
        elif stored.code and (names := job.code.edits(stored.code)):
            found.append(
                Doubt(
                    "code-changed",
                    f"results of {job.learner} were made by another {', '.join(names)} than is "
                    "here now: it was edited during the sweep, or a worker has another version",
                )
            )
    return grouped_warnings(warned) + list(dict.fromkeys(found))


def _copy(job: Job, source: Path, target: Path) -> None:
    run = Path("runs", job.name)
    if (source / run).exists():
        shutil.rmtree(target / run, ignore_errors=True)
        shutil.copytree(source / run, target / run)
    job_file(target, job).parent.mkdir(exist_ok=True)
    storage.write_bytes(job_file(target, job), job_file(source, job).read_bytes())
