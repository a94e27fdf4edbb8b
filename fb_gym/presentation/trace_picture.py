"""The picture of a recording that ``fb-gym inspect`` draws."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fb_gym import storage
from fb_gym.presentation import plots
from fb_gym.traces import motion
from fb_gym.traces.inspection import errors_by_lag

PICTURE = "trace.png"

_POINTS = 2000  # in a curve


def write_picture(title: str, versions: Mapping[str, np.ndarray], folder: Path) -> Path:
    """Draw the gain and the error over time, and the error against the lag.

    Args:
        title: the recording's name.
        versions: its values, (slots, streams, antennas), by name. The last are those in use.
        folder: where the picture goes.
    """
    figure = Figure(figsize=(9, 8), layout="constrained")
    figure.suptitle(plots.label(title))
    gains, steps, lags = figure.subplots(3)
    for (name, trace), colour in zip(versions.items(), ("C1", "C0")[-len(versions) :], strict=True):
        sample = np.nan_to_num(trace[:, motion.spaced(trace.shape[1], 16)], posinf=0, neginf=0)
        gain = (abs(sample / (abs(sample).max() or 1)) ** 2).mean(axis=(1, 2))
        decibels = 10 * np.log10(np.where(gain > 0, gain, np.nan) / np.median(gain[gain > 0]))
        error = motion.mean(motion.error(sample[1:], sample[:-1]), axis=1)
        style: dict[str, Any] = {"color": colour, "label": name, "lw": 0.8}
        gains.plot(*_extremes(decibels), **style)
        steps.plot(*_extremes(np.where(error > 1e-12, error, np.nan)), **style)
        errors = errors_by_lag(trace)
        lags.plot(list(errors), np.maximum(list(errors.values()), 1e-12), marker="o", ms=3, **style)
    lags.axhline(motion.chance(trace.shape[2]), color="grey", ls="--", label="unrelated directions")
    gains.set(xlabel="slot", ylabel="gain over its median (dB)", title="Mean over the streams")
    steps.set(xlabel="slot", ylabel="error δ to the next slot", xlim=gains.get_xlim())
    if any(np.isfinite(line.get_ydata()).any() for line in steps.lines):
        steps.set(yscale="log")
    title = "Motion rises with the lag; noise is a floor"
    lags.set(xlabel="lag (slots)", ylabel="mean error δ", xscale="log", yscale="log", title=title)
    lags.legend()
    for panel in (gains, steps, lags):
        panel.grid(alpha=0.3)
    storage.write_bytes(folder / PICTURE, plots.image(figure))
    return folder / PICTURE


def _extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A long series as each stretch's lowest and highest value, so that one spike still shows."""
    if len(values) <= 2 * _POINTS:
        return np.arange(len(values)), values
    starts = motion.spaced(len(values), _POINTS)
    ends = [bound.reduceat(values, starts) for bound in (np.fmin, np.fmax)]
    return starts.repeat(2), np.stack(ends, axis=1).ravel()
