"""A trace as a scenario holds it: scaled, read-only, and shared by everything that replays it."""

import hashlib
import weakref
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from fb_gym import checks
from fb_gym.traces import motion
from fb_gym.traces.layout import check_values
from fb_gym.traces.loading import read
from fb_gym.traces.restoring import restore
from fb_gym.traces.stored import warn_if_misread
from fb_gym.traces.trace import Account, Source, Trace

MIN_PART_SLOTS = 32
"""The fewest slots to fit a policy on, or to score one on."""

MIN_PART_SEQUENCES = 16
"""The fewest short sequences that serve instead."""

_LARGEST_LOG = 700.0  # of a number that a float holds

_FAINTEST = -100.0
"""The logarithm of the least amplitude of a subband beside its band's. Its square is above zero."""


class _Scaled:
    """A trace's values at the scale of a scenario. One copy serves all that replay the trace.

    Attributes:
        values: (slots, streams, antennas), read-only, each stream at mean gain ``antennas``.
        log_levels: (streams,), the logarithm of the factor by which each stream was divided.
        with_leaps: the trace's own, if cleaning has closed any.
    """

    def __init__(self, values: np.ndarray) -> None:
        """Take over ``values``, and scale them in place."""
        parts = values.view(np.float64)
        # Dividing by the peak first keeps the squares finite whatever the recording's units.
        peaks = np.maximum(parts.max(axis=0), -parts.min(axis=0)).max(axis=1)
        parts /= peaks[:, None]
        gains = np.einsum("tsa,tsa->ts", parts, parts)
        if not gains.all():
            slot, stream = np.unravel_index(gains.argmin(), gains.shape)
            raise ValueError(
                f"trace: slot {slot} of stream {stream} is zero beside the stream's peak"
            )
        factors = np.sqrt(values.shape[-1] / gains.mean(axis=0))
        parts *= factors[:, None]
        values.flags.writeable = False
        self.values = values
        self.log_levels = np.log(peaks) - np.log(factors)
        self.with_leaps: np.ndarray | None = None
        self._by_subbands: dict[int, np.ndarray] = {}

    def in_bands(self, subbands: int) -> np.ndarray:
        """The values with each run of ``subbands`` streams back at their recorded proportions."""
        if subbands == 1:
            return self.values
        if subbands not in self._by_subbands:
            logs = self.log_levels.reshape(-1, subbands)
            levels = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), _FAINTEST))
            levels /= np.sqrt((levels**2).mean(axis=1, keepdims=True))
            banded = self.values * levels.reshape(-1, 1)
            banded.flags.writeable = False
            self._by_subbands = {subbands: banded}  # only the latest, to bound the memory
        return self._by_subbands[subbands]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_subbands": {}, "with_leaps": None}


_SHARED: weakref.WeakValueDictionary[str, _Scaled] = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class Recording:
    """A part of a trace, scaled so that each link has mean gain ``antennas * subbands``.

    A link is a run of ``subbands`` consecutive streams. The part is slots ``start`` to ``stop``,
    or if the trace is ``sequences``, those streams.
    """

    DESCRIBED: ClassVar = ("file", "variable", "axes", "sha256", "shape", "slots")

    scaled: _Scaled = field(repr=False, compare=False)
    sha256: str = field(repr=False)
    start: int
    stop: int
    source: Source = field(compare=False)
    account: Account = field(compare=False, repr=False)
    sequences: bool = field(repr=False)
    """Whether the trace is many independent streams, each too short to be split in time."""
    subbands: int = field(default=1, repr=False)
    replaces: str | None = field(default=None, repr=False, compare=False)
    """The hash of the values that an earlier release read from this file, if they were others."""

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
    def taking(cls, trace: Trace) -> Self:
        """The recording for ``trace``, whose values it takes over and scales."""
        values = trace.values
        digest = hashlib.sha256(repr(values.shape).encode())
        digest.update(values.data)
        key = digest.hexdigest()
        scaled = _SHARED.get(key)
        if scaled is None:
            scaled = _SHARED[key] = _Scaled(values)
        if trace.with_leaps is not None:
            scaled.with_leaps = trace.with_leaps
        whole = scaled.values
        sequences = _is_short(whole) and not motion.distant_streams_are_alike(whole)
        return cls(scaled, key, 0, whole.shape[sequences], trace.source, trace.account, sequences)

    @property
    def whole(self) -> np.ndarray:
        """The whole trace, (slots, streams, antennas), with each stream scaled on its own."""
        return self.scaled.values

    @property
    def slot_seconds(self) -> float | None:
        """The length of a slot, if the file has a clock."""
        return self.account.slot_seconds

    @property
    def subcarriers(self) -> int | None:
        """How many consecutive streams are one band's subcarriers, if they are known to be."""
        return self.account.subcarriers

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
        whole = self.scaled.in_bands(self.subbands)
        if not self.sequences:
            return whole[self.start : self.stop]
        part = np.ascontiguousarray(whole[:, self.start : self.stop])
        part.flags.writeable = False
        return part

    @property
    def gain_scales(self) -> np.ndarray:
        """For each link of the whole trace, what turns a sum of its values' |h|² into g."""
        logs = 2 * self.scaled.log_levels.reshape(-1, self.subbands)
        level = np.logaddexp.reduce(logs, axis=1) - np.log(self.subbands)
        return np.asarray(np.exp(-level.clip(-_LARGEST_LOG, _LARGEST_LOG)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.channels.shape

    @property
    def noun(self) -> str:
        """What ``start`` and ``stop`` count."""
        return "streams" if self.sequences else "slots"

    def banded(self, subbands: int) -> Self:
        """The same recording, with each run of ``subbands`` consecutive streams as one link.

        A link's streams are scaled together, which keeps their differences in gain.
        """
        if subbands == self.subbands:
            return self
        streams = self.whole.shape[1]
        if subbands < 1 or streams % subbands:
            allowed = f"a divisor of the trace's {streams} streams, each run of which is one link"
            if self.subcarriers:
                allowed += f" (its bands have {self.subcarriers} subcarriers)"
            checks.refuse("subbands", subbands, allowed)
        banded = replace(self, subbands=subbands)
        return replace(banded, start=banded._border(self.start), stop=banded._border(self.stop))

    def counterpart(self) -> Self | None:
        """If leaps were found: this part with them if it is cleaned, or without them if raw."""
        if not self.account.leaps:
            return None
        values = self.scaled.with_leaps
        if not self.source.cleaned:
            raw = self.scaled.in_bands(self.subbands)
            values = restore(raw, np.arange(len(raw)), None, None).values
        if values is None or values.shape[1] % self.subbands:
            return None
        other = self.taking(Trace(values.copy(), self.source, Account()))
        # Cleaning may have dropped some of what the parts count.
        ratio = values.shape[self.sequences] / self.whole.shape[self.sequences]
        start, stop = round(self.start * ratio), round(self.stop * ratio)
        other = replace(other, start=start, stop=stop, sequences=self.sequences)
        return other.banded(self.subbands)

    def _border(self, place: int) -> int:
        """The nearest place at or before ``place`` where a part can end without cutting a link."""
        return place - place % self.subbands if self.sequences else place

    def split(self, fraction: float) -> tuple[Self, Self]:
        """The first ``fraction`` of the part and the rest, both at the whole trace's scale."""
        fraction = checks.real("split", fraction, 0, 1, open=True)
        cut = self._border(self.start + int((self.stop - self.start) * fraction))
        parts = replace(self, stop=cut), replace(self, start=cut)
        for part in parts:
            part.check_length()
        return parts

    def check_length(self) -> None:
        """Refuse a part that is too short to fit a policy on, or to score one on."""
        least = MIN_PART_SEQUENCES * self.subbands if self.sequences else MIN_PART_SLOTS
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
            | ({"replaces": self.replaces} if self.replaces else {})
            | {"sha256": self.sha256, "shape": shape, "slots": slots, "split_by": self.noun}
            | {"layout": self.account.layout, "slot_seconds": self.slot_seconds}
            | account
        )

    @classmethod
    def check_description(cls, stored: Mapping[str, Any]) -> None:
        """Refuse a stored description that lacks one of the fields that every release writes.

        It warns if the values that it describes are known to have been misread.
        """
        for name in cls.DESCRIBED:
            if name not in stored:
                raise KeyError(name)
        warn_if_misread(stored)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "channels"}


def _is_short(trace: np.ndarray) -> bool:
    return len(trace) < 2 * MIN_PART_SLOTS and trace.shape[1] >= 2 * MIN_PART_SEQUENCES
