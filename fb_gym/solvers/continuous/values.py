"""One link's action values, as tables that are read by interpolation."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel.jit import helper, kernel


@dataclass(frozen=True, eq=False)
class Values:
    """What ``bellman`` calls W and G, and the nodes that they are known on."""

    aligned: np.ndarray
    leaked: np.ndarray
    future: np.ndarray
    """W, (aligned, leaked)."""
    gains: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray
    """The sizes of a report that changes anything."""
    sending: np.ndarray
    """G, (gains, errors, sizes)."""

    def waiting(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
        """F, the value of sending nothing."""
        leaked = gain * error
        future = _read(self.future[..., None], self.aligned, self.leaked, gain - leaked, leaked)
        return np.asarray(leaked + future[..., 0])

    def sendings(self, gain: np.ndarray, error: ArrayLike) -> np.ndarray:
        """G, with a last axis over ``sizes``."""
        return _read(self.sending, self.gains, self.errors, gain, error)

    def best_sending(self, gain: np.ndarray, error: ArrayLike) -> np.ndarray:
        return _read(self._least, self.gains, self.errors, gain, error)[..., 0]

    @functools.cached_property
    def _least(self) -> np.ndarray:
        return np.asarray(self.sending.min(axis=-1, keepdims=True))


def _read(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: ArrayLike, y: ArrayLike
) -> np.ndarray:
    """Bilinear interpolation over the first two axes, constant beyond the nodes."""
    points = np.empty((2, *np.broadcast(x, y).shape))
    points[0], points[1] = x, y
    out = np.empty((*points.shape[1:], table.shape[2]))
    _bilinear(table, rows, columns, points.reshape(2, -1), out.reshape(-1, table.shape[2]))
    return out


@helper
def _locate(nodes: np.ndarray, x: float) -> tuple[int, int, float]:
    if len(nodes) == 1:
        return 0, 0, 0.0
    # A search without branches: they could not be predicted, and would take most of the time.
    cell, span = 0, len(nodes) - 1
    while span > 1:
        half = span >> 1
        cell += half * (nodes[np.uint64(cell + half)] <= x)
        span -= half
    part = (x - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    return cell, cell + 1, min(max(part, 0.0), 1.0)


@kernel
def _bilinear(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(out)):
        top, bottom, down = _locate(rows, points[0, n])
        left, right, across = _locate(columns, points[1, n])
        for k in range(out.shape[1]):
            near = table[top, left, k] + across * (table[top, right, k] - table[top, left, k])
            far = table[bottom, left, k]
            far += across * (table[bottom, right, k] - far)
            out[n, k] = near + down * (far - near)
