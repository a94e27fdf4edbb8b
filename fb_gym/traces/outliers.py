"""Finding the values of a recording that are missing, or that no channel could have produced.

Fading moves a value in steps of about one size, in a deep fade as at a peak. A fault starts and
ends with a step many times that size. Magnitudes show most faults, and jumps of phase cannot
mislead them.
"""

import numpy as np

from fb_gym.traces.motion import SAMPLE, spaced

LONG = 64
"""Slots: enough that a stream's statistics say more about the stream than about one fade."""

BRIEF = 4
"""Packets: a fault that lasts no longer is a few bad packets, and not a new state."""

_SUDDEN = 7.0  # standard deviations of a step
_SPIKE, _LONG_SPIKE, _DROPOUT = 1.7, 3.0, 4.0  # ratios of amplitude


def typical(values: np.ndarray, share: float = 0.5, above: float = -np.inf) -> np.ndarray:
    """A quantile of each column's values that lie ``above`` a floor, from a sample of the rows.

    A channel that is held for some slots has steps of zero, which say nothing of the others' size.
    """
    ordered = np.sort(values[spaced(len(values), max(256, SAMPLE // values[0].size))], axis=0)
    ignored = (ordered <= above).sum(axis=0, keepdims=True)
    place = np.minimum(ignored + share * (len(ordered) - ignored), len(ordered) - 1)
    return np.asarray(np.take_along_axis(ordered, place.astype(np.intp), axis=0)[0])


def caution(slots: int) -> float:
    """How much higher a bar must be where the size of a step is known from few slots."""
    return 1 + 32 / slots


def neighbours(bad: np.ndarray) -> tuple[np.ndarray, ...]:
    """The slot and stream of each ``bad`` entry, and the good slots before and after it.

    At either end of a stream, both are the one that there is.
    """
    streams, slots = np.nonzero(bad.T)
    starts = np.flatnonzero(np.diff(slots + streams * (len(bad) + 1), prepend=-2) != 1)
    lengths = np.diff(starts, append=len(slots))
    before, after = (slots[starts] - 1).repeat(lengths), (slots[starts] + lengths).repeat(lengths)
    before, after = np.where(before < 0, after, before), np.where(after < len(bad), after, before)
    return slots, streams, before % len(bad), after


def missing_antennas(size: np.ndarray) -> np.ndarray:
    """Where a stream lacks an antenna, (slots, streams), given the magnitudes.

    A card's integers round a weak antenna to zero now and then. That is a measurement, and it is
    told from a gap by how near to zero the values before and after it are.
    """
    zero = size == 0
    missing = np.zeros(size.shape[:2], bool)
    if not zero.any():
        return missing
    least = size.min(where=~zero, initial=np.inf)
    for antenna in range(size.shape[2]):
        values, gone = size[..., antenna], zero[..., antenna]
        slots, streams, before, after = neighbours(gone)
        around = np.minimum(values[before, streams], values[after, streams])
        rows = spaced(len(size) - 1, 256)
        step = np.median(abs(values[rows + 1] - values[rows]), axis=0)
        far = around > np.clip(6 * step, 3 * least, 12 * least)[streams]
        # An antenna that is zero in every stream at once needs less proof.
        whole = gone.all(axis=1)[slots]
        far |= whole & (np.bincount(slots, around)[slots] > 12 * least)
        missing[slots, streams] |= far
    return missing


def sudden_steps(amplitude: np.ndarray) -> np.ndarray:
    """Where a column of (slots, columns) rises or falls as no fade does: (slots - 1, columns)."""
    steps = abs(np.diff(amplitude, axis=0))
    # The lower third of the steps is sound even if a third of the packets are not.
    deviation = typical(steps, 1 / 3, above=1e-6) / 0.43
    large = steps > (_SPIKE - 1) * np.minimum(amplitude[1:], amplitude[:-1])
    return np.asarray(large & (steps > _SUDDEN * caution(len(amplitude)) * deviation))


def spikes(amplitude: np.ndarray) -> np.ndarray:
    """Where a column leaps far above or below its usual level, until it leaps back."""
    slots, sudden = len(amplitude), sudden_steps(amplitude)
    found = np.zeros(amplitude.shape, bool)
    columns = np.flatnonzero(sudden.any(axis=0))
    if len(columns):
        starts = np.flatnonzero(np.vstack([np.ones(len(columns), bool), sudden[:, columns]]).T)
        lengths = np.diff(starts, append=slots * len(columns))
        level = np.add.reduceat(amplitude[:, columns].T.ravel(), starts, dtype=float) / lengths
        usual = typical(amplitude[:, columns])[starts // slots]
        high = level > usual * np.where(lengths <= BRIEF, _SPIKE, _LONG_SPIKE)
        bad = (high | (level * _DROPOUT < usual)) & (lengths <= slots // 3)
        found[:, columns] = bad.repeat(lengths).reshape(len(columns), slots).T
    return found


def strays(rows: np.ndarray) -> np.ndarray:
    """The packets that are unlike those on both sides, which are like each other.

    ``rows`` are (slots, streams, antennas): magnitudes, or values whose common phase is ignored.
    """
    gains = np.vecdot(rows, rows).real

    def distance(first: np.ndarray | slice, second: np.ndarray | slice) -> np.ndarray:
        shared = abs(np.vecdot(rows[first], rows[second]))
        # A fault in a few streams does not spoil the packet.
        return np.asarray(np.median(gains[first] + gains[second] - 2 * shared, axis=1))

    steps = distance(slice(1, None), slice(-1))
    low, middle = (typical(steps, share, above=2e-6) for share in (0.2, 0.4))
    bar = caution(len(rows)) * max(
        4 * middle, middle + 60 * (middle - low), 0.08 * np.median(gains)
    )
    edges = np.flatnonzero(steps > bar)
    found = np.zeros(len(rows) + 1, np.int32)
    for skip in range(1, BRIEF + 1):
        before, last = edges[:-skip], edges[skip:]
        brief = last - before <= BRIEF
        before, last = before[brief], last[brief]
        bridge = distance(before, last + 1)
        stray = bridge < np.minimum(np.minimum(steps[before], steps[last]) / 3, bar)
        found[before[stray] + 1] += 1
        found[last[stray] + 1] -= 1
    return found.cumsum()[:-1] > 0
