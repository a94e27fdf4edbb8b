"""One link's optimum: a grid is fitted to the link, then refined until the cost stops moving."""

import functools
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from fb_gym.channel.fading import correlation
from fb_gym.channel.quantizers import error_quantiles, mean_errors
from fb_gym.scenario import Scenario
from fb_gym.solvers.bellman import PowerGrid, Values
from fb_gym.solvers.gains import gain_quantiles

TOLERANCE = 5e-4
"""The relative error of the cost at which refinement stops."""

_NODES = (32, 48, 72, 108, 162, 243)  # of the aligned power; the leaked power gets twice as many

Span = tuple[float, float]


@dataclass(frozen=True)
class LinkOptimum:
    values: Values
    cost: float
    rate: float
    error: float


@functools.lru_cache(maxsize=128)
def solve_link(link: Scenario) -> LinkOptimum:
    """The optimum of a single link at unit distance whose bits include a positive size."""
    # The products are too small to gain from threads, which only fight with other processes'.
    with threadpool_limits(1):
        values, _ = _grid(link, _NODES[0], None).solve(None)
        costs: list[float] = []
        for count in _NODES[1:]:
            grid = _grid(link, count, values)
            values, cost = grid.solve(values)
            costs.append(cost)
            error = abs(costs[-1] - costs[-2]) if len(costs) > 1 else np.inf
            if error <= TOLERANCE * cost:
                break
        return LinkOptimum(values, cost, grid.rate(values), error)


def _grid(link: Scenario, count: int, earlier: Values | None) -> PowerGrid:
    """Nodes that cover every state, and crowd where ``earlier``'s policy spends its time."""
    top = float(gain_quantiles(link.antennas, 1 - 1e-9))
    gains = gain_quantiles(link.antennas, np.linspace(0.002, 0.998, 41))
    whole = (0.0, top)
    busy_aligned, busy_leaked = (whole, whole) if earlier is None else _visited(link, gains, earlier)
    innovation = float(1 - correlation(link) ** 2)
    x = np.concatenate([[0], np.geomspace(1e-3 * min(innovation, gains[0]), top, 20_000)])
    aligned = (
        0.2 * _by_root(x, whole)
        + 0.3 * _by_root(x, busy_aligned)
        + 0.3 * _by_root(x, (gains[0], gains[-1]))
        + 0.2 * _by_log(x, gains[0] / 2)
    )
    leaked = 0.1 * _by_root(x, whole) + 0.6 * _by_root(x, busy_leaked) + 0.3 * _by_log(x, innovation)
    return PowerGrid(
        link,
        np.interp(np.linspace(0, 1, count), aligned, x),
        np.interp(np.linspace(0, 1, 2 * count), leaked, x),
    )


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
