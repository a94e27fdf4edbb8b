"""A trace as a scenario holds it: scaled, read-only, and shared by everything that replays it."""

import hashlib
import weakref
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fb_gym import checks
from fb_gym.traces import motion
from fb_gym.traces.layout import check_values
from fb_gym.traces.loading import Account, Source, Trace, read

MIN_PART_SLOTS = 32
"""The fewest slots to fit a policy on, or to score one on."""

MIN_PART_SEQUENCES = 16
"""The fewest short sequences that serve instead."""

_SHARED: weakref.WeakValueDictionary[str, np.ndarray] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Recording:
    """A part of a trace whose streams each have mean gain ``antennas``.

    The part is slots ``start`` to ``stop``, or if the trace is ``sequences``, those streams.
    """

    DESCRIBED: ClassVar = ("file", "variable", "axes", "sha256", "shape", "slots")

    whole: np.ndarray = field(repr=False, compare=False)
    sha256: str = field(repr=False)
    start: int
    stop: int
    source: Source = field(compare=False)
    account: Account = field(compare=False, repr=False)
    sequences: bool = field(repr=False)
    """Whether the trace is many independent streams, each too short to be split in time."""

    @classmethod
    def of(cls, source: Any) -> "Recording":
        """The recording for what ``clean_trace`` returned, or for an array or a file as it is."""
        if isinstance(source, Recording):
            return source
        if isinstance(source, Trace):
            # The caller keeps these values, and may have changed them.
            check_values(source.values)
            return cls.taking(replace(source, values=source.values.copy()))
        trace = read(source, clean=False)
        trace.warn()
        return cls.taking(trace)

    @classmethod
    def taking(cls, trace: Trace) -> "Recording":
        """The recording for ``trace``, whose values it takes over and scales."""
        values = trace.values
        digest = hashlib.sha256(repr(values.shape).encode())
        digest.update(values.data)
        key = digest.hexdigest()
        whole = _SHARED.get(key)
        if whole is None:
            whole = _SHARED[key] = _scaled(values)
        sequences = _is_short(whole) and not motion.distant_streams_are_alike(whole)
        return cls(whole, key, 0, whole.shape[sequences], trace.source, trace.account, sequences)

    @property
    def file(self) -> str | None:
        return self.source.file

    @property
    def variable(self) -> str | None:
        return self.source.variable

    @property
    def axes(self) -> str | None:
        return self.source.axes

    @cached_property
    def channels(self) -> np.ndarray:
        """The scaled channel vectors, of shape (slots, streams, antennas)."""
        if not self.sequences:
            return self.whole[self.start : self.stop]
        part = np.ascontiguousarray(self.whole[:, self.start : self.stop])
        part.flags.writeable = False
        return part

    @property
    def shape(self) -> tuple[int, ...]:
        return self.channels.shape

    @property
    def noun(self) -> str:
        """What ``start`` and ``stop`` count."""
        return "streams" if self.sequences else "slots"

    def split(self, fraction: float) -> tuple[Self, Self]:
        """The first ``fraction`` of the part and the rest, both at the whole trace's scale."""
        fraction = checks.real("split", fraction, 0, 1, open=True)
        cut = self.start + int((self.stop - self.start) * fraction)
        parts = replace(self, stop=cut), replace(self, start=cut)
        for part in parts:
            part.check_length()
        return parts

    def check_length(self) -> None:
        least = MIN_PART_SEQUENCES if self.sequences else MIN_PART_SLOTS
        if self.stop - self.start >= least:
            return
        message = (
            f"trace has too few {self.noun}: fitting and scoring need {least} each, and this part "
            f"has {self.stop - self.start} of the {self.whole.shape[self.sequences]} recorded"
        )
        if _is_short(self.whole) and not self.sequences:
            message += (
                ". Its streams cannot be split instead: distant ones are alike, as the subcarriers "
                "of one link are. If an axis counts independent sequences, name it 'independent' "
                "in the axes"
            )
        raise ValueError(message)

    def describe(self) -> dict[str, Any]:
        """What a saved result records about the trace, in place of its data.

        ``slots`` counts through short sequences as if they lay end to end, so that it tells two
        parts apart, and whether they overlap, for every kind of trace.
        """
        length = len(self.whole) if self.sequences else 1
        shape, slots = list(self.whole.shape), [self.start * length, self.stop * length]
        account = {"changes": list(self.account.changes), "doubts": list(self.account.doubts)}
        return (
            asdict(self.source)
            | {"sha256": self.sha256, "shape": shape, "slots": slots, "split_by": self.noun}
            | {"layout": self.account.layout}
            | account
        )

    @classmethod
    def check_description(cls, stored: Mapping[str, Any]) -> None:
        """Refuse a stored description that lacks one of the fields that every release writes."""
        for name in cls.DESCRIBED:
            if name not in stored:
                raise KeyError(name)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "channels"}


def stored_source(stored: Mapping[str, Any]) -> Source:
    """How a described trace was read. What a description does not mention was not done."""
    return Source(
        **{each.name: stored[each.name] for each in fields(Source) if each.name in stored}
    )


def stored_split(stored: Mapping[str, Any]) -> float:
    """The fraction that gives a described first part again, or one half if it was the whole."""
    slots, streams, _ = stored["shape"]
    total = slots * streams if stored.get("split_by") == "streams" else slots
    fraction: float = (stored["slots"][1] + 0.5) / total
    return fraction if fraction < 1 else 0.5


def _is_short(trace: np.ndarray) -> bool:
    return len(trace) < 2 * MIN_PART_SLOTS and trace.shape[1] >= 2 * MIN_PART_SEQUENCES


def _scaled(trace: np.ndarray) -> np.ndarray:
    """Scale each stream of ``trace`` in place."""
    parts = trace.view(np.float64)
    # Dividing by the peak first keeps the squares finite whatever the recording's units.
    parts /= np.maximum(parts.max(axis=0), -parts.min(axis=0)).max(axis=1)[:, None]
    gains = np.einsum("tsa,tsa->ts", parts, parts)
    if not gains.all():
        slot, stream = np.unravel_index(gains.argmin(), gains.shape)
        raise ValueError(f"trace: slot {slot} of stream {stream} is zero beside the stream's peak")
    parts *= np.sqrt(trace.shape[-1] / gains.mean(axis=0))[:, None]
    trace.flags.writeable = False
    return trace
