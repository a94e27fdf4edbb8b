"""One link's action values, as tables that are read by interpolation."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel.jit import helper, kernel


@dataclass(frozen=True, eq=False)
class Values:
    """A link's action values, and the rising nodes that they are known on.

    Attributes:
        aligned, leaked: nodes of the power along the held direction, g(1−δ), and across it, gδ.
        future: W, the expected value of the next slot's state, (aligned, leaked).
        gains, errors: nodes of g and δ. Where a report's error does not depend on the one before,
            there is one error.
        sizes: those of a report that changes anything.
        sending: G, the value of a report of each size that arrives, (gains, errors, sizes).
    """

    aligned: np.ndarray
    leaked: np.ndarray
    future: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    sizes: np.ndarray
    sending: np.ndarray

    @classmethod
    def from_lists(cls, lists: Mapping[str, Any]) -> Self:
        """Stored values. They are checked, because compiled code reads them without bounds."""
        arrays = {name: np.array(numbers, float) for name, numbers in lists.items()}
        values = cls(**arrays | {"sizes": arrays["sizes"].astype(np.int64)})
        axes = values.aligned, values.leaked, values.gains, values.errors, values.sizes
        rising = all(x.ndim == 1 and x.size and x[0] >= 0 and (np.diff(x) > 0).all() for x in axes)
        shapes = (*values.future.shape, *values.sending.shape), tuple(map(np.size, axes))
        finite = all(np.isfinite(array).all() for array in arrays.values())
        if not (rising and finite and values.future.ndim == 2 and shapes[0] == shapes[1]):
            raise ValueError("the stored action values do not fit their nodes")
        return values

    def waiting(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
        """F, the value of sending nothing in each state: this slot's leakage, and then W."""
        leaked = gain * error
        return np.asarray(leaked + _read(self._tables[0], gain - leaked, leaked)[..., 0])

    def sendings(self, gain: np.ndarray, error: ArrayLike) -> np.ndarray:
        """G, the value of a report in each state, with a last axis over ``sizes``."""
        return _read(self._tables[1], gain, error)

    def best_sending(self, gain: np.ndarray, error: ArrayLike) -> np.ndarray:
        """The least of ``sendings`` over the sizes."""
        return _read(self._tables[2], gain, error)[..., 0]

    def judge(self, gain: np.ndarray, error: np.ndarray, bits: ArrayLike) -> np.ndarray:
        """The best size, the regret of ``bits``, and its timing, stacked.

        The regret is by how much their value exceeds the least. Its **timing** is what would be
        left of it if a report had the best size. Bits that are none of ``sizes`` count as waiting.
        """
        states = np.empty((3, *gain.shape))
        states[0], states[1], states[2] = gain, error, bits
        _judge(*self._tables, self.sizes, states.reshape(3, -1))
        return states

    @functools.cached_property
    def _tables(self) -> tuple["Table", "Table", "Table"]:
        """W, G and the least G, as the compiled code reads them."""
        aligned, leaked, gains, errors = map(
            _axis, (self.aligned, self.leaked, self.gains, self.errors)
        )
        return (
            (self.future[..., None], aligned, leaked),
            (self.sending, gains, errors),
            (self.sending.min(axis=-1, keepdims=True), gains, errors),
        )


Axis = tuple[np.ndarray, np.ndarray, int]
"""Nodes, the cell in which each bucket of numbers begins, and the first bucket's number."""

Table = tuple[np.ndarray, Axis, Axis]
"""Values (rows, columns, depth), and the axes of the rows and the columns."""

_BUCKET = 44  # numbers that differ only in these last bits share a bucket: 256 to an octave


def _axis(nodes: np.ndarray) -> Axis:
    """A search for each cell would take most of an evaluation's time, so cells are looked up."""
    first, last = (nodes[[min(1, len(nodes) - 1), -1]].view(np.int64) >> _BUCKET) + np.r_[-1, 0]
    starts = (np.arange(first, last + 1) << _BUCKET).view(np.float64)
    cells = np.searchsorted(nodes[1:-1], starts, "right")
    return nodes, cells.astype(np.uint16), int(first)


def _read(table: Table, x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Bilinear interpolation over the first two axes, constant beyond the nodes."""
    points, depth = np.empty((2, *np.broadcast(x, y).shape)), table[0].shape[2]
    points[0], points[1] = x, y
    out = np.empty((*points.shape[1:], depth))
    _read_all(table, points.reshape(2, -1), out.reshape(-1, depth))
    return out


Place = tuple[np.uint64, np.uint64, float]
"""The nodes either side of a number, and how far it lies from the first to the second."""


@helper
def _locate(axis: Axis, x: float) -> Place:
    nodes, cells, first = axis
    if len(nodes) == 1:
        return np.uint64(0), np.uint64(0), 0.0
    x = min(max(x, nodes[0]), nodes[-1] * (1 - 1e-15))
    bucket = (np.float64(x).view(np.int64) >> _BUCKET) - first
    cell, one = np.uint64(cells[np.uint64(max(bucket, np.int64(0)))]), np.uint64(1)
    cell += np.uint64(nodes[cell + one] <= x)
    while nodes[cell + one] <= x:
        cell += one
    return cell, cell + one, (x - nodes[cell]) / (nodes[cell + one] - nodes[cell])


@helper
def _between(table: np.ndarray, row: Place, column: Place, k: int) -> float:
    (top, bottom, down), (left, right, across) = row, column
    near = table[top, left, k] + across * (table[top, right, k] - table[top, left, k])
    far = table[bottom, left, k] + across * (table[bottom, right, k] - table[bottom, left, k])
    return float(near + down * (far - near))


@kernel
def _read_all(table: Table, points: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        row, column = _locate(table[1], points[0, n]), _locate(table[2], points[1, n])
        for k in range(out.shape[1]):
            out[n, k] = _between(table[0], row, column, k)


@kernel
def _judge(
    future: Table, sending: Table, best: Table, sizes: np.ndarray, states: np.ndarray
) -> None:
    """Overwrite the gains, errors and bits in ``states`` (3, n) with what ``judge`` returns."""
    for n in range(states.shape[1]):
        gain, error, bits = states[0, n], states[1, n], states[2, n]
        leaked = gain * error
        row, column = _locate(future[1], gain - leaked), _locate(future[2], leaked)
        value = waiting = leaked + _between(future[0], row, column, 0)
        row, column = _locate(best[1], gain), _locate(best[2], error)
        least, size = min(waiting, _between(best[0], row, column, 0)), 0
        resized = waiting
        if bits > 0 or least < waiting:
            cheapest, choice = np.inf, 0
            for k in range(len(sizes)):
                option = _between(sending[0], row, column, k)
                value = option if sizes[k] == bits else value
                if option < cheapest:
                    cheapest, choice = option, sizes[k]
            size = choice if least < waiting else 0
            if bits > 0:
                # ``best`` interpolates a minimum, so it can lie just below every option.
                least, resized = min(waiting, cheapest), min(value, cheapest)
        states[0, n], states[1, n], states[2, n] = size, value - least, resized - least
