"""A trace, where it comes from, and the account of how it was read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fb_gym.doubts import Doubt, warn_of

REVISION = 2
"""Of the way that traces are read. The first used no clock, took every sender and kept leaps."""


@dataclass(frozen=True)
class Source:
    """Where a trace comes from and how it is read: all that it takes to read it again.

    The fields are the arguments of ``clean_trace``, as text. ``revision`` is below ``REVISION``
    only where a stored result goes on with the values that it was made on.
    """

    file: str | None = None
    variable: str | None = None
    axes: str | None = None
    use_streams: str | None = None
    use_antennas: str | None = None
    cleaned: bool = False
    times: str | None = None
    time_unit: str | None = None
    sender: str | None = None
    revision: int = REVISION

    @property
    def title(self) -> str:
        """What a message calls the trace."""
        return "trace" if self.file is None else f"trace {self.file}"


@dataclass(frozen=True)
class Account:
    """How a trace was read, what was changed in it, and why a result on it may mislead.

    Attributes:
        layout: its shape and axes, in words.
        changes: a sentence for each thing that was dropped or mended.
        doubts: a sentence for each fault that remains.
        slot_seconds: the length of a slot, if the file has a clock.
        subcarriers: how many consecutive streams are one band's subcarriers, if they are.
        leaps: the words for the leaps of direction that were found, if any were.
        noise: the error δ between neighbouring packets that is owed to noise.
    """

    layout: str = ""
    changes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    slot_seconds: float | None = None
    subcarriers: int | None = None
    leaps: str | None = None
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Trace:
    """A trace and its history. ``Scenario(trace=…)`` and ``numpy.asarray`` both take it.

    Attributes:
        values: ``complex128``, of shape (slots, streams, antennas).
        changes: a sentence for each thing that was dropped or mended.
        doubts: a sentence for each fault that remains. Each has a ``code``.
        slot_seconds: the length of a slot, if the file has a clock.
        with_leaps: if cleaning has closed leaps, the values with them left in.
    """

    values: np.ndarray = field(repr=False)
    source: Source
    account: Account
    with_leaps: np.ndarray | None = field(default=None, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def changes(self) -> tuple[str, ...]:
        return self.account.changes

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self.account.doubts

    @property
    def slot_seconds(self) -> float | None:
        return self.account.slot_seconds

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def warn(self) -> None:
        """Warn of all that a caller who gets only the values would not hear."""
        changes = [Doubt("trace-changed", each) for each in self.changes if not self.source.cleaned]
        warn_of((doubt.about(self.source.title) for doubt in (*changes, *self.doubts)), 3)
