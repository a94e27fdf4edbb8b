"""Grids that cover every state, and crowd where a policy spends its time."""

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.continuous.operators import Grid
from fb_gym.solvers.continuous.values import Values

_ERRORS = np.r_[0, np.geomspace(1e-12, 0.1, 400), np.sin(np.linspace(0.323, np.pi / 2, 400)) ** 2]
_TINY_ERROR = 1e-6

Span = tuple[float, float]


def top_gain(link: Scenario) -> float:
    return float(fading_of(link).gain_quantiles(1 - 1e-9))


def fitted_grid(link: Scenario, count: int, earlier: Values | None, stride: int) -> Grid:
    """``count`` nodes of a and δ and twice as many of e, for the policy of ``earlier`` values.

    The gains are every ``stride``-th node of a.
    """
    top, innovation = top_gain(link), fading_of(link).innovation
    gains = fading_of(link).gain_quantiles(np.linspace(0.002, 0.998, 41))
    whole = busy_aligned = busy_leaked = (0.0, top)
    best, worst = np.full(len(gains), innovation / 4), np.full(len(gains), 0.5)
    if earlier is not None:
        best, worst = _visited(link, gains, earlier)
        step = 3 * np.sqrt(2 * innovation * gains * worst)
        busy_aligned = (gains * (1 - worst)).min(), (gains * (1 - best)).max()
        busy_leaked = (gains * best).min(), (1.2 * gains * worst + step).max()
    x = np.concatenate([[0], np.geomspace(1e-3 * min(innovation, gains[0]), top, 20_000)])
    aligned = (
        0.2 * _by_root(x, whole)
        + 0.3 * _by_root(x, busy_aligned)
        + 0.3 * _by_root(x, (gains[0], gains[-1]))
        + 0.2 * _by_log(x, gains[0] / 2)
    )
    leaked = (
        0.1 * _by_root(x, whole) + 0.6 * _by_root(x, busy_leaked) + 0.3 * _by_log(x, innovation)
    )
    busy_errors = best.min(), min(1.0, 1.5 * np.quantile(worst, 0.9) + 3 * innovation)
    errors = (
        0.15 * _by_angle(_ERRORS, (0, 1))
        + 0.55 * _by_angle(_ERRORS, busy_errors)
        + 0.3 * _by_log(_ERRORS, max(np.median(best), _TINY_ERROR))
    )
    aligned = np.interp(np.linspace(0, 1, count), aligned, x)
    return Grid(
        aligned,
        np.interp(np.linspace(0, 1, 2 * count), leaked, x),
        np.append(aligned[:-1:stride], top),
        np.interp(np.linspace(0, 1, count), errors / errors[-1], _ERRORS),
        float(np.median(worst)),
    )


def _visited(link: Scenario, gains: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """At each gain, the error after a lucky report, and the largest before the next one."""
    waits = values.waiting(gains[:, None], _ERRORS) < values.best_sending(gains[:, None], _ERRORS)
    worst = (waits * _ERRORS).max(axis=1)
    kernel = coding_of(link).error_kernel(values.sizes, values.errors)
    before = np.abs(kernel.before - worst[:, None]).argmin(axis=1)
    sizes = values.sendings(gains, worst).argmin(axis=1)
    order = np.argsort(kernel.after)
    chances, after = (
        kernel.chances[before * len(values.sizes) + sizes][:, order],
        kernel.after[order],
    )
    best = after[(chances.toarray().cumsum(axis=1) > 0.002).argmax(axis=1)]
    return best, np.maximum(worst, chances @ after)


def _by_root(x: np.ndarray, span: Span) -> np.ndarray:
    """Rises from 0 to 1 over ``span``, evenly in √x: the scale on which the chains diffuse."""
    low, high = np.sqrt(span[0]), np.sqrt(min(span[1], x[-1]))
    return np.asarray(np.clip((np.sqrt(x) - low) / (high - low), 0, 1))


def _by_angle(errors: np.ndarray, span: Span) -> np.ndarray:
    """The same, evenly in the angle between u and the channel, in which a correction is smooth."""
    return np.asarray(np.interp(np.arcsin(np.sqrt(errors)), np.arcsin(np.sqrt(span)), (0, 1)))


def _by_log(x: np.ndarray, knee: float) -> np.ndarray:
    return np.asarray(np.log1p(x / knee) / np.log1p(x[-1] / knee))
