"""A recording as a fading model. It answers from its own samples."""

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel.fading import Fading
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage

_SAMPLES = 2**15


class Recorded(Fading):
    rayleigh = False

    @property
    def _channels(self) -> np.ndarray:
        assert self.scenario.trace is not None
        return self.scenario.trace.channels

    @property
    def slots(self) -> int:
        return len(self._channels)

    @property
    def streams(self) -> int:
        return int(self._channels.shape[1])

    @property
    def largest_gain(self) -> float:
        assert self.scenario.trace is not None
        # A stream's gains sum to this, so none of them can be larger.
        total = len(self.scenario.trace.whole) * self.scenario.antennas
        return max(super().largest_gain, 1.001 * total)

    def stage(self) -> Stage:
        return Stage(_step, _start, recording=self._channels)

    def correlation(self, lags: ArrayLike = 1) -> np.ndarray:
        """That of a Gaussian channel whose direction goes stale as fast. Phase plays no part."""
        measured = np.unique(np.geomspace(1, self.slots // 2, 12).round().astype(int))
        kept = [1.0, *map(self._kept, measured)]
        return np.sqrt(np.interp(np.asarray(lags, float), [0, *measured], kept))

    def gain_quantiles(self, levels: ArrayLike) -> np.ndarray:
        gains = np.linalg.norm(self._channels[self._sample(0)], axis=-1) ** 2
        return np.quantile(gains, np.asarray(levels, float))

    def still_streams(self) -> np.ndarray:
        slots = np.arange(0, self.slots - 1, 1 + self.slots // 256)
        then, now = self._channels[slots], self._channels[slots + 1]
        powers = np.vecdot(then, then).real * np.vecdot(now, now).real
        changes = (1 - abs(np.vecdot(then, now)) ** 2 / powers).mean(axis=0)
        return np.flatnonzero(changes < changes.mean() / 10 - 1e-12)

    def starts(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slots, streams = super().starts(keys)
        for row, key in enumerate(keys):
            source = np.random.default_rng(key)
            slots[row] = source.integers(self.slots - 1)
            streams[row] = source.choice(self.streams, streams.shape[1], False)
        return slots, streams

    def _sample(self, room: int) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spread slots and streams, none in the last ``room`` slots."""
        streams = self.streams
        count = (self.slots - room) * streams
        slots, stream = np.divmod(np.arange(0, count, 1 + count // _SAMPLES), streams)
        return slots, (stream + slots) % streams if count > _SAMPLES else stream

    def _kept(self, lag: int) -> float:
        slots, streams = self._sample(lag)
        then, now = self._channels[slots, streams], self._channels[slots + lag, streams]
        aligned = abs(np.vecdot(then, now)) ** 2 / np.vecdot(then, then).real
        share, antennas = aligned.sum() / np.vecdot(now, now).real.sum(), now.shape[1]
        return float(np.clip((antennas * share - 1) / (antennas - 1), 0, 1))


@helper
def _show(h: np.ndarray, recording: np.ndarray, place: np.ndarray) -> None:
    # The observation after the last slot shows that slot again: a recording never wraps round.
    for i in range(len(h)):
        h[i] = recording[min(place[0], len(recording) - 1), place[1], i]


@Compiled
def _start(batch: Batch) -> None:
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            _show(h, batch.recording, batch.place[n])


@Compiled
def _step(batch: Batch) -> None:
    for n, h in enumerate(batch.h):
        batch.place[n, 0] += 1
        _show(h, batch.recording, batch.place[n])
