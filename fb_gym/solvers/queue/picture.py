"""The picture of a policy that looks at the queue. It is drawn without pyplot or a display."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.figure import Figure

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.traffic import Traffic

_COLUMNS, _MOST_PANELS = 3, 36
_PANEL_INCHES = 2.5
_CELLS = 200  # along each axis
_GAIN_LEVELS = (0.001, 0.999)  # the quantiles of the gain that a panel spans
_ERRORS = np.geomspace(1e-6, 1, 3 * _CELLS)
_SILENT_DECADES = 0.5  # shown below the least error at which anything is sent


def policy_picture(
    policy: Callable[..., np.ndarray], scenario: Scenario, traffic: Traffic, queues: Sequence[int]
) -> Figure:
    """The bits of ``policy(g, delta, queue)`` over g and δ, with a panel for each of ``queues``."""
    if not np.iterable(queues) or not 1 <= len(queues := list(queues)) <= _MOST_PANELS:
        checks.refuse("queues", queues, f"a list of 1 to {_MOST_PANELS} queue lengths")
    lengths = [checks.integer("each of queues", each, 0, traffic.buffer) for each in queues]
    lowest, highest = fading_of(scenario).gain_quantiles(_GAIN_LEVELS)
    gains = np.linspace(lowest, highest, _CELLS)
    maps = np.array([policy(gains, _ERRORS[:, None], length) for length in lengths])
    sent = maps[maps > 0] if maps.any() else np.ones(1)
    least_error = _ERRORS[maps.any(axis=(0, 2)).argmax()]

    columns = min(len(lengths), _COLUMNS)
    rows = math.ceil(len(lengths) / columns)
    size = (columns + 0.6) * _PANEL_INCHES, (rows + 0.15) * _PANEL_INCHES
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    colours = colormaps["viridis"].with_extremes(under="0.92")
    for axes, length, bits in zip(panels, lengths, maps, strict=False):
        mesh = axes.pcolormesh(
            gains, _ERRORS, bits, cmap=colours, vmin=sent.min() - 0.5, vmax=sent.max() + 0.5
        )
        mesh.set_rasterized(True)
        axes.set_title(f"{length} packet{'s' * (length != 1)} waiting", fontsize="medium")
        axes.set(yscale="log", ylim=(max(least_error / 10**_SILENT_DECADES, _ERRORS[0]), 1))
    for axes in panels[len(lengths) :]:
        axes.set_visible(False)
    figure.supxlabel("gain g", fontsize="medium")
    figure.supylabel("error δ", fontsize="medium")
    ticks = ticker.MaxNLocator(integer=True, min_n_ticks=1)
    figure.colorbar(mesh, ax=panels, label="bits sent (grey: none)", extend="min", ticks=ticks)
    return figure
