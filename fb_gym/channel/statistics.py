"""What solvers need to know of a channel, measured on samples where no formula gives it."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_SAMPLES = 2**15  # of a recording, which puts a gain's quantile within about a percent
_LAGS = 12  # at which the correlation is measured, evenly in their logarithm
_STILL_SLOTS = 256  # pairs of slots that show how much a stream moves
_STILL_SHARE = 0.1  # of the streams' mean motion, below which one counts as still


@dataclass(frozen=True, eq=False)
class Statistics:
    """The statistics of ``channels`` (slots, streams, L), in links of ``subbands`` streams."""

    channels: np.ndarray
    subbands: int = 1

    def correlation(self, lags: ArrayLike) -> np.ndarray:
        """That of a Gaussian channel whose direction goes stale as fast. Phase plays no part."""
        return np.sqrt(np.interp(np.asarray(lags, float), *self._kept_by_lag))

    def gain_quantiles(self, levels: ArrayLike) -> np.ndarray:
        """The gains that a link stays below with the probabilities ``levels``."""
        gains = (np.linalg.norm(self.bands(), axis=-1) ** 2).sum(axis=-1)
        return np.quantile(gains, np.asarray(levels, float))

    @functools.cached_property
    def mean_gain(self) -> float:
        """A link's mean gain, over all the samples."""
        parts = self.channels.view(np.float64)
        total = float(np.einsum("tsa,tsa->", parts, parts))
        return total * self.subbands / (parts.shape[0] * parts.shape[1])

    def bands(self, most: int = _SAMPLES) -> np.ndarray:
        """About ``most`` evenly spread samples of a link, (samples, subbands, L)."""
        slots, streams, antennas = self.channels.shape
        by_link = self.channels.reshape(slots, -1, self.subbands, antennas)
        return np.asarray(by_link[_spread(slots, streams // self.subbands, most)])

    def still_links(self) -> np.ndarray:
        """The links that hardly move beside the others, and would mislead a fit to them all."""
        slots = np.arange(0, len(self.channels) - 1, 1 + len(self.channels) // _STILL_SLOTS)
        then, now = self.channels[slots], self.channels[slots + 1]
        powers = np.vecdot(then, then).real * np.vecdot(now, now).real
        changes = (1 - abs(np.vecdot(then, now)) ** 2 / powers).mean(axis=0)
        changes = changes.reshape(-1, self.subbands).mean(axis=1)
        return np.flatnonzero(changes < _STILL_SHARE * changes.mean() - 1e-12)

    @functools.cached_property
    def _kept_by_lag(self) -> tuple[list[int], list[float]]:
        longest = len(self.channels) // 2
        lags = np.unique(np.geomspace(1, longest, _LAGS).round().astype(int)).tolist()
        return [0, *lags], [1.0, *map(self._kept, lags)]

    def _kept(self, lag: int) -> float:
        """ρ² at ``lag``, from the share ``(1 + (L−1)ρ²)/L`` of the power that stays aligned."""
        length, count, antennas = self.channels.shape
        slots, streams = _spread(length - lag, count, _SAMPLES)
        then, now = self.channels[slots, streams], self.channels[slots + lag, streams]
        aligned = abs(np.vecdot(then, now)) ** 2 / np.vecdot(then, then).real
        share = aligned.sum() / np.vecdot(now, now).real.sum()
        return float(np.clip((antennas * share - 1) / (antennas - 1), 0, 1))


def _spread(slots: int, streams: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The slots and the streams of up to ``most`` evenly spread places."""
    count = slots * streams
    slot, stream = np.divmod(np.arange(0, count, 1 + count // most), streams)
    # Each slot starts at another stream, or a stride could keep to a few of them.
    return slot, (stream + slot) % streams if count > most else stream
