"""Sweeps over algorithms, scenarios and seeds.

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
from fb_gym.studies.executors import Failure, Finished
from fb_gym.studies.sweeps import results
from fb_gym.studies.sweeps.jobs import EVALUATION_SEED, Job, Outcome
from fb_gym.studies.sweeps.results import RECORD
from fb_gym.studies.tables import Table, to_csv
from fb_gym.terminal import note, progress_bar, working
from fb_gym.training.recipes import RECIPES, SAMPLING_NOTE
from fb_gym.user_code.folders import Folder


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
                results.job_file(folder, job).unlink(missing_ok=True)
        if overwrite or not begun:
            results.begin(folder, jobs)
        else:
            results.match_code(folder, jobs)
        pending = [job for job in jobs if results.read(folder, job) is None]
        if len(pending) < len(jobs):
            note(f"{len(jobs) - len(pending)} of {len(jobs)} jobs are already done")
        failed: dict[str, str] = {}
        if pending:
            Folder.withdraw()  # workers inherit sys.path, and no job may meet another's modules
            with progress_bar("sweep", len(jobs), True) as show, closing(execute(pending)) as ended:
                show(len(jobs) - len(pending), None)
                for count, (job, outcome) in enumerate(ended, len(jobs) - len(pending) + 1):
                    results.write(folder, job, outcome)
                    if isinstance(outcome, Failure):
                        failed[job.name] = str(outcome)
                    show(count, f"{len(failed)} failed" if failed else None)
        results.warn_of_doubts(folder, jobs)
        with working("finding the yardsticks"):
            summary = _summarise(folder, jobs)
        record = {"jobs": names, "summary": summary, "failed": failed}
        storage.write_text(folder / results.CSV, to_csv(summary))
        storage.write_text(folder / results.LATEX, summary_table(record).latex())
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
    if any("sampled_gap" in row for row in record["summary"]):
        header.append("sampled")
        for cells, row in zip(rows, record["summary"], strict=True):
            cells.append(f"{row['sampled_gap']:.2%}" if "sampled_gap" in row else "")
    named: dict[str, list[str]] = {}
    for algorithm, text in {row["algorithm"]: row.get("note") for row in record["summary"]}.items():
        if text:
            named.setdefault(text, []).append(algorithm)
    notes = [f"{', '.join(algorithms)}: {text}." for text, algorithms in named.items()]
    return Table(header, rows, text_columns=3, notes=notes)


def _yardstick(job: Job) -> Yardstick:
    if computed := computed_yardstick(job.scored):
        return computed
    known = [*pretrained_candidates(job.scored), *baseline_candidates(job.fitted, job.budget, 0)]
    return best_known({e.name: evaluate(e.policy, job.scored, EVALUATION_SEED).cost for e in known})


def _summarise(folder: Path, jobs: Sequence[Job]) -> list[dict[str, Any]]:
    groups: dict[tuple[str, str], list[tuple[Job, dict[str, Any]]]] = {}
    for job in jobs:
        if result := results.read(folder, job):
            groups.setdefault((job.scenario_name, job.algorithm), []).append((job, result))
    yardsticks: dict[str, Yardstick] = {}
    summary = []
    for (scenario, algorithm), group in groups.items():
        yardstick = yardsticks[scenario] = yardsticks.get(scenario) or _yardstick(group[0][0])
        scores = [result["evaluation"] for _, result in group]
        gaps = _gaps(scores, yardstick)
        row: dict[str, Any] = {"scenario": scenario, "algorithm": algorithm}
        row |= {f"yardstick_{name}": value for name, value in asdict(yardstick).items()}
        for name in ("cost", "rate"):
            row |= interquartile_mean(name, np.array([score[name] for score in scores]))
        row |= interquartile_mean("gap", np.array(gaps))
        row |= {"seeds": [job.seed for job, _ in group], "gaps": gaps}
        if all(sampled := [result["sampled"] for _, result in group]):
            row |= interquartile_mean("sampled_gap", np.array(_gaps(sampled, yardstick)))
        if algorithm in RECIPES:
            row["note"] = RECIPES[algorithm].note
        elif all(sampled):
            row["note"] = SAMPLING_NOTE
        summary.append(row)
    return summary


def _gaps(scores: Sequence[dict[str, Any]], yardstick: Yardstick) -> list[float]:
    return [s["cost"] / yardstick.cost - 1 if s["gap"] is None else s["gap"] for s in scores]
