"""What a model gives the simulation: a stage, which works on a whole batch of links in place."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from fb_gym.channel.jit import callback


class Batch(NamedTuple):
    """What a stage's functions are given. Arrays have a row for each link of each receiver."""

    h: np.ndarray
    """The channel, (links, L)."""
    estimate: np.ndarray
    """What the receiver takes it for. Where it knows the channel, this is ``h`` itself."""
    u: np.ndarray
    """The direction that the reports so far describe."""
    held: np.ndarray
    """The one that the transmitter uses in this slot. Where they agree, this is ``u`` itself."""
    table: np.ndarray
    """A row for each of ``GAIN`` to ``COST`` below, and a column for each link."""
    observation: np.ndarray
    fading_draws: np.ndarray
    """The generator of the channel's path, which must not depend on the actions."""
    report_draws: np.ndarray
    """The generator for everything that does."""
    place: np.ndarray
    """The slot and the stream of a recording that each link is at. Models start at slot 0."""
    fresh: np.ndarray
    """The links that ``start`` is to begin an episode for."""
    memory: np.ndarray
    """The stage's own state."""
    numbers: np.ndarray
    """The stage's own constants."""
    recording: np.ndarray


GAIN, ERROR, BITS, SPENT, ARRIVED, LEAKAGE, COST, ROWS = range(8)
"""The observation; the report's size, with its overhead, and as received; and the outcome."""

_VECTORS, _WORDS = types.complex128[:, ::1], types.uint64[:, ::1]
BATCH = types.NamedTuple(
    [
        *[_VECTORS] * 4,
        types.float64[:, ::1],
        types.float32[:, ::1],
        *[_WORDS] * 2,
        types.int64[:, ::1],
        types.boolean[::1],
        types.float64[:, ::1],
        types.float64[::1],
        types.Array(types.complex128, 3, "A", readonly=True),
    ],
    Batch,
)

Work = Callable[[Batch], None]


class Compiled:
    """Marks a stage's function for numba, which compiles it when it is first needed.

    An unmarked function is ordinary Python, which is slower and may use any library.
    """

    def __init__(self, function: Work) -> None:
        self._function = function

    @functools.cached_property
    def code(self) -> object:
        return callback(self._function, BATCH)


@dataclass(frozen=True, eq=False)
class Stage:
    """``step`` runs in every slot, and ``start`` at a reset. ``memory`` counts floats per link."""

    step: Compiled | Work | None = None
    start: Compiled | Work | None = None
    numbers: ArrayLike = ()
    memory: int = 0
    recording: np.ndarray = field(default_factory=lambda: np.broadcast_to(0j, (0, 0, 0)))
