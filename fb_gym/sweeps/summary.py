"""A sweep's summary: a row for each scenario and algorithm, as a table and as a picture."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from fb_gym.comparisons.baselines import baseline_candidates
from fb_gym.comparisons.candidates import pretrained_candidates
from fb_gym.doubts import Doubt, with_codes
from fb_gym.evaluation.costs import evaluate
from fb_gym.evaluation.feasibility import is_feasible
from fb_gym.evaluation.gaps import Figures, gaps
from fb_gym.evaluation.intervals import interquartile_mean
from fb_gym.presentation import plots
from fb_gym.presentation.pictured import Pictured
from fb_gym.presentation.tables import OVERSPENT, Table
from fb_gym.solvers.yardsticks import Reference, yardstick
from fb_gym.sweeps.training import EVALUATION_SEED, Scores, TrainingJob
from fb_gym.training.recipes import SAMPLING_NOTE, Recipe
from fb_gym.units import per_second, three_digits

Row = dict[str, Any]

_BY_THE_SECOND = {"reports_per_second": "reports/s", "kbit_per_second": "kbit/s"}
_LINEAR_GAPS = 1  # percent: the picture's axis is logarithmic beyond this, so gaps may be negative


@dataclass(frozen=True, repr=False)
class Sweep(Pictured):
    """What ``fb_gym.sweep`` returns. It prints as a table, and a notebook adds its picture.

    Attributes:
        summary: a dict for each scenario and algorithm, as in ``summary.csv``. Its ``gap`` is the
            gap in cost. Under a budget that is at the budget's bit price, and ``leakage_gap`` is
            the gap in leakage.
        jobs: the names of all the jobs.
        failed: the reason for each job that failed, by its name.
        warnings: what the figures cannot vouch for, each with a ``code``.
        folder: holds the summary, each job's result and our algorithms' saved runs.
    """

    summary: list[Row]
    jobs: list[str]
    failed: dict[str, str]
    warnings: list[Doubt]
    folder: Path

    def record(self) -> dict[str, Any]:
        """All of it as JSON values."""
        return dict(with_codes(asdict(self) | {"folder": str(self.folder)}))

    def table(self) -> Table:
        """The summary in words, with ``.text()``, ``.html()`` and ``.latex()``."""
        cells = [_cells(row) for row in self.summary]
        header = [t for t in cells[0] if any(row[t] for row in cells)] if cells else ["scenario"]
        rows = [[row[title] for title in header] for row in cells]
        return Table(header, rows, text_columns=3, notes=self._notes())

    def picture(self) -> Figure:
        """Each row's gap with its interval, and the gap of each seed."""
        figure, axes = plots.single(xlabel="gap to the yardstick (%); small dots are seeds")
        figure.set_figheight(1.2 + 0.4 * len(self.summary))
        scenarios = list(dict.fromkeys(row["scenario"] for row in self.summary))
        names = []
        for place, row in enumerate(self.summary):
            colour = f"C{scenarios.index(row['scenario'])}"
            seeds = 100 * np.array(row["gaps"])
            axes.plot(seeds, np.full(len(seeds), place), ".", color=colour, alpha=0.5)
            if interval := row["gap_interval"]:
                axes.plot(100 * np.array(interval), [place, place], color=colour)
            axes.plot(100 * row["gap"], place, "x" if row["infeasible"] else "D", color=colour)
            name = f"{plots.label(row['algorithm'])} on {plots.label(row['scenario'])}"
            names.append(name + "\n(over budget)" * bool(row["infeasible"]))
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_xscale("symlog", linthresh=_LINEAR_GAPS, subs=(2, 5))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(ticker.StrMethodFormatter("{x:g}"))
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        return figure

    def _notes(self) -> list[str]:
        algorithms: dict[str, dict[str, None]] = {}
        for row in self.summary:
            if row.get("note"):
                algorithms.setdefault(row["note"], {})[row["algorithm"]] = None
        notes = [f"{', '.join(names)}: {text}." for text, names in algorithms.items()]
        if any(row["steps"] is None for row in self.summary):
            notes.append("own: the function chose its own steps. One that takes steps= is told.")
        if any(row["budget"] is not None for row in self.summary):
            notes.append(
                "Cost and gap are at the bit price at which the budget is met. The leakage gap is "
                "to the least leakage within it, and means nothing for a row that overspent."
            )
        if self.failed:
            notes.append(f"{len(self.failed)} of {len(self.jobs)} jobs failed, and are left out.")
        return [*notes, "Figures are interquartile means over seeds, with a bootstrap interval."]

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html() + (self._image_tag("gaps") if self.summary else "")

    def _repr_png_(self) -> bytes | None:  # type: ignore[override]
        return self._png if self.summary else None


def _cells(row: Row) -> dict[str, str]:
    """A row in words, by the titles of the columns. A cell that does not apply is empty."""

    def percent(name: str) -> str:
        return f"{row[name]:.2%}" if name in row else ""

    ends, seeds = row["gap_interval"], len(row["seeds"])
    rate = "" if row["budget"] is None else f"{row['rate']:.3g}"
    if row["infeasible"]:
        rate += f", {OVERSPENT} in {row['infeasible']} of {seeds}"
    return {
        "scenario": row["scenario"],
        "algorithm": row["algorithm"],
        "yardstick": f"{row['yardstick_label']} {row['yardstick_cost']:.4g}",
        "seeds": str(seeds),
        "steps": "own" if row["steps"] is None else f"{row['steps']:,}",
        "cost": f"{row['cost']:#.4g}",
        "gap": percent("gap"),
        "95% interval": f"{ends[0]:.2%} to {ends[1]:.2%}" if ends else "",
        "worst seed": f"{max(row['gaps']):.2%}",
        "to best known": percent("best_known_gap"),
        "sampled": percent("sampled_gap"),
        "leakage gap": percent("leakage_gap"),
        "bits a slot": rate,
        "SGCS": f"{row['sgcs']:.3f}" if "sgcs" in row else "",
        **{title: three_digits(row[x]) if x in row else "" for x, title in _BY_THE_SECOND.items()},
    }


def summarise(results: Sequence[tuple[TrainingJob, Scores]]) -> list[Row]:
    """A row for each scenario and algorithm among the finished jobs."""
    groups: dict[tuple[str, str], list[tuple[TrainingJob, Scores]]] = {}
    for job, scores in results:
        groups.setdefault((job.problem, job.learner), []).append((job, scores))
    one_job = {job.problem: job for job, _ in results}
    references = {scenario: _references(job) for scenario, job in one_job.items()}
    return [_row(group, references[scenario]) for (scenario, _), group in groups.items()]


def _references(job: TrainingJob) -> dict[str, Reference]:
    """What the gaps on ``job``'s scenario are taken to, by their names."""

    def best_known() -> Reference:
        ours = [*pretrained_candidates(job.scored), *baseline_candidates(job.fitted, job.budget, 0)]
        costs = {x.name: evaluate(x.policy, job.scored, EVALUATION_SEED).cost for x in ours}
        return Reference.best_known(*min(costs.items(), key=lambda item: item[1]))

    return yardstick(job.scored).references(best_known)


def _row(group: Sequence[tuple[TrainingJob, Scores]], references: dict[str, Reference]) -> Row:
    reference, best = references["gap"], references.get("best_known_gap")
    job, first = group[0]
    evaluations = [scores.evaluation for _, scores in group]
    by_seed = _gaps(evaluations, reference)
    row: Row = {"scenario": job.problem, "algorithm": job.learner}
    row |= {f"yardstick_{name}": value for name, value in asdict(reference).items()}
    for name in ("cost", "rate"):
        row |= interquartile_mean(name, np.array([each[name] for each in evaluations]))
    row |= interquartile_mean("gap", np.array(by_seed))
    row |= {"seeds": [each.seed for each, _ in group], "gaps": by_seed, "steps": job.steps}
    row |= _under_budget(job, evaluations, reference) | _in_units(job, evaluations)
    if best is not None:
        row |= {"best_known_cost": best.cost, "best_known_source": best.source}
        row |= interquartile_mean("best_known_gap", np.array(_gaps(evaluations, best)))
    sampled = [scores.sampled for _, scores in group if scores.sampled]
    if len(sampled) == len(group):
        row |= interquartile_mean("sampled_gap", np.array(_gaps(sampled, reference)))
    if isinstance(job.algorithm, Recipe):
        row["note"] = job.algorithm.note
    elif first.sampled:
        row["note"] = SAMPLING_NOTE
    return row


def _under_budget(
    job: TrainingJob, evaluations: Sequence[dict[str, Any]], reference: Reference
) -> Row:
    """How many seeds overspent, and the gap in leakage."""
    if job.budget is None:
        return {"budget": None, "infeasible": 0}
    kept = [is_feasible(each["rate"], each["rate_interval"], job.budget) for each in evaluations]
    row: Row = {"budget": job.budget, "infeasible": kept.count(False)}
    least = Figures.exact(reference.cost, job.price, job.budget)
    if yardstick(job.scored).has_regret and least.leakage > 0:
        regrets = reference.cost * np.array(_gaps(evaluations, reference))
        own = Figures(None, rate=np.array([each["rate"] for each in evaluations]), regret=regrets)
        row |= interquartile_mean("leakage_gap", gaps(own, least, job.price).of_task.shares)
    return row


def _in_units(job: TrainingJob, evaluations: Sequence[dict[str, Any]]) -> Row:
    """An engineer's figures, where the slot's length is known. Version 0.2 stored none."""
    if job.posed.slot_seconds is None or not all(each.get("sgcs") for each in evaluations):
        return {}
    figures = [each | per_second(each, job.posed.slot_seconds) for each in evaluations]
    row: Row = {}
    for name in ("sgcs", *_BY_THE_SECOND):
        row |= interquartile_mean(name, np.array([each[name] for each in figures]))
    return row


def _gaps(evaluations: Sequence[dict[str, Any]], reference: Reference) -> list[float]:
    """Each seed's gap in cost. Where scoring found one by regret, that is the more precise."""
    costs = np.array([each["cost"] for each in evaluations])
    by_cost = gaps(Figures(costs), Figures(reference.cost)).cost.shares.tolist()
    pairs = zip(evaluations, by_cost, strict=True)
    return [gap if each["gap"] is None else each["gap"] for each, gap in pairs]
