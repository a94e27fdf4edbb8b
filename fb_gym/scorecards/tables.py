"""A card's three tables: the ranking, the short one of learners by tasks, and the long one."""

from collections.abc import Callable, Sequence

from fb_gym.evaluation.intervals import Interval
from fb_gym.presentation.tables import Table, short_count
from fb_gym.scorecards import wording
from fb_gym.scorecards.curves import GRACE, PARTS
from fb_gym.scorecards.summary import FAULTS, GOALS, Row
from fb_gym.scorecards.wording import marks, percent, step_marks

_SHORT_NAMES = {
    "representation": "repr.",
    "generalisation": "gener.",
    "adaptation": "adapt.",
    "constraint": "constr.",
    "planning": "plan.",
}
_ZERO = (
    f"A run scores 0 if it failed, timed out, overran its steps by over {GRACE:.0%}, was over its "
    "budget or is unfinished, as does a task that was declined or not run."
)
_CAUSES = (
    "Late, early and size add up to the gap of the runs that ended: what was lost by waiting, by "
    "sending too soon, and by the size sent. Discount alone: the gap of the best policy for the γ "
    "of report(agent, env, discount=γ)."
)


def ranking(overall: Sequence[Row], summary: Sequence[Row]) -> Table:
    """The overall scores, and the chance that each learner improves on the next and on General."""
    general = next((x["learner"] for x in overall if x["stored"] and x["ours"] == "general"), None)

    def chance(row: Row, rival: str | None) -> str:
        pair = row["improves_on"].get(rival)
        return _bracketed(pair["probability"], pair["interval"], 2) if pair else ""

    below = [row["learner"] for row in overall[1:]] + [None]
    cells = [
        [
            row["learner"],
            _bracketed(row["score"], row["interval"], 3),
            f"{row['iqm']:.3f}",
            chance(row, next_best),
            *[chance(row, general)] * bool(general),
        ]
        for row, next_best in zip(overall, below, strict=True)
    ]
    notes = [
        "A run scores 1/(1 + gap). Score: the mean over tasks and seeds. IQM: the mean of the "
        "middle half of all runs. Beats: the chance that a run scores more on a task. Brackets are "
        "95% intervals, which need several seeds.",
        *_caveats(overall, summary),
    ]
    header = ["learner", "score", "IQM", "beats the next", *["beats General"] * bool(general)]
    return Table(header, cells, notes=notes)


def short(overall: Sequence[Row], summary: Sequence[Row], alone: bool = True) -> Table:
    """Each learner's final gap on each task. ``alone`` adds what the ranking would have said."""
    tasks = list(dict.fromkeys(row["task"] for row in summary))
    rows = {(row["learner"], row["task"]): row for row in summary}

    def gap(row: Row | None) -> str:
        if row is None:
            return ""
        shown = "∞" if row["ranked_gap"] is None else percent(row["ranked_gap"])
        return shown + "*" * bool(row["faulty"])

    cells = [
        [
            row["learner"],
            *[_bracketed(row["score"], row["interval"], 3)] * alone,
            *(gap(rows.get((row["learner"], task))) for task in tasks),
        ]
        for row in overall
    ]
    shortened = [task for task in tasks if task in _SHORT_NAMES]
    notes = [
        "Score: the mean of 1/(1 + gap) over tasks and seeds, with its 95% interval if there are "
        "several seeds. "
        * alone
        + "Each task has the final gap to the optimum, as an interquartile mean over seeds."
        + (f" Shortened: {wording.listed(shortened)}." if shortened else ""),
        *["*: a run that scores 0 counts as an infinite gap."]
        * any(row["faulty"] for row in summary),
        *(_caveats(overall, summary) if alone else ()),
    ]
    header = ["learner", *["score"] * alone, *(_SHORT_NAMES.get(task, task) for task in tasks)]
    return Table(header, cells, notes=[" ".join(notes)] if alone else notes)


def _caveats(overall: Sequence[Row], summary: Sequence[Row]) -> list[str]:
    """All that a reader must know before trusting the order of the learners."""
    unequal, remarks = wording.unequal_steps(summary), []
    for row in overall:
        said = marks(row) + step_marks(row)
        said += [f"not run on {row['tasks_not_run']} of the tasks"] * bool(row["tasks_not_run"])
        said += [f"allowed {short_count(row['allowed_steps'])} steps"] * bool(
            unequal and not row["stored"]
        )
        remarks += [f"{row['learner']}: {'; '.join(said)}."] * bool(said)
    zeros = any(row[name] for row in overall for name in (*FAULTS, "tasks_not_run"))
    return [*[_ZERO] * zeros, *remarks, *unequal, *wording.tuning(overall)]


def _bracketed(figure: float, interval: Interval | None, digits: int) -> str:
    ends = " ({:.{n}f}–{:.{n}f})".format(*interval, n=digits) if interval else ""
    return f"{figure:.{digits}f}{ends}"


def long(summary: Sequence[Row]) -> Table:
    """A row for each task and learner, with why it fell short."""

    def seconds(value: float) -> str:
        return f"{value:,.{int(value < 10)}f}"

    header = ["task", "learner", "seeds", "steps", "final gap", "steps to 5%", "steps to 1%"]
    header += ["CPU seconds", "score", *PARTS, "discount alone", "remarks"]
    cells = [
        [
            row["task"],
            row["learner"],
            str(row["runs"]),
            short_count(row["steps"]) if row["seeds"] else "",
            _over_seeds(row, "ranked_gap", percent, "∞"),
            *(_over_seeds(row, name, short_count, "never") for name in GOALS),
            _over_seeds(row, "cpu_seconds", seconds),
            f"{row['score']:.3f}",
            *_causes(row),
            _remarks(row),
        ]
        for row in summary
    ]
    return Table(header, cells, text_columns=2, notes=_long_notes(summary))


def causes(summary: Sequence[Row]) -> Table:
    """Why the user's learners fell short on each task."""
    cells = [
        [
            row["task"],
            row["learner"],
            percent(row["gap"]) + "*" * bool(row["faulty"]),
            *_causes(row),
        ]
        for row in summary
        if not row["stored"] and row["seeds"]
    ]
    return Table(["task", "learner", "gap", *PARTS, "discount alone"], cells, 2, [_CAUSES])


def _causes(row: Row) -> list[str]:
    *parts, alone = ("" if row[x] is None else percent(row[x]) for x in (*PARTS, "discount_gap"))
    return [*parts, alone and f"{alone} at γ = {row['discount']:.4g}"]


def _over_seeds(row: Row, name: str, form: Callable[[float], str], endless: str = "") -> str:
    if not row["seeds"]:
        return ""
    figures = row[name], *(row[f"{name}_interval"] or ())
    mean, *ends = (endless if figure is None else form(figure) for figure in figures)
    return mean + (f" ({ends[0]} to {ends[1]})" if len(set(ends)) > 1 else "")


def _remarks(row: Row) -> str:
    said = marks(row)
    if row["reason"]:
        said[-1] += f": {row['reason']}"
    if row["infeasible"]:
        said[0] += f", at {row['overspent_rate']:.3g} bits a slot"
    if row["faulty"] and row["seeds"]:
        said.append(f"as measured: {percent(row['gap'])}")
    if row["beyond_gap"] is not None:
        said.append(f"beyond: {_over_seeds(row, 'beyond_gap', percent)}")
    return "; ".join(said + step_marks(row))


def _long_notes(summary: Sequence[Row]) -> list[str]:
    notes = [
        "Figures are interquartile means over seeds, with 95% bootstrap intervals, and the score "
        "is the mean. A gap is the excess over the task's optimum, or on adaptation over a bound. "
        "A goal is reached once the curve stays there.",
        _CAUSES,
    ]
    if any(row["faulty"] for row in summary):
        notes.append(f"{_ZERO} It counts as an infinite gap, and reaches no goal.")
    if any(row["beyond_gap"] is not None for row in summary):
        notes.append("beyond: the gap on Dopplers outside the range that was trained on.")
    if stored := sorted({row["learner"] for row in summary if row["stored"]}):
        notes.append(f"Stored with fb-gym, with another machine's CPU times: {', '.join(stored)}.")
    return notes + wording.unequal_steps(summary) + wording.tuning(summary)
