"""The pictures of a comparison. They are drawn without pyplot, so they need no display."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fb_gym.evaluation.maps import DecisionMap, Plane, RegretMap
from fb_gym.terminal import printable

Series = tuple[Sequence[float] | np.ndarray, Sequence[float] | np.ndarray]

_COLUMNS = 4
_MARKERS = "osD^vP*X"


def image(figure: Figure, form: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=120)
    return buffer.getvalue()


def label(text: str) -> str:
    """A user's name for a plot: short enough to fit, and neither math nor hidden by a legend."""
    text = printable(text)
    text = text if len(text) <= 36 else "…" + text[-35:]
    return " " * text.startswith("_") + text.replace("$", r"\$")


def single(**settings: Any) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.set(**settings)
    axes.grid(alpha=0.3)
    return figure, axes


def decision_maps(maps: Sequence[tuple[str, DecisionMap]], columns: int | None = None) -> Figure:
    """Policies side by side, on one scale of bits."""
    figure, panels = _panels(len(maps), columns)
    sent = np.concatenate([each.bits[each.bits > 0] for _, each in maps] + [np.zeros(0)])
    low, high = (sent.min(), sent.max()) if sent.size else (1, 2)
    margin = 0.5 if low == high else 1e-9 * low
    scale = {"vmin": low - margin, "vmax": high + margin}
    colours = colormaps["viridis"].with_extremes(under="0.92", bad="white")
    for axes, (title, each) in zip(panels, maps, strict=True):
        mesh = _draw(axes, each.plane, each.bits, cmap=colours, **scale)
        axes.set_title(title + "\n(mean over visits)" * each.averaged, fontsize="medium")
    figure.colorbar(
        mesh,
        ax=panels,
        label="bits sent (grey: none)",
        extend="min",
        ticks=ticker.MaxNLocator(integer=True, min_n_ticks=1),
    )
    return figure


def regret_maps(maps: Sequence[tuple[str, RegretMap]]) -> Figure:
    """Where each policy loses. Each panel has its own scale, and its cells sum to its gap."""
    figure, panels = _panels(len(maps), min(len(maps), 3), width=4.0)
    for axes, (title, each) in zip(panels, maps, strict=True):
        cells = 100 * each.cells
        mesh = _draw(axes, each.plane, cells, cmap="Reds", vmin=0, vmax=cells.max() or 1)
        axes.set_title(f"{title}\ngap {cells.sum():.2f}%", fontsize="medium")
        figure.colorbar(mesh, ax=axes, label="% of the optimal cost")
    return figure


def learning_curves(curves: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    by_gap = all(point["gap"] for curve in curves.values() for point in curve)
    ylabel = "gap to the optimum (%)" if by_gap else "cost on the training scenario"
    figure, axes = single(xlabel="steps", ylabel=ylabel, yscale="log")
    for (name, curve), marker in zip(curves.items(), itertools.cycle(_MARKERS)):
        values = [100 * point["gap"] if by_gap else point["cost"] for point in curve]
        steps = [point["steps"] for point in curve]
        # Hollow markers keep a run visible under the pretrained agent of the same seed.
        axes.plot(steps, values, marker=marker, fillstyle="none", label=label(name))
    axes.xaxis.set_major_formatter(ticker.EngFormatter())
    plain_ticks(axes.yaxis)
    axes.legend()
    return figure


def frontier(curves: Mapping[str, Series], points: Mapping[str, tuple[float, float]]) -> Figure:
    """Leakage against rate: a line for each solver, and a marker for each policy."""
    figure, axes = single(xlabel="bits per slot", ylabel="leakage", xscale="log", yscale="log")
    for name, (rates, leakage) in curves.items():
        axes.plot(rates, leakage, marker=".", label=name)
    for number, (name, point) in enumerate(points.items()):
        marker = _MARKERS[number % len(_MARKERS)]
        axes.plot(*point, marker, color="black", fillstyle="none", markersize=8, label=label(name))
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    figure.legend(loc="outside right upper", fontsize="small")
    return figure


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else None
    axis.set_major_locator(ticker.LogLocator(subs=steps) if steps else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _panels(count: int, columns: int | None, width: float = 3.0) -> tuple[Figure, list[Axes]]:
    columns = columns or math.ceil(count / math.ceil(count / _COLUMNS))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns + 1.2, 3.1 * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _draw(axes: Axes, plane: Plane, cells: np.ndarray, **style: Any) -> Any:
    mesh = axes.pcolormesh(plane.gain_edges, plane.error_edges, cells.T, rasterized=True, **style)
    axes.set(xscale="log", yscale="log", xlabel="gain g", ylabel="error δ")
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    return mesh
