"""One link's optimum: a grid is fitted to the link, then refined until the cost stops moving."""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from fb_gym.channel.fading import correlation
from fb_gym.feedback.quantizers import error_quantiles, mean_errors
from fb_gym.scenario import Scenario
from fb_gym.solvers.continuous.bellman import PowerGrid, Values
from fb_gym.solvers.gain_law import gain_quantiles
from fb_gym.threads import one_thread

TOLERANCE, RATE_TOLERANCE = 5e-4, 5e-3
"""The relative changes of the cost and of the rate at which refinement stops."""

_NODES = (32, 48, 72, 108, 162, 243)  # of the aligned power; the leaked power gets twice as many
# Gains take every node of the aligned power, or failing that every few. With many antennas and long
# waits, a j(g) with finer detail than the leaked power's cells makes the iteration unstable.
_STRIDES = (1, 4, 10)
_FEW_ANTENNAS = 8
_SUBCELLS = 3

Span = tuple[float, float]


@dataclass(frozen=True)
class LinkOptimum:
    values: Values
    cost: float
    rate: float
    error: float


@functools.lru_cache(maxsize=128)
def solve_link(link: Scenario) -> LinkOptimum:
    """The optimum of a single link at unit distance."""
    # Feedback can save no more than the whole gain for as long as the channel remembers it. At any
    # dearer price the policy is the same, and solving there would only lose digits.
    innovation = float(1 - correlation(link) ** 2)
    ceiling = 4 * _top_gain(link) / innovation
    if len(link.bits) == 1:
        return solve_link(replace(link, bits=(0, 1), bit_price=ceiling))
    if link.bit_price > ceiling:
        silent = solve_link(replace(link, bit_price=ceiling))
        dearer = silent.values.sending + (link.bit_price - ceiling) * silent.values.sizes
        return replace(silent, values=replace(silent.values, sending=dearer))
    with one_thread():
        for stride in _STRIDES[:-1]:
            with contextlib.suppress(RuntimeError):
                return _refine(link, stride)
        return _refine(link, _STRIDES[-1])


def _refine(link: Scenario, stride: int) -> LinkOptimum:
    values, _ = _grid(link, _NODES[0], None, stride).solve(None)
    best = LinkOptimum(values, np.inf, np.inf, np.inf)
    for count in _NODES[1:]:
        grid = _grid(link, count, best.values, stride)
        values, cost = grid.solve(best.values)
        coarser, best = best, LinkOptimum(values, cost, grid.rate(values), abs(cost - best.cost))
        # The rate converges more slowly than the cost, and is not worth the very finest grid.
        steady = abs(best.rate - coarser.rate) <= RATE_TOLERANCE * best.rate or count >= _NODES[-2]
        # With many antennas it wavers, and two coarse grids can agree by chance.
        fine = link.antennas <= _FEW_ANTENNAS or count >= _NODES[3]
        if best.error <= TOLERANCE * cost and steady and fine:
            break
    return replace(best, values=_smoothed(best.values))


def _smoothed(values: Values) -> Values:
    """``values`` on finer nodes, filled in by splines, for a policy that interpolates linearly.

    Waiting and sending are worth nearly the same for some way either side of the threshold. So the
    small sag of a chord moves the threshold far, and with many antennas the rate by a few percent.
    """
    aligned, leaked = _subdivided(values.aligned), _subdivided(values.leaked)
    future = CubicSpline(values.aligned, values.future)(aligned)
    future = CubicSpline(values.leaked, future, axis=1)(leaked)
    return replace(values, aligned=aligned, leaked=leaked, future=np.ascontiguousarray(future))


def _subdivided(nodes: np.ndarray) -> np.ndarray:
    places = np.arange(_SUBCELLS * (len(nodes) - 1) + 1) / _SUBCELLS
    return np.asarray(np.interp(places, np.arange(len(nodes)), nodes))


def _top_gain(link: Scenario) -> float:
    return float(gain_quantiles(link.antennas, 1 - 1e-9))


def _grid(link: Scenario, count: int, earlier: Values | None, stride: int) -> PowerGrid:
    """Nodes that cover every state, and crowd where ``earlier``'s policy spends its time."""
    top = _top_gain(link)
    gains = gain_quantiles(link.antennas, np.linspace(0.002, 0.998, 41))
    whole = (0.0, top)
    busy_aligned, busy_leaked = (
        (whole, whole) if earlier is None else _visited(link, gains, earlier)
    )
    innovation = float(1 - correlation(link) ** 2)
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
    aligned = np.interp(np.linspace(0, 1, count), aligned, x)
    leaked = np.interp(np.linspace(0, 1, 2 * count), leaked, x)
    return PowerGrid(link, aligned, leaked, np.append(aligned[:-1:stride], top))


def _visited(link: Scenario, gains: np.ndarray, values: Values) -> tuple[Span, Span]:
    """The ranges of aligned and leaked power between a feedback and the next."""
    errors = np.concatenate([np.geomspace(1e-12, 0.1, 400), np.linspace(0.1, 1, 400)])
    waits = values.waiting(gains[:, None], errors) < values.best_sending(gains)[:, None]
    sizes = values.sizes[values.sendings(gains).argmin(axis=1)]
    best = error_quantiles(link, sizes, 0.002)
    worst = np.maximum((waits * errors).max(axis=1), mean_errors(link, sizes))
    step = 3 * np.sqrt(2 * (1 - correlation(link) ** 2) * gains * worst)
    return (
        (float((gains * (1 - worst)).min()), float((gains * (1 - best)).max())),
        (float((gains * best).min()), float((1.2 * gains * worst + step).max())),
    )


def _by_root(x: np.ndarray, span: Span) -> np.ndarray:
    """Rises from 0 to 1 over ``span``, evenly in √x: the scale on which the chains diffuse."""
    low, high = np.sqrt(span[0]), np.sqrt(min(span[1], x[-1]))
    return np.asarray(np.clip((np.sqrt(x) - low) / (high - low), 0, 1))


def _by_log(x: np.ndarray, knee: float) -> np.ndarray:
    return np.asarray(np.log1p(x / knee) / np.log1p(x[-1] / knee))
