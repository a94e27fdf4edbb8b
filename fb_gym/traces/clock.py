"""From packets at uneven times to evenly spaced slots.

Periodic feedback counts slots, so it is a fair baseline only if they are equally long. Short gaps
are interpolated. A long one is cut out, and ``leaps`` then joins its two sides.
"""

from dataclasses import dataclass

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import motion
from fb_gym.traces.changes import Change

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
"""The seconds in each unit that times may have."""

_WRAP = 2.0**32  # cards count microseconds in 32 bits
_SHORT_STEP = 9  # usual steps: a gap up to this long is a few lost packets
_RHYTHM = 32  # packets: a gap that comes at least this often is the traffic's rhythm, not a pause
# The most error across a gap that is interpolated, as a share of that between unrelated directions.
_SHORT_GAP_ERROR, _RHYTHM_ERROR = 0.7, 0.3
_NEAR = 0.25  # slots: a packet this near to a slot's time is taken as it is
_PUNCTUAL = 2 / 3  # of the packets: this many on time show that the sender keeps to a period
_MANY_GUESSED = 1 / 3  # of the slots
_MANY_UNTIMED = 0.02  # of the packets: fewer may be restarts of the clock, which are cut out


@dataclass(frozen=True)
class Spacing:
    """When each packet of a trace came.

    Attributes:
        steps: (packets - 1,), the slots from each packet to the next. A cut counts as one.
        cuts: (packets - 1,), where a long gap is cut out.
        slot: the length of a slot in the clock's unit, or ``None`` without a clock.
        changes: what putting the packets on slots will change.
    """

    steps: np.ndarray
    cuts: np.ndarray
    slot: float | None = None
    changes: tuple[Change, ...] = ()

    def on_slots(self, trace: np.ndarray, noisy: bool) -> np.ndarray:
        """(packets, streams, antennas) as (slots, streams, antennas). Even packets stay as is.

        Interpolation averages noise away, so ``noisy`` packets fill every slot that they are in.
        """
        if (self.steps == 1).all():
            return trace
        before, share, nearest, distance = _grid(self.steps)
        slots, near = trace[nearest], 0.5 if noisy else _NEAR
        for rows in motion.chunks(slots):
            guessed = rows.start + np.flatnonzero(distance[rows] > near)
            sides = trace[before[guessed]], trace[before[guessed] + 1]
            slots[guessed] = motion.between(*sides, share[guessed, None, None])
        return slots


def is_running(times: np.ndarray) -> bool:
    """Whether the clock moves on from most packets to the next, as one that is of use does."""
    return bool(2 * (np.diff(times) > 0).sum() > max(len(times) - 1, 0))


def unwrapped(times: np.ndarray) -> np.ndarray:
    """``times``, counted on where a card's 32 bits ran over."""
    missing = (times[1:] == 0) & (times[:-1] < 0.99 * _WRAP)
    wraps = (np.diff(times) < -_WRAP / 2) & (times[:-1] < _WRAP) & ~missing
    return np.asarray(times + _WRAP * np.concatenate([[0], wraps.cumsum()]))


def fault(times: np.ndarray) -> str | None:
    """Why a clock is unusable, if it is. ``times`` are unwrapped, and in the packets' order."""
    if not times.any():
        return "every timestamp is 0"
    if not is_running(times):
        return "the timestamps do not rise from most packets to the next"
    standing = (times[_SHORT_STEP:] == times[:-_SHORT_STEP]).sum()
    untimed = standing + (np.diff(times) < 0).sum()
    if untimed > max(1, _MANY_UNTIMED * len(times)):
        return f"the timestamps are missing, stuck or step back in {untimed} or more packets"
    return None


def true_order(trace: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """The order of the packets by their ``times``, if they were logged in another.

    A clock also steps back when it restarts or jitters. Sorting then makes the channel rougher.
    """
    if (np.diff(times) >= 0).all():
        return None
    order = times.argsort(kind="stable")
    logged = trace[:, motion.spaced(trace.shape[1], 8)]
    rough, smooth = (motion.mean(motion.error(h[1:], h[:-1])) for h in (logged, logged[order]))
    return order if smooth < rough else None


def by_count(trace: np.ndarray, numbers: np.ndarray) -> Spacing:
    """The spacing of packets that have no clock, from their ``numbers`` before some were lost."""
    steps = np.diff(numbers).astype(float)
    gaps = steps > 1
    if not gaps.any():
        return Spacing(steps, gaps)
    errors = _errors_across(trace, gaps)
    cuts = (steps > _SHORT_STEP) | (errors >= _SHORT_GAP_ERROR * motion.chance(trace.shape[2]))
    short = gaps & ~cuts
    changes = [Change(f"{cuts.sum()} long gap(s) where packets were dropped", "cut out")]
    changes *= bool(cuts.any())
    # Where the channel has moved no further than in one slot, there is no time to make up.
    if not short.any() or errors[short].mean() <= 1.25 * (motion.error_at(trace, 1) + 1e-12):
        return Spacing(np.ones(len(steps)), cuts, None, tuple(changes))
    found = f"{short.sum()} short gap(s) where packets were dropped"
    changes.append(Change(found, "interpolated, to keep the slots evenly spaced"))
    return Spacing(np.where(cuts, 1, steps), cuts, None, tuple(changes))


def by_clock(trace: np.ndarray, times: np.ndarray, seconds: float | None) -> Spacing:
    """The spacing of packets by their ``times``, of which one unit is ``seconds`` if that is known.

    The slot is the sender's period, or if the packets keep to none, their mean step.
    """
    steps = np.diff(times)
    usual = float(np.median(steps[steps > 0]))
    cuts = _long_gaps(trace, steps / usual)
    kept = steps[~cuts] if steps[~cuts].any() else np.array([usual])
    slot = _slot(kept)
    in_slots = _in_whole_slots(np.where(cuts, 1, steps / slot), cuts)

    changes = []
    if cuts.any():
        found = f"{cuts.sum()} long gap(s) or step(s) back in the timestamps"
        changes.append(Change(found, "cut out"))
    if (in_slots != 1).any():
        distance = _grid(in_slots)[-1]
        low, high = (duration(step, seconds) for step in (kept.min(), kept.max()))
        found = f"uneven timestamps, with packets {low} to {high} apart"
        done = (
            f"{len(trace)} packets put on {len(distance)} even slots of {duration(slot, seconds)}"
        )
        guessed = (distance > 1).mean()
        doubt = Doubt(
            "trace-bursts",
            f"the packets come in bursts, and {guessed:.0%} of the slots lie between them, where "
            "the motion is interpolated and smoother than the truth",
        )
        changes.append(Change(found, done, doubt if guessed > _MANY_GUESSED else None))
    return Spacing(in_slots, cuts, slot, tuple(changes))


def duration(length: float, seconds: float | None) -> str:
    """A length of time in words, where one unit is ``seconds`` if that is known.

    >>> duration(2500, 1e-6), duration(2500, None)
    ('2.5 ms', '2500 ticks')
    """
    if seconds is None:
        return f"{length:.4g} ticks"
    length *= seconds
    return f"{length:.3g} s" if length >= 0.9995 else f"{1000 * length:.3g} ms"


def _slot(steps: np.ndarray) -> float:
    """The period of which most ``steps`` are a whole number, or else their mean.

    A period that would leave half of the slots empty is that within bursts, and does not count.
    """
    for period in np.quantile(steps, [0.5, 0.25]):
        if 2 * period > steps.mean():
            counts = (steps / period).round()
            if ((counts > 0) & (abs(steps / period - counts) < _NEAR)).mean() > _PUNCTUAL:
                return float(steps.sum() / counts.sum())
    return float(steps.mean())


def _long_gaps(trace: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The ``steps``, counted in usual ones, across which nothing can be interpolated."""
    rhythm = np.quantile(steps, 1 - 1 / _RHYTHM)
    pauses = (steps < 0) | (steps > max(_SHORT_STEP, 3 * rhythm))
    errors = _errors_across(trace, steps > 1.5) / motion.chance(trace.shape[2])
    bearable = np.where(steps > _SHORT_STEP, _RHYTHM_ERROR, _SHORT_GAP_ERROR)
    return np.asarray(pauses | (errors >= bearable))


def _errors_across(trace: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The mean δ over each step that ``gaps`` marks, and 0 for the others."""
    before, some = np.flatnonzero(gaps)[:, None], motion.spaced(trace.shape[1], 32)[None]
    errors = np.zeros(len(gaps))
    errors[gaps] = motion.error(trace[before, some], trace[before + 1, some]).mean(axis=1)
    return errors


def _in_whole_slots(steps: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """``steps``, stretched a little so that each piece between cuts begins and ends on a slot."""
    steps = steps.copy()
    ends = np.flatnonzero(cuts)
    for start, stop in zip([0, *(ends + 1)], [*ends, len(steps)], strict=True):
        piece = steps[start:stop]
        if piece.any():
            piece *= max(round(piece.sum()), 1) / piece.sum()
            if abs((piece - 1).cumsum()).max() < 0.5:  # mere jitter: each packet has its own slot
                piece[:] = 1
    return steps


def _grid(steps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where each slot lies among the packets.

    Returns:
        Four arrays of shape (slots,): the packet before it, its share of the way to the next, the
        nearest packet, and the distance to that in slots.
    """
    places = np.concatenate([[0], steps.cumsum()])
    slots = np.arange(round(places[-1]) + 1)
    before = np.minimum(places.searchsorted(slots, "right") - 1, len(steps) - 1)
    share = (slots - places[before]) / np.maximum(steps[before], 1e-9)
    nearest = before + (share > 0.5)
    return before, share, nearest, abs(places[nearest] - slots)
