"""The card's two pictures: the curves of each task, and the overview of final gaps."""

import itertools
import math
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
from fb_gym.scorecards import summary
from fb_gym.scorecards.curves import LearningCurve
from fb_gym.scorecards.summary import Row
from fb_gym.scorecards.tasks import TASKS

# The ends of a gap axis. Below the first, scoring's noise takes over; above the second, nothing
# has been learnt. Gaps outside are drawn at the ends.
LEAST_GAP, MOST_GAP = 0.001, 30.0

_PANELS_ACROSS = 3
_MOST_STEPS_DRAWN = 100  # of a curve: a panel is only some 400 pixels wide
_CROWDED_SPAN = 20  # over a wider range of steps, a panel has room only for the powers of ten
_STRONG = ("#000000", "#d6249f", "#0b3d91", "#8c510a", "#00695c", "#b2182b")  # the user's learners
_PALE = ("#e69f00", "#56b4e9", "#009e73", "#d55e00", "#9467bd", "#7f7f7f")  # the stored baselines
_COLOURED_GAPS = (0.003, 3.0)  # in the overview, from solved to hopeless


def curves(runs: Sequence[LearningCurve], baselines: Sequence[LearningCurve]) -> Figure:
    """A panel for each task: gap against steps, with ``runs`` over the ``baselines``."""
    styles = _styles(baselines, _PALE, 1.3) | _styles(runs, _STRONG, 2.4)
    groups = summary.grouped([*baselines, *runs])
    tasks = _in_order({task for task, _ in groups})
    across = min(len(tasks), _PANELS_ACROSS)
    down = math.ceil(len(tasks) / across)
    legend_rows = math.ceil(len(styles) / (2 * across))
    size = max(3.7 * across, 6), 3.1 * down + 0.3 * legend_rows + (across == 1)
    figure = Figure(figsize=size, layout="constrained")
    for number, task in enumerate(tasks):
        axes = figure.add_subplot(down, across, number + 1)
        _draw_task(axes, task, {name: groups.get((task, name), []) for name in styles}, styles)
    handles = [Line2D([], [], label=plots.label(name), **style) for name, style in styles.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=2 * across, frameon=False)
    return figure


def _in_order(tasks: set[str]) -> list[str]:
    return [task for task in TASKS if task in tasks] + sorted(tasks - TASKS.keys())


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
    reported = [point.steps for run in runs for point in run.points]
    last = max([*reported, *(run.allowed_steps for run in runs)])
    first = min([steps for steps in reported if steps] + [last / 4])
    first /= 2 if 0 in reported else 1  # a log axis has no 0, so that is drawn at its left end
    left_out = []
    for learner, seeds in learners.items():
        if scored := [run for run in seeds if run.points]:
            _draw_curve(axes, scored, first, styles[learner])
        elif seeds:
            fate = "declined" if seeds[0].declined is not None else "failed"
            left_out.append(f"{plots.label(learner)}: {fate}")
    if any(point.feasible is False for run in runs for point in run.points):
        left_out.append("over budget: drawn at the top")
    axes.text(0.03, 0.03, "\n".join(left_out), transform=axes.transAxes, fontsize="small")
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
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda steps, _: summary.count(steps)))
    axes.set_yticks([0.1, 1, 5, 100, 1000], ["0.1%", "1%", "5%", "100%", "1000%"])
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.spines[["top", "right"]].set_visible(False)


def _draw_curve(
    axes: Axes, seeds: Sequence[LearningCurve], first: float, style: dict[str, Any]
) -> None:
    steps, gaps = band(seeds)
    places = np.maximum(steps, first)
    middle, low, high = 100 * np.clip(gaps, LEAST_GAP, MOST_GAP)
    over_budget = np.isinf(gaps[0])
    axes.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)
    size = 2 * style["linewidth"]
    axes.plot(places, np.where(over_budget, np.nan, middle), marker="o", markersize=size, **style)
    axes.plot(places[over_budget], middle[over_budget], "x", color=style["color"])


def band(seeds: Sequence[LearningCurve]) -> tuple[np.ndarray, np.ndarray]:
    """A learner's curve over ``seeds``, from the step by which each of them has reported.

    Seeds may report at different steps. Each then counts with its latest report.

    Returns:
        The steps, (n,); and the interquartile mean of the gap with the ends of its interval,
        (3, n). A report that is over its budget counts as an infinite gap.
    """
    start = max(run.points[0].steps for run in seeds)
    steps = np.unique([p.steps for run in seeds for p in run.points if p.steps >= start])
    if len(steps) > _MOST_STEPS_DRAWN:
        places = np.geomspace(1, len(steps), _MOST_STEPS_DRAWN).round().astype(int) - 1
        steps = steps[np.unique(places)]
    latest = []
    for run in seeds:
        reports = np.searchsorted([point.steps for point in run.points], steps, "right") - 1
        latest.append([summary.ranked_gap(run.points[report]) for report in reports])
    columns = []
    for gaps in zip(*latest, strict=True):
        mean, interval = summary.over_seeds("gap", gaps).values()
        columns.append(
            [math.inf if gap is None else gap for gap in (mean, *(interval or [mean] * 2))]
        )
    return steps, np.transpose(columns)


def overview(rows: Sequence[Row]) -> Figure:
    """Each learner's final gap on each task, as a grid. The user's learners come first."""
    ordered = sorted(rows, key=lambda row: (row["stored"], row["stored"] and row["learner"]))
    learners = list(dict.fromkeys(row["learner"] for row in ordered))
    tasks = _in_order({row["task"] for row in rows})
    names = [_row_title([row for row in rows if row["learner"] == name]) for name in learners]
    longest = max(len(line) for name in names for line in name.splitlines())
    width = max(0.98 * len(tasks) + 0.09 * longest + 0.6, 5)
    figure = Figure(figsize=(width, 0.55 * len(learners) + 1.25), layout="constrained")
    axes = figure.subplots()
    for row in rows:
        _draw_cell(axes, row, tasks.index(row["task"]), learners.index(row["learner"]))
    own = len({row["learner"] for row in rows if not row["stored"]})
    if 0 < own < len(learners):
        axes.axhline(own - 0.5, color="black", linewidth=1.5)
    axes.set(xlim=(-0.5, len(tasks) - 0.5), ylim=(len(learners) - 0.5, -0.5))
    axes.set_xticks(range(len(tasks)), map(plots.label, tasks), fontsize=8.5)
    axes.set_yticks(range(len(learners)), names)
    for name in axes.get_yticklabels()[:own]:
        name.set_fontweight("bold")
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    figure.suptitle("Final gap on each task: lower and darker is better", fontsize="medium")
    return figure


def _row_title(rows: Sequence[Row]) -> str:
    """A learner's name, with its steps if they were not the tasks' own."""
    usual = all(
        row["allowed_steps"] == TASKS[row["task"]].steps for row in rows if row["task"] in TASKS
    )
    steps = summary.count(max(row["allowed_steps"] for row in rows))
    return plots.label(rows[0]["learner"]) + ("" if usual else f"\n({steps} steps)")


def _draw_cell(axes: Axes, row: Row, x: int, y: int) -> None:
    """A gap on its colour. One that is over its budget gets no colour, since it ranks last."""
    colour: Any = "0.92"
    ink = "black"
    if row["seeds"] and not row["infeasible"]:
        shade = float(LogNorm(*_COLOURED_GAPS, clip=True)(max(row["gap"], LEAST_GAP)))
        colour, ink = colormaps["YlGnBu_r"](shade), "white" if shade < 0.45 else "black"
    axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=colour, edgecolor="white", lw=2))
    remarks = [mark.replace(" in ", " ").replace(" of ", "/") for mark in summary.marks(row)]
    centred: dict[str, Any] = {"ha": "center", "va": "center", "color": ink}
    if row["seeds"]:
        axes.text(x, y - 0.17 * bool(remarks), summary.percent(row["gap"]), **centred)
    axes.text(x, y + 0.22 * bool(row["seeds"]), "\n".join(remarks), fontsize=7.5, **centred)
