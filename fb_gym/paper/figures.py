"""Drawing the paper's figures from measured points."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fb_gym.evaluation.maps import DecisionMap, Plane
from fb_gym.paper.experiments import OURS, SNR_DB, Point
from fb_gym.presentation import plots
from fb_gym.solvers.finite.controller import GridSolution

_COLOURS = {
    "perfect CSIT": "black",
    "controlled": "C0",
    "differential": "C1",
    "simple": "C2",
    "fixed split": "C3",
} | dict(zip(OURS, itertools.cycle(["C4", "C3", "C5"]), strict=False))
_THROUGHPUT = "throughput per user (bit/s/Hz)"
_RATE = "feedback bits per user and slot, signalling included"


def policy_map(solution: GridSolution, title: str) -> Figure:
    mdp = solution.mdps[0]
    gain_edges = np.r_[
        mdp.gains[0] ** 2 / mdp.gain_edges[0],
        mdp.gain_edges,
        mdp.gains[-1] ** 2 / mdp.gain_edges[-1],
    ]
    error_edges = np.r_[mdp.errors[0] ** 2 / mdp.error_edges[0], mdp.error_edges, 1]
    cells = DecisionMap(Plane(gain_edges, error_edges), solution.tables[0], False)
    figure = plots.decision_maps([(title, cells)])
    figure.set_size_inches(5.6, 4.4)
    return figure


def policy_cells(solution: GridSolution) -> list[Point]:
    mdp = solution.mdps[0]
    return [
        {"gain": mdp.gains[row], "error": mdp.errors[column], "bits": bits}
        for (row, column), bits in np.ndenumerate(solution.tables[0])
    ]


def against_snr(points: Sequence[Point]) -> Figure:
    title = "16 feedback bits per user and slot, signalling included"
    figure, axes = plots.single(xlabel="transmit SNR (dB)", ylabel=_THROUGHPUT, title=title)
    _curves(axes, points, "snr_db", _by_doppler)
    axes.legend(fontsize="x-small", handlelength=5)
    return figure


def against_rate(points: Sequence[Point]) -> Figure:
    figure, axes = plots.single(
        xlabel=_RATE, ylabel=_THROUGHPUT, title=f"Clarke fading, {SNR_DB:g} dB"
    )
    _curves(axes, points, "total_rate", _by_doppler)
    figure.legend(loc="outside lower center", ncols=3, fontsize="small")
    return figure


def high_mobility(points: Sequence[Point]) -> Figure:
    figure = Figure(figsize=(9.5, 4.6), layout="constrained")
    layouts = dict.fromkeys(point["distances"] for point in points)
    for axes, distances in zip(figure.subplots(1, 2, sharey=True), layouts, strict=True):
        own = [point for point in points if point["distances"] == distances]
        _curves(axes, own, "total_rate", lambda point: (point["scheme"], "-"))
        free = [point for point in own if point["scheme"] == "controlled"]
        _curves(axes, free, "rate", lambda _: ("controlled, signalling not counted", ":"))
        title = f"Block fading, {SNR_DB:g} dB, distances {distances[0]:g} and {distances[1]:g}"
        axes.set(xlabel="feedback bits per user and slot", title=title)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(_THROUGHPUT)
    figure.axes[1].legend(fontsize="small", loc="lower right")
    return figure


def _by_doppler(point: Point) -> tuple[str, str]:
    if point["scheme"] in ("perfect CSIT", "simple"):
        return point["scheme"], "-"
    doppler = point["doppler"]
    return f"{point['scheme']}, doppler {doppler:g}", "-" if doppler < 0.01 else "--"


def _curves(
    axes: Axes, points: Sequence[Point], x: str, style: Callable[[Point], tuple[str, str]]
) -> None:
    """A line for each of the (label, dashes) that ``style`` gives, with 95% error bars."""
    for label, dashes in dict.fromkeys(map(style, points)):
        line = sorted((p for p in points if style(p) == (label, dashes)), key=lambda p: p[x])
        look: dict[str, Any] = {
            "color": _COLOURS[line[0]["scheme"]],
            "linestyle": dashes,
            "label": label,
        }
        if line[0]["scheme"] == "perfect CSIT" and x != "snr_db":
            axes.axhline(line[0]["throughput"], **look)
        else:
            bars = [p["throughput_interval"][1] - p["throughput"] for p in line]
            axes.errorbar(
                [p[x] for p in line], [p["throughput"] for p in line], bars, marker=".", **look
            )
