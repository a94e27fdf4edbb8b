"""Leaps: sudden, lasting changes of direction. They are not fading, and a controller profits.

One test finds them, whatever their cause: a pause, another sender, swapped antennas, a new beam.
It looks at the leakage that one step would cause, g·δ. Under fading that has one size in a deep
fade as at a peak, so a leap is a step far beyond both the usual one and those around it,
from which the direction does not come back.
"""

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import motion
from fb_gym.traces.changes import Change
from fb_gym.traces.layout import runs
from fb_gym.traces.outliers import BRIEF, LONG, caution, sudden_steps, typical

_SMALLEST = 0.005  # of the mean gain: less is lost in the error that reports leave anyway
_REPEAT = 1e-12  # of the mean gain: a smaller step is a value that was held, and says nothing
_LOW, _USUAL = 0.15, 0.35  # quantiles of the steps: sound ones even if every other step leaps
_LOW_TO_USUAL = 0.65  # standard deviations of a normal law between those quantiles
_DEVIATIONS = 9.0  # beyond the usual step: with room for a spread that is measured too low
_BESIDE_GAIN = 2.0  # times the amplitude's usual squared step: less may be a fade
_AROUND = 8  # steps on each side
_POOLED_STREAMS, _LEVEL_STREAMS = 32, 12
# How many times the usual step a leap is. One stream's steps have at worst an exponential law,
# which passes the higher bar once in 10^15.
_LOWEST_BAR, _HIGHEST_BAR = 7.0, 80.0
_AT_A_CUT = 3.0  # times the usual step: where a gap was cut out, that is proof enough
_LASTING = 1 / 3  # of a leap: the least that is left of it a few packets later
_LEVEL_DB = 5.0  # a leap of the gain that moves the saving by a few points
_FREQUENT = 0.02  # of the steps


def find(trace: np.ndarray, lengths: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Where the direction leaps from one packet to the next.

    Args:
        trace: (packets, streams, antennas).
        lengths: (packets - 1,), how long each step lasts, in slots.
        cuts: (packets - 1,), the steps at which a gap in time was cut out.

    Returns:
        Booleans of shape (packets - 1, streams).
    """
    scale = _unit_gain(trace)
    steps = np.empty((len(trace) - 1, trace.shape[1]), np.float32)
    for chunk in motion.chunks(trace[1:]):
        # With the antennas first, each sum over them adds whole planes, which is twice as quick.
        part = np.moveaxis(trace[chunk.start : chunk.stop + 1], 2, 0)
        steps[chunk] = _leakage(np.multiply(part, scale, order="C"))
    if (lengths != 1).any():
        # Smooth motion grows with the square of the time, so a longer step may be that much larger.
        steps /= np.maximum(lengths / np.median(lengths[lengths > 0]), 1)[:, None] ** 2
    some = motion.spaced(trace.shape[1], _POOLED_STREAMS)
    pooled = np.sort(steps[:, some], axis=1)[:, [len(some) // 2]]  # the median, but quicker
    usual, least = typical(pooled, _USUAL, above=_REPEAT), _least(trace, scale)
    together = _standing_out(pooled, _bar(pooled), np.median(least))
    together |= cuts[:, None] & (pooled > _AT_A_CUT * (usual + _REPEAT))
    found = np.zeros(steps.shape, bool)
    rows = np.flatnonzero(together)
    found[rows[_lasting(trace, scale, rows, some[None])]] = True
    if len(trace) >= LONG:
        rows, streams = np.nonzero(_standing_out(steps, _HIGHEST_BAR, least) & ~together)
        found[rows, streams] = _lasting(trace, scale, rows, streams[:, None])
    return found


def closed(trace: np.ndarray, leaps: np.ndarray) -> np.ndarray:
    """A copy of ``trace`` in which each stream goes on after a leap in the direction that it had.

    All later slots are turned by the smallest rotation that does so. That changes no gain, and no
    error between two of them.
    """
    joined = trace.copy()
    streams, antennas = trace.shape[1:]
    rotations = np.tile(np.eye(antennas, dtype=complex), (streams, 1, 1))
    starts = np.flatnonzero(leaps.any(axis=1)) + 1
    for start, stop in zip(starts, [*starts[1:], len(trace)], strict=True):
        leaping = leaps[start - 1]
        earlier, later = motion.directions(trace[start - 1 : start + 1, leaping])
        halfway = motion.directions(earlier + motion.aligned(later, earlier))
        # Two reflections make a rotation. The one about the halfway line swaps the directions.
        rotations[leaping] = _reflected(halfway, _reflected(earlier, rotations[leaping]))
        joined[start:stop] = (trace[start:stop].swapaxes(0, 1) @ rotations).swapaxes(0, 1)
    return joined


def described(leaps: np.ndarray, numbers: np.ndarray) -> Change:
    """The account of the ``leaps`` between packets that have these ``numbers``."""
    after = numbers[1:][leaps.any(axis=1)]
    found = f"{len(after)} leap{'s' * (len(after) > 1)} of direction"
    if not leaps.any(axis=0).all():
        found += f" in {leaps.any(axis=0).sum()} of the {leaps.shape[1]} streams"
    doubt = None
    if leaps.mean() > _FREQUENT:
        doubt = Doubt(
            "trace-leaps",
            f"the direction leaps once in {1 / leaps.mean():.0f} slots, as it does with several "
            "senders or with bursts of packets, so the motion is pieced together from short "
            "stretches and the saving cannot be trusted",
        )
    return Change(f"{found} (at {runs(after, 6)})", "closed by rotating the later slots", doubt)


def about_gain(trace: np.ndarray, leaps: np.ndarray) -> Doubt | None:
    """A doubt if all streams' gain leaps together, at the ``leaps`` of direction or by itself."""
    some = motion.spaced(trace.shape[1], _LEVEL_STREAMS)
    scale = _unit_gain(trace)[some]
    parts = (abs(trace[rows, some]).sum(axis=2) @ scale for rows in motion.chunks(trace))
    level = np.concatenate(list(parts))
    leaping = leaps.all(axis=1) | (sudden_steps(level[:, None])[:, 0] & (len(trace) >= LONG))
    if not leaping.any():
        return None
    decibels = np.median(abs(20 * np.diff(np.log10(level))[leaping]))
    if decibels < _LEVEL_DB:
        return None
    return Doubt(
        "trace-gain-leaps",
        f"the gain leaps by {decibels:.0f} dB, as it does with several senders or a receiver's "
        "gain control. That is not undone, so the saving cannot be trusted",
    )


def _unit_gain(trace: np.ndarray) -> np.ndarray:
    """The factors, (streams,), that bring each stream to a mean gain of about 1."""
    sample = abs(trace[motion.spaced(len(trace), 256)])
    peaks = sample.max(axis=(0, 2))  # they go first, so that squares stay finite
    return np.asarray(1 / peaks / np.sqrt(((sample / peaks[:, None]) ** 2).sum(2).mean(0)))


def _leakage(vectors: np.ndarray) -> np.ndarray:
    """g·δ from each vector to the next, where g is the geometric mean of their two gains.

    ``vectors`` are (antennas, n, ...), and the result is (n - 1, ...).
    """
    conjugates = vectors.conj()
    gains = (conjugates * vectors).sum(axis=0).real
    shared = (conjugates[:, :-1] * vectors[:, 1:]).sum(axis=0)
    product = gains[:-1] * gains[1:]
    leakage = (product - shared.real**2 - shared.imag**2) / np.sqrt(product + 1e-300)
    return np.asarray(np.minimum(leakage, 1e12))


def _lasting(
    trace: np.ndarray, scale: np.ndarray, rows: np.ndarray, streams: np.ndarray
) -> np.ndarray:
    """Whether no packet soon after each step of ``rows`` is near to one shortly before it.

    A noisy packet is no leap: joining on to it would make its noise last. ``streams`` has the
    shape (rows, n) or (1, n), and says in which streams to look.
    """

    def across(back: int, on: int) -> np.ndarray:
        sides = np.maximum(rows - back, 0), np.minimum(rows + 1 + on, len(trace) - 1)
        pairs = np.moveaxis(trace[np.stack(sides)[..., None], streams], -1, 0) * scale[streams]
        return np.asarray(np.median(_leakage(pairs)[0], axis=1))

    least = np.min([across(back, on) for back in range(BRIEF) for on in range(BRIEF)], axis=0)
    return np.asarray(least > _LASTING * across(0, 0))


def _least(trace: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The smallest leap of each stream, (streams,).

    Closely correlated antennas turn only in their fades, but then by less than the gain moves.
    """
    rows = motion.spaced(len(trace) - 1, 256)
    before, after = (np.linalg.norm(trace[rows + n] * scale[:, None], axis=2) for n in (0, 1))
    return np.asarray(np.maximum(_BESIDE_GAIN * np.median((after - before) ** 2, 0), _SMALLEST))


def _bar(steps: np.ndarray) -> float:
    """How many times the usual one of ``steps``, (steps, 1), fading never makes one.

    Under fading they have about a gamma law, so their cube roots are about normal. The more
    antennas and independent streams stand behind them, the narrower it is and the lower the bar.
    """
    low, usual = (typical(steps, share, above=_REPEAT)[0] + _REPEAT for share in (_LOW, _USUAL))
    deviation = (1 - np.cbrt(low / usual)) / _LOW_TO_USUAL
    return float(np.clip((1 + _DEVIATIONS * deviation) ** 3, _LOWEST_BAR, _HIGHEST_BAR))


def _standing_out(steps: np.ndarray, bar: float, least: np.ndarray) -> np.ndarray:
    """Which ``steps``, (steps, columns), are ``bar`` times the usual one and those around them.

    None is below its column's ``least``.
    """
    bar *= caution(len(steps))
    found = steps > np.maximum(bar * typical(steps, _USUAL, above=_REPEAT), least)
    if found.any():
        # True motion comes in spells, so a leap must also stand out from both its sides.
        rows, columns = np.nonzero(found)
        padded = np.pad(steps, ((_AROUND, _AROUND), (0, 0)), mode="reflect")
        window = padded[rows[:, None] + np.arange(2 * _AROUND + 1), columns[:, None]]
        sides = np.stack([window[:, :_AROUND], window[:, -_AROUND:]])
        found[rows, columns] = steps[rows, columns] > bar * np.quantile(sides, _USUAL, -1).max(0)
    return np.asarray(found)


def _reflected(axis: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The maps of row vectors that first reflect about ``axis`` and then apply ``matrices``."""
    return np.asarray(2 * axis.conj()[:, :, None] * (axis[:, None] @ matrices) - matrices)
