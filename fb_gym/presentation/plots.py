"""The pictures of a comparison. They are drawn without pyplot, so they need no display."""

import base64
import io
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fb_gym.evaluation.maps import DecisionMap, Plane, RegretMap
from fb_gym.terminal import printable
from fb_gym.units import rate_unit

Series = tuple[Sequence[float] | np.ndarray, Sequence[float] | np.ndarray]

_COLUMNS = 4  # of panels, at most
_PANEL = 2.4  # inches, each way
_LONGEST_LABEL = 36  # characters that fit above a panel
_MARKERS = "osD^vP*X"
_LEGEND: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}


def image(figure: Figure, form: str = "png") -> bytes:
    """The content of a picture file of ``figure``."""
    buffer = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
        figure.savefig(buffer, format=form, dpi=120)
    return buffer.getvalue()


def warm_up() -> None:
    """Load the fonts and the renderer, so that forked processes need not each do so."""
    figure = Figure(figsize=(1, 1))
    figure.subplots()
    image(figure)


def data_url(png: bytes) -> str:
    """The ``src`` of an ``<img>`` that holds the picture itself."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def label(text: str) -> str:
    """A user's name for a plot: short enough to fit, and neither math nor hidden by a legend."""
    text = printable(text)
    text = text if len(text) <= _LONGEST_LABEL else "…" + text[1 - _LONGEST_LABEL :]
    return " " * text.startswith("_") + text.replace("$", r"\$")


def single(**settings: Any) -> tuple[Figure, Axes]:
    """A figure with one set of axes and a grid. ``settings`` are those of ``Axes.set``."""
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.set(**settings)
    axes.grid(alpha=0.3)
    return figure, axes


def decision_maps(maps: Sequence[tuple[str, DecisionMap]], columns: int | None = None) -> Figure:
    """Policies side by side, on one scale of bits."""
    titles = [title + "\n(mean over visits)" * each.averaged for title, each in maps]
    figure, panels = _panels(titles, columns, between=0.95, right=1.0)
    sent = np.concatenate([each.bits[each.bits > 0] for _, each in maps] + [np.zeros(0)])
    low, high = (sent.min(), sent.max()) if sent.size else (1, 2)
    margin = 0.5 if low == high else 1e-9 * low
    scale = {"vmin": low - margin, "vmax": high + margin}
    colours = colormaps["viridis"].with_extremes(under="0.92", bad="white")
    for axes, (_, each) in zip(panels, maps, strict=True):
        mesh = _draw(axes, each.plane, each.bits, cmap=colours, **scale)
    figure.colorbar(
        mesh,
        cax=_colour_bar_axes(max(panels, key=lambda axes: axes.get_position().x1)),
        label="bits sent (grey: none)",
        extend="min",
        ticks=ticker.MaxNLocator(integer=True, min_n_ticks=1),
    )
    return figure


def regret_maps(maps: Sequence[tuple[str, RegretMap]]) -> Figure:
    """Where each policy loses. Each panel has its own scale, and its cells sum to its gap."""
    titles = [f"{title}\ngap {each.cells.sum():.2%}" for title, each in maps]
    figure, panels = _panels(titles, min(len(maps), 3), between=1.95, right=1.2)
    for axes, (_, each) in zip(panels, maps, strict=True):
        cells = 100 * each.cells
        mesh = _draw(axes, each.plane, cells, cmap="Reds", vmin=0, vmax=cells.max() or 1)
        figure.colorbar(mesh, cax=_colour_bar_axes(axes), label="% of the optimal cost")
    return figure


def learning_curves(curves: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """Each run's curve, whose points have ``steps``, ``cost`` and ``gap``, by the run's name."""
    by_gap = all(point["gap"] for curve in curves.values() for point in curve)
    ylabel = "gap to the optimum (%)" if by_gap else "cost on the training scenario"
    figure, axes = _with_room_for_a_legend(xlabel="steps", ylabel=ylabel, yscale="log")
    for (name, curve), marker in zip(curves.items(), itertools.cycle(_MARKERS)):
        values = [100 * point["gap"] if by_gap else point["cost"] for point in curve]
        steps = [point["steps"] for point in curve]
        # Hollow markers keep a run visible under the pretrained agent of the same seed.
        axes.plot(steps, values, marker=marker, fillstyle="none", label=label(name))
    axes.xaxis.set_major_formatter(ticker.EngFormatter())
    plain_ticks(axes.yaxis)
    axes.legend(**_LEGEND)
    return figure


def frontier(curves: Mapping[str, Series], points: Mapping[str, tuple[float, float]]) -> Figure:
    """Leakage against rate: a line for each solver, and a marker for each policy."""
    figure, axes = _with_room_for_a_legend(
        xlabel="bits per slot", ylabel="leakage", xscale="log", yscale="log"
    )
    _against_rate(axes, curves, points)
    plain_ticks(axes.yaxis)
    return figure


def sgcs_against_rate(
    events: Mapping[str, Series],
    periodic: Series,
    points: Mapping[str, tuple[float, float]],
    slot_seconds: float | None,
) -> Figure:
    """SGCS against rate, for some event rules and for periodic feedback around their rates.

    Rates are given in bits a slot, and drawn in kbit/s if the length of a slot is known.
    """
    lowest = min((rate for rates, _ in events.values() for rate in rates), default=0)
    first = max(int(np.searchsorted(periodic[0], lowest)) - 1, 0)
    curves = {**events, "periodic": (periodic[0][first:], periodic[1][first:])}
    unit, factor = rate_unit(slot_seconds)
    figure, axes = _with_room_for_a_legend(xlabel=f"feedback, {unit}", ylabel="SGCS", xscale="log")
    axes.set_position((0.1, 0.115, 0.575, 0.855))  # a flat curve's labels have many digits
    _against_rate(axes, curves, points, factor)
    return figure


def plain_ticks(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    axis.set_major_locator(_round_numbers(*sorted(axis.get_view_interval())))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _against_rate(
    axes: Axes,
    curves: Mapping[str, Series],
    points: Mapping[str, tuple[float, float]],
    factor: float = 1,
) -> None:
    """Draw lines and markers, with their rates multiplied by ``factor``."""
    for name, (rates, values) in curves.items():
        axes.plot(factor * np.asarray(rates), values, marker=".", label=name)
    style: dict[str, Any] = {"color": "black", "fillstyle": "none", "markersize": 8}
    for (name, (rate, value)), marker in zip(points.items(), itertools.cycle(_MARKERS)):
        axes.plot(factor * rate, value, marker, label=label(name), **style)
    plain_ticks(axes.xaxis)
    axes.legend(**_LEGEND)


def _with_room_for_a_legend(**settings: Any) -> tuple[Figure, Axes]:
    """As ``single``, but with fixed margins: a layout engine would draw the figure twice."""
    figure = Figure(figsize=(9.5, 4.6))
    axes = figure.add_axes((0.085, 0.115, 0.59, 0.855), **settings)
    axes.grid(alpha=0.3)
    return figure, axes


def _round_numbers(low: float, high: float) -> ticker.Locator:
    """Places for about five ticks on a logarithmic axis from ``low`` to ``high``."""
    if high <= 4 * low:
        return ticker.MaxNLocator(5)
    return ticker.LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5), numticks=9)


def _panels(
    titles: Sequence[str], columns: int | None, between: float, right: float
) -> tuple[Figure, list[Axes]]:
    """Titled panels with margins in inches. A layout engine would double the time to draw them."""
    columns = columns or math.ceil(len(titles) / math.ceil(len(titles) / _COLUMNS))
    rows = math.ceil(len(titles) / columns)
    left, below, above = 0.85, 0.55, 0.15 + 0.18 * max(title.count("\n") + 1 for title in titles)
    width = left + columns * (_PANEL + between) - between + right
    height = rows * (_PANEL + below + above)
    figure = Figure(figsize=(width, height))
    grid = figure.add_gridspec(
        rows,
        columns,
        left=left / width,
        right=1 - right / width,
        bottom=below / height,
        top=1 - above / height,
        wspace=between / _PANEL,
        hspace=(below + above) / _PANEL,
    )
    panels = [figure.add_subplot(grid[number]) for number in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, fontsize="medium", y=1)
        axes.xaxis.set_label_coords(0.5, -0.28 / _PANEL)
        axes.yaxis.set_label_coords(-0.63 / _PANEL, 0.5)
    return figure, panels


def _colour_bar_axes(axes: Axes) -> Axes:
    return axes.inset_axes((1.05, 0, 0.06, 1))


def _draw(axes: Axes, plane: Plane, cells: np.ndarray, **style: Any) -> Any:
    """Draw ``cells``, (gains, errors), and return what a colour bar needs.

    The cells are even in the logarithms, so they are an image on linear axes that are labelled as
    logarithmic ones. That is drawn several times as fast as a mesh on true logarithmic axes.
    """
    spans = [(edges[0], edges[-1]) for edges in (plane.gain_edges, plane.error_edges)]
    extent = tuple(np.log(spans).ravel())
    drawn = axes.imshow(
        cells.T, extent=extent, origin="lower", aspect="auto", interpolation="nearest", **style
    )
    for axis, (low, high) in zip((axes.xaxis, axes.yaxis), spans, strict=True):
        values = [x for x in _round_numbers(low, high).tick_values(low, high) if low <= x <= high]
        axis.set_ticks(np.log(values), [f"{value:g}" for value in values])
    axes.set(xlabel="gain g", ylabel="error δ")
    return drawn
