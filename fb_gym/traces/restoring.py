"""The whole way from recorded packets to a channel on even slots.

Bad values go first, then the leaps, and last the packets are put on slots, so that nothing is
interpolated across a fault.
"""

from dataclasses import dataclass

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import cleaning, clock, health, leaps, pace
from fb_gym.traces.changes import Change
from fb_gym.traces.trace import Account

_UNUSABLE_CLOCK = (
    "the clock is unusable: {}. So a slot has no known length, and the packets are taken to be "
    "evenly spaced, which inflates the saving if they are not. Pass their true times with times= "
    "(--times)"
)


@dataclass(frozen=True)
class Restored:
    """A trace without its artefacts.

    Attributes:
        values: (slots, streams, antennas).
        changes: what was done to it.
        streams: (streams,), the place that each kept stream had.
        account: what is known of ``values``. It lacks the changes and their own doubts.
        with_leaps: if leaps were closed, ``values`` with them left in.
    """

    values: np.ndarray
    changes: list[Change]
    streams: np.ndarray
    account: Account
    with_leaps: np.ndarray | None


def restore(
    trace: np.ndarray,
    numbers: np.ndarray,
    times: np.ndarray | None,
    seconds: float | None,
    *,
    keep_leaps: bool = False,
) -> Restored:
    """Clean a (packets, streams, antennas) array, which is overwritten unless it is read-only.

    Args:
        numbers: (packets,), rising, with gaps where a reader has left packets out.
        times: (packets,), when each came, if there is a clock.
        seconds: the length of one unit of ``times``, if it is known.
        keep_leaps: whether to leave the leaps as they are.
    """
    changes: list[Change] = []
    about_clock: list[Doubt] = []
    if times is not None:
        times = clock.unwrapped(times)
        order = clock.true_order(trace, times) if clock.is_running(times) else None
        if fault := clock.fault(times if order is None else times[order]):
            times, about_clock = None, [Doubt("trace-clock", _UNUSABLE_CLOCK.format(fault))]
        elif order is not None:
            trace, times = trace[order], times[order]
            moved = (order != np.arange(len(order))).sum()
            changes.append(Change(f"{moved} packets out of order", "sorted by their timestamps"))
    mended = cleaning.mend(trace, numbers)
    packets = mended.values
    if times is None:
        spacing = clock.by_count(packets, mended.numbers)
    else:
        spacing = clock.by_clock(packets, times[numbers.searchsorted(mended.numbers)], seconds)
    changes += [*mended.changes, *spacing.changes]

    words = with_leaps = None
    found = leaps.find(packets, spacing.steps, spacing.cuts)
    if found.any() and not keep_leaps:
        changes.append(leaps.described(found, mended.numbers))
        words, with_leaps = changes[-1].found, packets
        packets = leaps.closed(packets, found)
    # Interpolation hides noise, so the packets are judged and not the slots.
    doubts, noise = health.examine(packets)
    doubts = about_clock + doubts
    values = spacing.on_slots(packets, noise > 0)
    if with_leaps is not None:
        with_leaps = spacing.on_slots(with_leaps, noise > 0)
    # These two find the remains of any fault, so they speak only if no doubt has named one.
    if not doubts and not any(change.doubt for change in changes):
        # Where the steps are mostly noise, they show no pace.
        remains = leaps.about_gain(packets, found) or (None if noise else pace.doubt(values))
        doubts = [remains] if remains else []
    slot_seconds = spacing.slot * seconds if spacing.slot and seconds else None
    account = Account(doubts=tuple(doubts), slot_seconds=slot_seconds, leaps=words, noise=noise)
    return Restored(values, changes, mended.streams, account, with_leaps)
