"""A trace as a scenario holds it: scaled, read-only, and shared by everything that replays it."""

import hashlib
import os
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from fb_gym import checks
from fb_gym.traces.layout import arrange, load_trace

MIN_PART_SLOTS = 32
"""The fewest slots to fit a policy on, or to score one on."""

_SHARED: weakref.WeakValueDictionary[str, np.ndarray] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Recording:
    """Slots ``start`` to ``stop`` of a trace whose streams each have mean gain ``antennas``."""

    DESCRIBED: ClassVar = ("file", "variable", "axes", "sha256", "shape", "slots")

    whole: np.ndarray = field(repr=False, compare=False)
    sha256: str = field(repr=False)
    start: int
    stop: int
    file: str | None = field(compare=False)
    variable: str | None = field(compare=False, repr=False)
    axes: str | None = field(compare=False, repr=False)

    @classmethod
    def of(cls, source: Any, variable: str | None = None, axes: str | None = None) -> "Recording":
        """The recording for an array or a file."""
        if isinstance(source, Recording):
            return source
        if isinstance(source, str | os.PathLike):
            file = os.path.abspath(os.path.expanduser(source))
            trace = load_trace(source, variable, axes)
        else:
            try:
                file, trace = None, arrange(np.asarray(source))
            except ValueError as error:
                raise ValueError(f"trace: {error}") from error
        digest = hashlib.sha256(repr(trace.shape).encode())
        digest.update(trace.data)
        key = digest.hexdigest()
        shared = _SHARED.get(key)
        if shared is None:
            shared = _SHARED[key] = _scaled(trace)
        return cls(shared, key, 0, len(shared), file, variable, axes)

    @property
    def channels(self) -> np.ndarray:
        """The scaled channel vectors, of shape (slots, streams, antennas)."""
        return self.whole[self.start : self.stop]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.channels.shape

    def split(self, fraction: float) -> tuple[Self, Self]:
        """The first ``fraction`` of the slots and the rest, both at the whole trace's scale."""
        fraction = checks.real("split", fraction, 0, 1, open=True)
        cut = self.start + int((self.stop - self.start) * fraction)
        parts = replace(self, stop=cut), replace(self, start=cut)
        for part in parts:
            part.check_length()
        return parts

    def check_length(self) -> None:
        if self.stop - self.start < MIN_PART_SLOTS:
            raise ValueError(
                f"trace has too few slots: fitting and scoring need {MIN_PART_SLOTS} each, and "
                f"this part has {self.stop - self.start} of the {len(self.whole)} recorded"
            )

    def describe(self) -> dict[str, Any]:
        """What a saved result records about the trace, in place of its data."""
        shape, slots = list(self.whole.shape), [self.start, self.stop]
        values = self.file, self.variable, self.axes, self.sha256, shape, slots
        return dict(zip(self.DESCRIBED, values, strict=True))

    @classmethod
    def check_description(cls, stored: Mapping[str, Any]) -> None:
        """Refuse a stored description that lacks one of the fields that every release writes."""
        for name in cls.DESCRIBED:
            if name not in stored:
                raise KeyError(name)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _scaled(trace: np.ndarray) -> np.ndarray:
    """Scale each stream of ``trace`` in place."""
    parts = trace.view(np.float64)
    # Dividing by the peak first keeps the squares finite whatever the recording's units.
    parts /= np.maximum(parts.max(axis=(0, 2)), -parts.min(axis=(0, 2)))[:, None]
    gains = np.einsum("tsa,tsa->ts", parts, parts)
    if not gains.all():
        slot, stream = np.unravel_index(gains.argmin(), gains.shape)
        raise ValueError(f"trace: slot {slot} of stream {stream} is zero beside the stream's peak")
    parts *= np.sqrt(trace.shape[-1] / gains.mean(axis=0))[:, None]
    trace.flags.writeable = False
    return trace
