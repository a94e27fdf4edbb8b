"""What a card's jobs leave behind as they run, so that a crash loses no report and no step.

Until a job has finished, ``attempts/NAME/N/`` holds its Nth attempt: the counters of its steps, its
run so far, and which call and which code made it. ``attempts/plan.json`` lists the runs that are
due, and is removed once the card has been written.
"""

import contextlib
import itertools
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fb_gym import storage
from fb_gym.doubts import Doubt
from fb_gym.scorecards.curves import CARD_FILE, LearningCurve, read_runs
from fb_gym.simulation import counting
from fb_gym.sweeps import folder as store
from fb_gym.sweeps.code import Code

FOLDER = "attempts"
_PLAN, _ORIGIN = Path(FOLDER, "plan.json"), "origin.json"


class Attempt(NamedTuple):
    """One go at a job, as far as it came, and the ``call`` of ``scorecard`` that made it."""

    call: str
    run: LearningCurve


def new_folder(place: Path) -> Path:
    """A folder for one more attempt, within a job's ``place``."""
    numbered = (place / str(number) for number in itertools.count(1))
    folder = next(path for path in numbered if not path.exists())
    folder.mkdir(parents=True)
    return folder


def note_origin(folder: Path, call: str, code: Code) -> None:
    """Record which call makes the attempt in ``folder``, and with which code."""
    storage.write_record(folder / _ORIGIN, "job", {"call": call, "code": code.fingerprints()})


def made_at(place: Path, code: Code | None = None) -> list[Attempt]:
    """The attempts in a job's ``place``, in order; with ``code``, none from before an edit."""
    attempts = []
    for file in sorted(place.glob(f"*/{CARD_FILE}"), key=lambda file: int(file.parent.name)):
        origin = storage.read_record(file.with_name(_ORIGIN), "job")
        if code is None or not code.edits(origin["code"]):
            (run,) = read_runs(file)
            steps = max(run.steps, counting.total(str(file.parent)).steps)
            attempts.append(Attempt(origin["call"], replace(run, steps=steps)))
    return attempts


def furthest(attempts: Sequence[Attempt]) -> LearningCurve | None:
    """The run of the latest attempt that made the most reports."""
    return max((run for _, run in reversed(attempts)), key=lambda x: len(x.points), default=None)


def joined(attempts: Sequence[Attempt]) -> LearningCurve:
    """The last attempt's run, after the steps and the reports of those that it may have resumed.

    A retry within one call always counts them. A later call may begin anew, as after Ctrl-C. It is
    taken to have done so if no earlier attempt took more steps, and all together are too many.
    """
    whole, most = attempts[0].run, 0
    for before, (call, run) in itertools.pairwise(attempts):
        earlier, most = whole.steps, max(most, before.run.steps)
        anew = call != before.call and run.steps >= most and earlier + run.steps > run.allowed_steps
        if not (anew or run.declared or earlier == 0):
            seconds = whole.cpu_seconds
            later = (
                replace(point, steps=earlier + point.steps, cpu_seconds=seconds + point.cpu_seconds)
                for point in run.points
            )
            run = replace(
                run,
                steps=earlier + run.steps,
                cpu_seconds=seconds + run.cpu_seconds,
                points=(*whole.points, *later),
            )
        whole = replace(run, warnings=run.warnings + _retried(earlier, anew, run.declared))
    return whole


def _retried(steps: int, anew: bool, declared: bool) -> tuple[Doubt, ...]:
    fate = "they count too, since it may have resumed from a checkpoint"
    if declared:
        fate = "its declared steps must include them, if it resumed from a checkpoint"
    elif anew:
        fate = "it seems to have begun anew, so they do not count; if it resumed, declare them"
    text = f"it took {steps:,} steps before a retry, and {fate}"
    return (Doubt("retried", text),) if steps else ()


def write_plan(folder: Path, runs: Mapping[str, LearningCurve], afresh: bool) -> None:
    """Note the ``runs`` that are due, by their jobs' names. ``afresh`` forgets their attempts."""
    _forget(folder, runs if afresh else ())
    (folder / FOLDER).mkdir(exist_ok=True)
    plan = {"jobs": list(runs), "runs": [run.to_json() for run in runs.values()]}
    storage.write_record(folder / _PLAN, "scorecard", plan)


def tidy(folder: Path, finished: Sequence[str]) -> None:
    """Remove the plan, and the attempts of the ``finished`` jobs."""
    (folder / _PLAN).unlink()
    _forget(folder, finished)
    with contextlib.suppress(OSError):  # it stays if a job has failed
        (folder / FOLDER).rmdir()


def _forget(folder: Path, jobs: Iterable[str]) -> None:
    for name in jobs:
        shutil.rmtree(folder / FOLDER / name, ignore_errors=True)


def opened(path: Path) -> list[LearningCurve]:
    """The runs of a stored card, or of the folder of one that was interrupted or is under way."""
    if (path / _PLAN).exists():
        due = zip(_jobs(path / _PLAN, "scorecard"), read_runs(path / _PLAN), strict=True)
        return [_as_it_stands(path, name, run) for name, run in due]
    if (path / CARD_FILE).exists() or not (path / store.RECORD).exists():
        return read_runs(path)
    # Without a plan, only the number of the missing jobs is known.
    names = _jobs(path / store.RECORD, "sweep")
    runs = [run for name in names if (run := _finished(path, name))]
    if not runs:
        raise ValueError(f"{path} was interrupted before any job ended; run its command again")
    text = f"its card was interrupted, and {len(names) - len(runs)} unfinished jobs are left out"
    return [replace(run, warnings=(*run.warnings, Doubt("unfinished", text))) for run in runs]


def _jobs(file: Path, kind: str) -> list[str]:
    record = storage.read_record(file, kind)
    with storage.damage_report(file):
        return [Path(name).name for name in record["jobs"]]


def _finished(folder: Path, name: str) -> LearningCurve | None:
    file = store.job_file(folder, name)
    if not file.exists():
        return None
    record = storage.read_record(file, "job")
    with storage.damage_report(file):
        return LearningCurve.from_json(record["run"])


def _as_it_stands(folder: Path, name: str, due: LearningCurve) -> LearningCurve:
    run = _finished(folder, name)
    if run is None:
        run = furthest(made_at(folder / FOLDER / name)) or due
        reason = store.why_failed(folder, name)
        run = replace(run, failed=reason, unfinished=reason is None)
    return replace(run, settings=due.settings, ours=due.ours)
