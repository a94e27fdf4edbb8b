"""Sweeps over algorithms, scenarios and seeds. A sweep is a folder:

- ``sweep.json``: the format version, the jobs' names and, once they have ended, the summary;
- ``jobs/NAME.json``: a finished job's settings and evaluation, written last and atomically;
- ``runs/NAME/``: its saved run;
- ``summary.csv`` and ``summary.tex``.

A job counts as done when its file exists, so a sweep can be killed at any moment and run again.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import storage
from fb_gym.evaluation.costs import evaluate
from fb_gym.evaluation.intervals import interquartile_mean
from fb_gym.evaluation.yardsticks import Yardstick, best_known, computed_yardstick
from fb_gym.studies.comparisons.baselines import baseline_candidates
from fb_gym.studies.comparisons.candidates import pretrained_candidates
from fb_gym.studies.executors import Finished
from fb_gym.studies.sweeps.jobs import EVALUATION_SEED, Job, Outcome
from fb_gym.studies.tables import Table, to_csv
from fb_gym.terminal import note, progress_bar

RECORD = "sweep.json"


def sweep(
    jobs: Sequence[Job],
    folder: Path,
    execute: Callable[[Sequence[Job]], Finished[Job, Outcome]],
    overwrite: bool,
) -> dict[str, Any]:
    """Run the jobs that ``folder`` does not hold yet, and return the record with its summary."""
    names = [job.name for job in jobs]
    begun = (folder / RECORD).exists()
    with storage.output_folder(folder, reuse=begun or overwrite):
        if begun and not overwrite:
            with storage.damage_report(folder / RECORD):
                lost = set(storage.read_record(folder / RECORD, "sweep")["jobs"]) - set(names)
            if lost:
                raise ValueError(
                    f"{folder} holds another sweep, with the job {min(lost)}; a sweep can only be "
                    "extended. Choose another folder or pass --overwrite"
                )
        if overwrite:
            for job in jobs:
                _job_file(folder, job).unlink(missing_ok=True)
        if overwrite or not begun:
            storage.write_record(
                folder / RECORD, "sweep", {"jobs": names, "summary": [], "failed": {}}
            )
        done = {job.name: result for job in jobs if (result := _stored_evaluation(folder, job))}
        if done:
            note(f"{len(done)} of {len(jobs)} jobs are already done")
        failed = {}
        if pending := [job for job in jobs if job.name not in done]:
            with progress_bar("sweep", len(jobs), True) as show, closing(execute(pending)) as ended:
                show(len(done), None)
                for job, outcome in ended:
                    if isinstance(outcome, str):
                        failed[job.name] = outcome
                    else:
                        _store(folder, job, outcome)
                        done[job.name] = outcome.evaluation
                    show(len(done) + len(failed), f"{len(failed)} failed" if failed else None)
        summary = _summarise(jobs, done)
        record = {"jobs": names, "summary": summary, "failed": failed}
        storage.write_text(folder / "summary.csv", to_csv(summary))
        storage.write_text(folder / "summary.tex", summary_table(record).latex())
        storage.write_record(folder / RECORD, "sweep", record)
        return record


def summary_table(record: dict[str, Any]) -> Table:
    def interval(row: dict[str, Any]) -> str:
        ends = row["gap_interval"]
        return f"{ends[0]:.2%} to {ends[1]:.2%}" if ends else ""

    header = [
        "scenario",
        "algorithm",
        "yardstick",
        "seeds",
        "cost",
        "gap",
        "95% interval",
        "worst seed",
    ]
    rows = [
        [
            row["scenario"],
            row["algorithm"],
            f"{row['yardstick_label']} {row['yardstick_cost']:.4g}",
            str(len(row["seeds"])),
            f"{row['cost']:#.4g}",
            f"{row['gap']:.2%}",
            interval(row),
            f"{max(row['gaps']):.2%}",
        ]
        for row in record["summary"]
    ]
    return Table(header, rows, text_columns=3)


def _job_file(folder: Path, job: Job) -> Path:
    return folder / "jobs" / f"{job.name}.json"


def _stored_evaluation(folder: Path, job: Job) -> dict[str, Any] | None:
    path = _job_file(folder, job)
    if not path.exists():
        return None
    record = storage.read_record(path, "job")
    with storage.damage_report(path):
        return {name: record["evaluation"][name] for name in ("cost", "rate", "gap")}


def _store(folder: Path, job: Job, outcome: Outcome) -> None:
    run = folder / "runs" / job.name
    for name, data in outcome.files.items():
        (run / name).parent.mkdir(parents=True, exist_ok=True)
        storage.write_bytes(run / name, data)
    path = _job_file(folder, job)
    path.parent.mkdir(exist_ok=True)
    storage.write_record(path, "job", job.settings() | {"evaluation": outcome.evaluation})


def _yardstick(job: Job) -> Yardstick:
    if computed := computed_yardstick(job.scored):
        return computed
    known = [*pretrained_candidates(job.scored), *baseline_candidates(job.fitted, job.budget, 0)]
    return best_known({e.name: evaluate(e.policy, job.scored, EVALUATION_SEED).cost for e in known})


def _summarise(jobs: Sequence[Job], done: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    groups: dict[tuple[str, str], list[Job]] = {}
    for job in jobs:
        if job.name in done:
            groups.setdefault((job.scenario_name, job.algorithm), []).append(job)
    yardsticks: dict[str, Yardstick] = {}
    summary = []
    for (scenario, algorithm), group in groups.items():
        yardstick = yardsticks[scenario] = yardsticks.get(scenario) or _yardstick(group[0])
        results = [done[job.name] for job in group]
        gaps = [r["cost"] / yardstick.cost - 1 if r["gap"] is None else r["gap"] for r in results]
        row: dict[str, Any] = {"scenario": scenario, "algorithm": algorithm}
        row |= {f"yardstick_{name}": value for name, value in asdict(yardstick).items()}
        for name in ("cost", "rate"):
            row |= interquartile_mean(name, np.array([result[name] for result in results]))
        row |= interquartile_mean("gap", np.array(gaps))
        summary.append(row | {"seeds": [job.seed for job in group], "gaps": gaps})
    return summary
