"""How the runs of a simulation are laid out, and what is left unscored.

A **run** is one receiver's unbroken stretch of slots, and a **unit** one of the independent means
behind an interval. ``layout_of`` is the one place where scoring tells a model from a recording.

| | a model | a recording |
|---|---|---|
| runs | each has channels of its own | every stream, repeated with new errors in the reports |
| unscored | a burn-in, of at least the delay | the delay; or if it is cut up, each lead-in |
| scored | a window with soft ends | all the rest |
| units | the runs | blocks of time, or of short sequences |
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.timescales import cycle_slots

MAX_SLOTS = 10**9
LEAST_SLOTS = 2000
"""Scored in each run on a model, at an effort of 1."""

_VECTORS, _LEAST_CHANNELS = 1024, 128  # side by side at an effort of 1, for a cost to about 0.5%
_LEAST_BAND_CHANNELS = 16  # a band averages its own subbands, so that few of them are as precise
_RUN_BYTES = 400  # that each run takes at the least
_TAPER_SHARE = 1 / 8  # of the slots at each end, over which the weights rise from 0
_MOST_PATHS, _PATH_CYCLES, _LONGEST_PATH = 512, 300, 32_768  # one report is little of such a path

_BLOCKS = 8  # a recording's units: few and long, so that its slow drift stays inside one
_SEGMENT = 4096  # slots. Longer ones would leave too few side by side to spread Python's overhead
_LEAD_IN = 256  # slots before a segment, in which a policy gets its CSI. No delay is longer
_TRACE_SAMPLES = 400_000  # vectors times slots at an effort of 1, for a cost to about 0.2%
_TRACE_STEPS = 2**16  # the same for an agent in its own env, whose steps take longer
_MOST_REPEATS = 128  # of a short recording. More would only average the quantizer's noise further
_EXCERPT_SHARE = 4  # times the samples that an excerpt plays, as its streams are not all there
_LEAST_PIECES = 16  # segments of streams in an excerpt


@dataclass(frozen=True)
class Runs:
    """Where each of some runs starts, and which of its slots are scored.

    Attributes:
        first_slots, first_streams: (runs,), its place in a recording. A further link plays the
            next stream. On a model both are 0.
        lead_in: the first slots, of which nothing is scored.
        in_transit: the slots after those, before a first report can arrive. What leaks in them is
            not scored, and each report is then charged in the slot in which it arrives.
        span: the slots after those, if the layout fixes how many are scored.
        segments: how many stretches of a recording run side by side, one after the other here.
        weights: (runs,), each one's share in its unit, if they do not all count alike.
    """

    first_slots: np.ndarray
    first_streams: np.ndarray
    lead_in: int = 0
    in_transit: int = 0
    span: int = 0
    segments: int = 1
    weights: np.ndarray | float = 1.0

    def __len__(self) -> int:
        return len(self.first_slots)


@dataclass(frozen=True)
class Layout:
    """The layout on a model. With ``contexts``, runs and units take them in turn."""

    scenario: Scenario
    contexts: int = 1

    exhaustive: ClassVar[bool] = False
    """Whether the runs play all the channels that there are, and not a sample of endless ones."""

    @property
    def recorded_slots(self) -> int:
        """How long the recording is, or 0."""
        return 0

    def sizes(self, **wanted: Any) -> dict[str, Any]:
        """Those of ``simulate``'s sizes that apply here, for a caller that has some for each."""
        return wanted

    def check(
        self, channels: int | None = None, slots: int | None = None, burn_in: int | None = None
    ) -> None:
        """Refuse sizes that are out of range or do not apply, and what is too short to score."""
        sizes = ("channels", channels, 2), ("slots", slots, 1), ("burn_in", burn_in, 0)
        for name, size, least in sizes:
            if size is not None:
                checks.integer(name, size, least, MAX_SLOTS)

    def side_by_side(self, channels: int | None, effort: float, excerpt: bool) -> Runs:
        """The runs of one batch. The arguments are those of ``simulate``."""
        usual = max(_LEAST_CHANNELS, _VECTORS // self.scenario.links) // self.scenario.subbands
        return _at_the_start(channels or max(2, round(effort * max(usual, _LEAST_BAND_CHANNELS))))

    def in_rounds(self, batch: int, least: int, effort: float) -> Runs:
        """At ``least`` so many runs for an env, which plays ``batch`` of them at a time."""
        return _at_the_start(batch * math.ceil(least / batch))

    def long_runs(self, source: np.random.Generator) -> Runs:
        """Runs so long that their start hardly matters. Any first few are a fair sample."""
        span = int(np.clip(_PATH_CYCLES * cycle_slots(self.scenario), _SEGMENT, _LONGEST_PATH))
        return replace(
            _at_the_start(_MOST_PATHS), lead_in=_LEAD_IN + self.scenario.delay, span=span
        )

    def streams(self, runs: Runs) -> np.ndarray:
        """The stream of each link, (runs, links)."""
        streams = runs.first_streams[:, None] + np.arange(self.scenario.links)
        return streams % fading_of(self.scenario).streams

    def burn_in(self, runs: Runs, asked: int | None) -> int | None:
        """The slots of which nothing is scored, or ``None`` if they go on until the runs settle."""
        return None if asked is None else max(asked, self.scenario.delay)

    def windows(self, runs: Runs, slots: int) -> list[np.ndarray]:
        """The weights of the scored slots, for each window that is averaged on its own.

        Soft ends keep a periodic policy's phase there from biasing its mean.
        """
        middles = (np.arange(slots) + 0.5) / slots
        rise = np.minimum(1, np.minimum(middles, 1 - middles) / _TAPER_SHARE)
        return [np.sin(np.pi / 2 * rise) ** 2]

    def units(self, runs: Runs, means: np.ndarray) -> np.ndarray:
        """The units, (units, ...), from the means in each window, (windows, runs, ...)."""
        return np.asarray(means[0])


class _RecordingLayout(Layout):
    """Streams may move together, so the units are blocks of time.

    Short sequences are each played from their first slot, without CSI, and their units are blocks
    of neighbouring streams, which may be one link's subcarriers.
    """

    exhaustive = True

    @property
    def recorded_slots(self) -> int:
        return fading_of(self.scenario).slots

    def sizes(self, **wanted: Any) -> dict[str, Any]:
        return {name: size for name, size in wanted.items() if name in ("effort", "excerpt")}

    def check(
        self, channels: int | None = None, slots: int | None = None, burn_in: int | None = None
    ) -> None:
        super().check(channels, slots, burn_in)
        if (slots, burn_in) != (None, None):
            raise ValueError("slots and burn_in do not apply to a trace, which is scored whole")
        self._recording.check_length()
        self._check_delay(self._time_blocks)

    def side_by_side(self, channels: int | None, effort: float, excerpt: bool) -> Runs:
        """``channels`` counts the passes through the recording, each of which has all segments."""
        cut, length, streams = self._segments(), self.recorded_slots, self._streams
        vectors = self.scenario.links * self.scenario.subbands
        repeats = math.ceil(effort * _TRACE_SAMPLES / (length * streams * vectors))
        passes = channels or streams * min(repeats, _MOST_REPEATS)
        if self._recording.sequences:
            passes = streams * math.ceil(passes / streams)
        elif excerpt and not channels:
            wanted = _EXCERPT_SHARE * effort * _TRACE_SAMPLES / (length * vectors)
            passes = min(passes, math.ceil(max(wanted, _LEAST_PIECES / len(cut))))
        segment, stream = np.divmod(_numbered(len(cut) * passes), passes)
        if passes < streams and excerpt:
            # Each segment plays other streams, so that together they are spread evenly.
            stream = (stream * len(cut) + segment) * streams // len(stream)
        return replace(cut, first_slots=cut.first_slots[segment], first_streams=stream % streams)

    def in_rounds(self, batch: int, least: int, effort: float) -> Runs:
        """Every stream from end to end, in every context. Its repeats count as one unit."""
        each_once = self._streams * self.contexts
        repeats = math.ceil(effort * _TRACE_STEPS / (self.recorded_slots * each_once))
        count = max(least or each_once * min(repeats, _MOST_REPEATS), each_once)
        case = _numbered(batch * math.ceil(count / batch)) % each_once
        streams, weights = case // self.contexts, 1 / np.bincount(case)[case]
        return replace(self._whole(), first_slots=0 * case, first_streams=streams, weights=weights)

    def long_runs(self, source: np.random.Generator) -> Runs:
        """Every segment of every stream, once."""
        self._check_delay(1)
        cut = self._segments()
        segment, stream = np.divmod(source.permutation(len(cut) * self._streams), self._streams)
        return replace(cut, first_slots=cut.first_slots[segment], first_streams=stream)

    def burn_in(self, runs: Runs, asked: int | None) -> int | None:
        return runs.lead_in

    def windows(self, runs: Runs, slots: int) -> list[np.ndarray]:
        return np.array_split(np.ones(runs.span), self._time_blocks)

    def units(self, runs: Runs, means: np.ndarray) -> np.ndarray:
        run = np.arange(len(runs))
        if self._recording.sequences:
            ends = np.cumsum([len(part) for part in np.array_split(range(self._streams), _BLOCKS)])
            block = np.searchsorted(ends, runs.first_streams, "right")[None]
        else:
            # In order of time, a segment's windows are adjacent. Equally many make up each block.
            segment = run * runs.segments // len(runs)
            block = (segment * _BLOCKS + np.arange(_BLOCKS)[:, None]) // runs.segments
        unit = (block * self.contexts + run % self.contexts).ravel()
        weights = np.broadcast_to(runs.weights, block.shape).ravel()
        shares = weights / np.bincount(unit, weights)[unit]
        units = np.zeros((_BLOCKS * self.contexts, means[0, 0].size))
        np.add.at(units, unit, shares[:, None] * means.reshape(len(unit), -1))
        return units.reshape(-1, *means.shape[2:])

    @property
    def _recording(self) -> Any:
        return self.scenario.trace

    @property
    def _streams(self) -> int:
        return fading_of(self.scenario).streams

    @property
    def _time_blocks(self) -> int:
        return 1 if self._recording.sequences else _BLOCKS

    def _whole(self) -> Runs:
        """One run from the first slot to the last."""
        delay = self.scenario.delay
        return replace(_at_the_start(1), in_transit=delay, span=self.recorded_slots - delay)

    def _segments(self) -> Runs:
        """A run for each stretch of a long recording, or else the whole."""
        count = self.recorded_slots // _SEGMENT
        if count < 2:
            return self._whole()
        span = (self.recorded_slots - _LEAD_IN) // count
        first_slots = span * np.arange(count)
        return Runs(first_slots, 0 * first_slots, _LEAD_IN, span=span, segments=count)

    def _check_delay(self, least_scored: int) -> None:
        if self.scenario.delay > (longest := self.recorded_slots - least_scored):
            allowed = (
                f"at most {longest} on a trace of {self.recorded_slots} slots, since those before "
                "the first report arrives are not scored"
            )
            checks.refuse("delay", self.scenario.delay, allowed)


def layout_of(scenario: Scenario, contexts: Sequence[Scenario] = ()) -> Layout:
    """The layout for ``scenario``, or for its ``contexts`` if it has any."""
    kind = _RecordingLayout if fading_of(scenario).recorded else Layout
    return kind(scenario, max(len(contexts), 1))


def _at_the_start(count: int) -> Runs:
    zeros = 0 * _numbered(count)
    return Runs(zeros, zeros)


def _numbered(runs: int) -> np.ndarray:
    checks.fits_in_memory(f"{runs:,} channels", _RUN_BYTES * runs)
    return np.arange(runs)
