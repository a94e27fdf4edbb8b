"""A sweep's folder:

- ``sweep.json``: the format version, the jobs' names and, once they have ended, the summary;
- ``summary.csv`` and ``summary.tex``;
- ``jobs/NAME.json``: a finished job's settings, code and evaluation, written last and atomically;
- ``runs/NAME/``: its saved run;
- ``failed/NAME.txt``: a failed job's traceback;
- ``earlier/N/``: the summary and the jobs as they were before the Nth change to the user's code.
"""

import itertools
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fb_gym import storage
from fb_gym.studies.executors import Failure
from fb_gym.studies.sweeps.jobs import Job, Outcome
from fb_gym.terminal import note
from fb_gym.user_code import changed_files

RECORD, CSV, LATEX = "sweep.json", "summary.csv", "summary.tex"


def begin(folder: Path, jobs: Sequence[Job]) -> None:
    """Leave ``folder`` without a summary, until ``jobs`` have ended."""
    record = {"jobs": [job.name for job in jobs], "summary": [], "failed": {}}
    storage.write_record(folder / RECORD, "sweep", record)
    for name in (CSV, LATEX):
        (folder / name).unlink(missing_ok=True)


def job_file(folder: Path, job: Job) -> Path:
    return folder / "jobs" / f"{job.name}.json"


def failure_file(folder: Path, name: str) -> Path:
    return folder / "failed" / f"{name}.txt"


def read(folder: Path, job: Job) -> dict[str, Any] | None:
    """What is stored of a finished job, checked."""
    path = job_file(folder, job)
    if not path.exists():
        return None
    record = storage.read_record(path, "job")
    with storage.damage_report(path):
        code = record.get("code")
        return {
            "evaluation": {name: record["evaluation"][name] for name in ("cost", "rate", "gap")},
            "sampled": record.get("sampled"),
            "warnings": list(record.get("warnings", ())),
            "code": code and {source: dict(code[source]) for source in job.sources},
        }


def write(folder: Path, job: Job, outcome: Outcome | Failure) -> None:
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
    results = {name: value for name, value in vars(outcome).items() if value and name != "files"}
    storage.write_record(path, "job", job.settings() | results)
    failure.unlink(missing_ok=True)


def edits(folder: Path, job: Job) -> list[str]:
    """The user's files that differ from those that made the job's stored result."""
    code = (read(folder, job) or {}).get("code") or {}
    return [name for source, files in code.items() for name in changed_files(source, files)]


def match_code(folder: Path, jobs: Sequence[Job]) -> None:
    """Set aside the results of code that was edited, and bring back those of code as it is now."""
    earlier = sorted((folder / "earlier").glob("*"))
    if stale := {job: names for job in jobs if (names := edits(folder, job))}:
        numbered = (folder / "earlier" / str(number) for number in itertools.count(1))
        shelf = next(path for path in numbered if not path.exists())
        (shelf / "jobs").mkdir(parents=True)
        for name in (RECORD, CSV, LATEX):
            if (folder / name).exists():
                storage.write_bytes(shelf / name, (folder / name).read_bytes())
        begin(folder, jobs)
        for job in stale:
            _copy(job, folder, shelf)
            job_file(folder, job).unlink()
        files = ", ".join(sorted({name for names in stale.values() for name in names}))
        note(f"{files} changed, so the results of {len(stale)} jobs have moved to {shelf}")
    for job, shelf in itertools.product(jobs, earlier):
        if not job_file(folder, job).exists() and read(shelf, job) and not edits(shelf, job):
            _copy(job, shelf, folder)


def warn_of_doubts(folder: Path, jobs: Sequence[Job]) -> None:
    """Say what the stored results of ``jobs`` cannot vouch for."""
    doubts = []
    for job in jobs:
        if (result := read(folder, job)) is None:
            continue
        doubts += [f"{job.algorithm} on {job.scenario_name}: {text}" for text in result["warnings"]]
        if job.sources and result["code"] is None:
            doubts.append(
                f"an earlier fb-gym stored results of {job.algorithm} without a record of its "
                "code; if that has changed since, choose another folder or pass --overwrite"
            )
        elif names := edits(folder, job):
            doubts.append(
                f"results of {job.algorithm} were made by another {', '.join(names)} than is "
                "here now: it was edited during the sweep, or a worker has another version"
            )
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=2)


def _copy(job: Job, source: Path, target: Path) -> None:
    run = Path("runs", job.name)
    if (source / run).exists():
        shutil.rmtree(target / run, ignore_errors=True)
        shutil.copytree(source / run, target / run)
    job_file(target, job).parent.mkdir(exist_ok=True)
    storage.write_bytes(job_file(target, job), job_file(source, job).read_bytes())
