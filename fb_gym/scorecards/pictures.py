"""The card's pictures: the curves of each task, the profile, and the overview of final gaps."""

import itertools
import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from fb_gym.presentation import plots
from fb_gym.presentation.tables import short_count
from fb_gym.scorecards import summary, wording
from fb_gym.scorecards.curves import LearningCurve
from fb_gym.scorecards.overall import scores_of
from fb_gym.scorecards.summary import Row
from fb_gym.scorecards.tasks import TASKS
from fb_gym.terminal import printable

# The ends of a gap axis. Below the first, scoring's noise takes over; above the second, nothing
# has been learnt. Gaps outside are drawn at the ends.
LEAST_GAP, MOST_GAP = 0.001, 30.0

_GAP_TICKS = [0.1, 1, 5, 100, 1000], ["0.1%", "1%", "5%", "100%", "1000%"]
_PANELS_ACROSS = 3
_MOST_STEPS_DRAWN = 100  # of a curve: a panel is only some 400 pixels wide
_CROWDED_SPAN = 20  # over a wider range of steps, a panel has room only for the powers of ten
_STRONG = ("#000000", "#d6249f", "#0b3d91", "#8c510a", "#00695c", "#b2182b")  # the user's learners
_PALE = ("#e69f00", "#56b4e9", "#009e73", "#d55e00", "#9467bd", "#7f7f7f")  # the stored baselines
_COLOURED_GAPS = (0.003, 3.0)  # in the overview, from solved to hopeless


def curves(
    runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve], rows: Sequence[Row]
) -> Figure:
    """A panel for each task: gap against steps, with ``runs`` over the ``baselines``."""
    styles = _all_styles(runs, baselines)
    groups = summary.grouped([*baselines, *runs])
    tasks = summary.tasks_of([*baselines, *runs])
    across = min(len(tasks), _PANELS_ACROSS)
    down = math.ceil(len(tasks) / across)
    legend_rows = math.ceil(len(styles) / (2 * across))
    size = max(3.7 * across, 6), 3.1 * down + 0.3 * legend_rows + (across == 1)
    figure = Figure(figsize=size, layout="constrained")
    for number, task in enumerate(tasks):
        axes = figure.add_subplot(down, across, number + 1)
        _draw_task(axes, task, {name: groups.get((task, name), []) for name in styles}, styles)
        _name_faults(axes, [row for row in rows if row["task"] == task])
    handles = [Line2D([], [], label=plots.label(name), **style) for name, style in styles.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=2 * across, frameon=False)
    return _with_footnote(figure, rows)


def _name_faults(axes: Axes, rows: Sequence[Row]) -> None:
    lines = [f"{plots.label(x['learner'])}: {mark}" for x in rows for mark in wording.marks(x)]
    if any(line.get_marker() == "x" for line in axes.lines):
        lines.append("×: counts as infinite")
    axes.text(0.03, 0.03, "\n".join(lines), transform=axes.transAxes, fontsize="small")


def _all_styles(
    runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve]
) -> dict[str, dict[str, Any]]:
    return _styles(baselines, _PALE, 1.3) | _styles(runs, _STRONG, 2.4)


def _styles(
    runs: Sequence[LearningCurve], colours: Sequence[str], width: float
) -> dict[str, dict[str, Any]]:
    looks = itertools.cycle(itertools.product(("-", "--", ":"), colours))
    return {
        learner: {"color": colour, "linestyle": dashes, "linewidth": width}
        for learner, (dashes, colour) in zip(
            dict.fromkeys(run.learner for run in runs), looks, strict=False
        )
    }


def _draw_task(
    axes: Axes,
    task: str,
    learners: dict[str, list[LearningCurve]],
    styles: dict[str, dict[str, Any]],
) -> None:
    runs = [run for seeds in learners.values() for run in seeds]
    reported = [steps for run in runs if run.points for steps, _ in summary.ranked_curve(run)]
    last = max([*reported, *(run.allowed_steps for run in runs)])
    first = min([steps for steps in reported if steps] + [last / 4])
    first /= 2 if 0 in reported else 1  # a log axis has no 0, so that is drawn at its left end
    for learner, seeds in learners.items():
        if any(run.points for run in seeds):
            _draw_curve(axes, seeds, first, styles[learner])
    for goal in summary.GOALS.values():
        axes.axhline(100 * goal, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
    known = TASKS.get(task)
    axes.set_title(plots.label(task), loc="left", fontweight="bold", fontsize="medium", pad=17)
    if known:
        axes.text(0, 1.03, known.tests, transform=axes.transAxes, fontsize="small", color="0.3")
    axes.set(xscale="log", yscale="log", xlabel="steps", xlim=(first / 1.2, last * 1.2))
    axes.set(ylabel=f"gap to the {known.yardstick if known else 'yardstick'}")
    axes.set_ylim(100 * LEAST_GAP / 1.3, 100 * MOST_GAP * 1.3)
    plots.plain_ticks(axes.xaxis)
    if last > _CROWDED_SPAN * first:
        axes.xaxis.set_major_locator(ticker.LogLocator())
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda steps, _: short_count(steps)))
    axes.set_yticks(*_GAP_TICKS)
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.spines[["top", "right"]].set_visible(False)


def _draw_curve(
    axes: Axes, seeds: Sequence[LearningCurve], first: float, style: dict[str, Any]
) -> None:
    steps, gaps = band(seeds)
    places = np.maximum(steps, first)
    middle, low, high = 100 * np.clip(gaps, LEAST_GAP, MOST_GAP)
    endless = np.isinf(gaps[0])
    axes.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)
    size = 2 * style["linewidth"]
    axes.plot(places, np.where(endless, np.nan, middle), marker="o", markersize=size, **style)
    if endless.any():
        axes.plot(places[endless], middle[endless], "x", color=style["color"])


def band(seeds: Sequence[LearningCurve]) -> tuple[np.ndarray, np.ndarray]:
    """A learner's curve over ``seeds``, from the step by which each of them has reported.

    Seeds may report at different steps. Each then counts with its latest report.

    Returns:
        The steps, (n,); and the interquartile mean of the gap with the ends of its interval,
        (3, n). The gaps are those of ``ranked_curve``, and infinite for a seed without a report.
    """
    ranked = [np.transpose(summary.ranked_curve(run)) for run in seeds]
    reported = [at for run, (at, _) in zip(seeds, ranked, strict=True) if run.points]
    steps = np.unique(np.concatenate(reported))
    steps = steps[steps >= max(at[0] for at in reported)]
    if len(steps) > _MOST_STEPS_DRAWN:
        places = np.geomspace(1, len(steps), _MOST_STEPS_DRAWN).round().astype(int) - 1
        steps = steps[np.unique(places)]
    latest = [gaps[np.searchsorted(at, steps, "right") - 1] for at, gaps in ranked]
    columns = []
    for gaps in zip(*latest, strict=True):
        mean, interval = summary.over_seeds("gap", gaps).values()
        columns.append(
            [math.inf if gap is None else gap for gap in (mean, *(interval or [mean] * 2))]
        )
    return steps, np.transpose(columns)


def profile(
    runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve], rows: Sequence[Row]
) -> Figure:
    """The share of each learner's runs that end within each gap."""
    styles, gaps = _all_styles(runs, baselines), np.geomspace(LEAST_GAP, MOST_GAP, 400)
    figure, axes = plots.single(xscale="log", xlabel="final gap", ylabel="share of runs within it")
    for learner, scores in scores_of([*baselines, *runs]).items():
        shares = scores.profile(gaps)
        axes.step(100 * gaps, shares, where="post", label=plots.label(learner), **styles[learner])
    axes.set(xlim=(100 * LEAST_GAP, 100 * MOST_GAP), ylim=(-0.02, 1.02))
    axes.set_xticks(*_GAP_TICKS)
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set_title("Higher is better. A run that scores 0 is within no gap", fontsize="medium")
    figure.legend(loc="outside right upper", frameon=False)
    figure.set_figwidth(9)
    return _with_footnote(figure, rows)


def overview(overall: Sequence[Row], rows: Sequence[Row]) -> Figure:
    """Each learner's score, and its final gap on each task, as a grid with the best on top."""
    learners = [row["learner"] for row in overall]
    tasks = list(dict.fromkeys(row["task"] for row in rows))
    names = [_row_title([row for row in rows if row["learner"] == name]) for name in learners]
    longest = max(len(line) for name in names for line in name.splitlines())
    width = max(0.98 * len(tasks) + 0.09 * longest + 1.6, 6)
    figure = Figure(figsize=(width, 0.55 * len(learners) + 0.9), layout="constrained")
    axes = figure.subplots()
    for row in rows:
        _draw_cell(axes, row, tasks.index(row["task"]), learners.index(row["learner"]))
    for y, row in enumerate(overall):
        interval = "{:.3f}–{:.3f}".format(*row["interval"]) if row["interval"] else ""
        _write_cell(axes, -1, y, f"{row['score']:.3f}", interval, "black")
    axes.set(xlim=(-1.5, len(tasks) - 0.5), ylim=(len(learners) - 0.5, -0.5))
    axes.set_xticks(range(-1, len(tasks)), ["score", *map(plots.label, tasks)], fontsize=8.5)
    axes.set_yticks(range(len(learners)), names)
    for name, row in zip(axes.get_yticklabels(), overall, strict=True):
        name.set_fontweight("normal" if row["stored"] else "bold")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    title = "Overall score, and the final gap on each task: a lower, darker gap is better"
    figure.suptitle(title, fontsize="medium")
    return _with_footnote(figure, rows)


def _row_title(rows: Sequence[Row]) -> str:
    """A learner's name, with its steps if they were not the tasks' own."""
    usual = all(
        row["allowed_steps"] == TASKS[row["task"]].steps for row in rows if row["task"] in TASKS
    )
    steps = short_count(max(row["allowed_steps"] for row in rows))
    return plots.label(rows[0]["learner"]) + ("" if usual else f"\n({steps} steps)")


def _draw_cell(axes: Axes, row: Row, x: int, y: int) -> None:
    """A gap on its colour. With a run that scores 0 it gets no colour, since it ranks last."""
    colour: Any = "0.92"
    ink = "black"
    if not row["faulty"]:
        shade = float(LogNorm(*_COLOURED_GAPS, clip=True)(max(row["gap"], LEAST_GAP)))
        colour, ink = colormaps["YlGnBu_r"](shade), "white" if shade < 0.45 else "black"
    axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white", lw=2))
    remarks = [mark.replace(" in ", " ").replace(" of ", "/") for mark in wording.marks(row)]
    gap = "" if row["ranked_gap"] is None else wording.percent(row["ranked_gap"])
    _write_cell(axes, x, y, gap, "\n".join(remarks), ink)


def _write_cell(axes: Axes, x: int, y: int, figure: str, remark: str, ink: str) -> None:
    centred: dict[str, Any] = {"ha": "center", "va": "center", "color": ink}
    axes.text(x, y - 0.17 * bool(remark), figure, **centred)
    axes.text(x, y + 0.22 * bool(figure), remark, fontsize=7.5, **centred)


def _with_footnote(figure: Figure, rows: Sequence[Row]) -> Figure:
    """``figure``, with what was tuned and what else a reader must know, beneath it."""
    doubted = (f"{row['learner']}: {mark}." for row in rows for mark in wording.step_marks(row))
    tasks, tried = len({row["task"] for row in rows}), Counter(row["learner"] for row in rows)
    absent = [f"{who} ran {n} of the {tasks} tasks." for who, n in tried.items() if n < tasks]
    sentences = [
        *dict.fromkeys(doubted),
        *absent,
        *wording.unequal_steps(rows),
        *wording.tuning(rows),
    ]
    lines = textwrap.wrap(printable(" ".join(sentences)), int(15 * figure.get_figwidth()))
    figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=8, color="0.3", parse_math=False)
    figure.set_figheight(figure.get_figheight() + 0.14 * len(lines))
    return figure
