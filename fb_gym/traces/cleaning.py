"""Mending what capture tools leave in a recording, and would pass for a channel's motion."""

from dataclasses import dataclass

import numpy as np

from fb_gym.traces import motion, outliers
from fb_gym.traces.layout import MIN_SLOTS, runs
from fb_gym.traces.phases import undo_jumps

_LONG = 64  # slots: enough that a stream's mean says more about the stream than about one fade
_SHORTEST_JOIN = 3  # packets


@dataclass(frozen=True)
class Change:
    """What was ``found`` and what was ``done``. ``doubt`` is what remains uncertain after it."""

    found: str
    done: str = "dropped"
    doubt: str | None = None

    def __str__(self) -> str:
        return f"{self.found}: {self.done}"


def mend(trace: np.ndarray, packets: np.ndarray | None = None) -> tuple[np.ndarray, list[Change]]:
    """A (slots, streams, antennas) array without its artefacts, and what was changed.

    ``trace`` is never written to, and is itself returned if it is sound. ``packets`` numbers its
    slots, where a reader has left some out.
    """
    work = _Work(trace, packets)
    work.drop_absent()
    work.drop_false_streams()
    work.mend_gaps()
    work.mend_spikes()
    work.mend_phases()
    if work.changes:
        # Bad packets and jumps of phase make every stream look like noise until they are gone.
        work.drop_false_streams()
    work.join()
    return work.trace, work.changes


def padded_antennas(heard: np.ndarray) -> np.ndarray:
    """The antennas that hardly any packet has, given which (packets, antennas) hold anything."""
    packets = heard.sum(axis=0)
    return np.asarray(packets < 0.2 * packets.max())


class _Work:
    """A trace under repair. ``size`` has its magnitudes, with each stream's usual peak at 1."""

    def __init__(self, trace: np.ndarray, packets: np.ndarray | None) -> None:
        self.trace = trace
        self.changes: list[Change] = []
        self.numbers = [np.arange(length) for length in trace.shape]
        if packets is not None:
            self.numbers[0] = packets
        size = abs(trace)
        if not np.isfinite(size.max()):
            self.trace = np.where(np.isfinite(size), trace, 0)
            size[~np.isfinite(size)] = 0
        sample = size[motion.spaced(len(size), 256)].max(axis=-1)
        peaks = np.ma.median(np.ma.masked_equal(sample, 0), axis=0).filled(0)
        self.unit = np.where(peaks > 0, peaks, 1)
        size /= self.unit[:, None]
        self.size = np.minimum(size, 1e12, out=size).astype(np.float32)

    def drop(self, axis: int, bad: np.ndarray, what: str) -> None:
        """Drop packets, streams or antennas. ``what`` has ``{}`` where the noun goes."""
        if not bad.any():
            return
        noun = ("packet", "stream", "antenna")[axis] + "s" * int(bad.sum() > 1)
        found = f"{bad.sum()} {what.format(noun)} ({runs(self.numbers[axis][bad], 6)})"
        if (left := int((~bad).sum())) < (MIN_SLOTS, 1, 2)[axis]:
            raise ValueError(f"it has {found}, which leaves {left}: too few to use")
        doubt = None
        if axis == 0 and bad.mean() > 1 / 3:
            doubt = f"{bad.mean():.0%} of the packets were dropped, so slots are unevenly spaced"
        self.changes.append(Change(found, doubt=doubt))
        self.trace, self.size = self.trace.compress(~bad, axis), self.size.compress(~bad, axis)
        self.numbers[axis] = self.numbers[axis][~bad]
        if axis == 1:
            self.unit = self.unit[~bad]

    def drop_absent(self) -> None:
        """Drop what a parser made room for, and nothing filled."""
        if not self.size.all():
            self.drop(0, np.einsum("tsa->t", self.size) == 0, "empty {}")
            heard = np.einsum("tsa->ta", self.size) > 0
            self.drop(2, padded_antennas(heard), "padded {}, zero throughout or nearly")
            slots = (np.einsum("tsa->ts", self.size) > 0).sum(axis=0)
            self.drop(1, slots < 0.5 * slots.max(), "null {}")
        level = outliers.typical(np.einsum("tsa->ta", self.size), 0.9)
        if len(self.size) >= _LONG and (dead := level < 0.025 * level.max()).any():
            # A fade that lasts the whole recording is smooth, where a loose cable gives noise.
            weak = self.size[..., dead]
            dead[dead] = abs(np.diff(weak, axis=0)).sum(axis=(0, 1)) > 0.4 * weak.sum(axis=(0, 1))
            self.drop(2, dead, "{} with nothing but faint noise")

    def drop_false_streams(self) -> None:
        """Drop the streams that hold a constant or mere noise, beside others that do not."""
        slots, _, antennas = self.trace.shape
        near, far = (
            motion.mean(motion.errors_at(self.trace, lag), axis=0) / motion.chance(antennas)
            for lag in (1, slots // 3)
        )
        moving = far > 1e-9
        still = (far < 1e-12) & (near < 1e-12) & moving.any()
        if slots >= _LONG and (drifting := moving & (far > 4 * near)).any():
            still |= (far < 1.5 * near) & (far < 0.03 * np.median(far[drifting]))

        decibels = 20 * np.log10(self.unit)
        coherent = ~still & (near < 0.4)
        if coherent.any():
            below = np.median(decibels[coherent]) - decibels
            noise = (near > 0.7) & (below > (3 if slots >= _LONG else 25))
            if slots >= _LONG:
                noise |= (near > max(0.1, 5 * np.median(near[coherent]))) & (below > 15)
        else:
            below = np.quantile(decibels[~still], 0.75) - decibels
            noise = (near > 0.7) & (below > 25)
        self.drop(1, still, "constant {}")
        self.drop(1, noise[~still], "guard {} with nothing but noise")

    def mend_gaps(self) -> None:
        if not self.size.all():
            self.repair(np.einsum("tsa->ts", self.size) == 0, "with no value")
            # Cards round to one step in all streams, so zeros are judged in the trace's units.
            scale = (self.unit / self.unit.max()).astype(np.float32)[:, None]
            self.repair(outliers.missing_antennas(self.size * scale), "with an antenna missing")

    def mend_spikes(self) -> None:
        def amplitude(subscripts: str) -> np.ndarray:
            return np.asarray(np.sqrt(np.einsum(subscripts, self.size, self.size)))

        what = "with a spike or a dropout"
        self.repair(outliers.spikes(amplitude("tsa,tsa->ts")), what)
        in_one_antenna = outliers.spikes(amplitude("tsa,tsa->ta")).sum(axis=1) > 0
        self.drop(0, in_one_antenna, f"{{}} {what} in an antenna")
        self.drop(0, outliers.strays(self.size), "stray {} unlike those on either side")

    def repair(self, bad: np.ndarray, what: str) -> None:
        """Be rid of the ``bad`` (slots, streams): by packets, by streams, then value by value."""
        if not bad.any():
            return
        # Short sequences have streams to spare, and no slots.
        packets = bad.mean(axis=1) > (0.3 if len(bad) >= _LONG else 0.9)
        self.drop(0, packets, f"{{}} {what}")
        bad = bad[~packets]
        share = bad.mean(axis=0)
        streams = (share > max(0.02, 3 * np.median(share))) | (share == 1)
        self.drop(1, streams, f"{{}} often {what}")
        bad = bad[:, ~streams]
        if bad.any():
            slot, stream = np.nonzero(bad)
            source = outliers.latest(~bad)[slot, stream]
            self.trace = self.trace.copy()
            for array in (self.trace, self.size):
                array[slot, stream] = array[source, stream]
            found = f"{len(slot)} of the {bad.size} channel vectors {what}"
            doubt = f"{bad.mean():.0%} of the values are filled in" if bad.mean() > 0.1 else None
            self.changes.append(Change(found, "replaced by the slot before", doubt))

    def mend_phases(self) -> None:
        self.trace, count, exact = undo_jumps(self.trace)
        if count:
            doubt = None
            if not exact and count > len(self.trace) / 4:
                doubt = (
                    "the phase between antennas jumped by odd angles in many packets, and undoing "
                    "that also takes out whatever true turning the streams share"
                )
            found = f"jumps of phase between antennas in {count} of {len(self.trace)} packets"
            self.changes.append(Change(found, "turned back", doubt))

    def join(self) -> None:
        """Turn each stream after a long gap, so that the time lost does not score as a leap.

        One rotation of all later slots changes no gain, and no error between two of them.
        """
        after = np.flatnonzero(np.diff(self.numbers[0]) > _SHORTEST_JOIN) + 1
        if not len(after):
            return
        leaps = motion.error(self.trace[after - 1], self.trace[after]).mean(axis=1)
        after = after[leaps > 3 * motion.error_at(self.trace, 1) + 1e-9]
        if not len(after):
            return
        trace = self.trace.copy()
        rotation = np.eye(trace.shape[2], dtype=complex)
        for start, stop in zip(after, [*after[1:], len(trace)], strict=True):
            rotation = _reflection(self.trace[start], self.trace[start - 1]) @ rotation
            trace[start:stop] = (self.trace[start:stop].swapaxes(0, 1) @ rotation).swapaxes(0, 1)
        self.trace = trace
        found = f"{len(after)} gap(s) across which the channel moved on"
        self.changes.append(Change(found, "closed by rotating the later slots"))


def _reflection(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each stream, a unitary that takes the row ``source`` to the direction of ``target``."""
    source, target = motion.directions(source), motion.directions(target)
    # With the phases aligned, the sum is never short, so this form is stable.
    axis = source + target * np.exp(1j * np.angle(np.vecdot(target, source)))[:, None]
    axis /= np.linalg.norm(axis, axis=-1, keepdims=True)
    return np.asarray(2 * axis.conj()[:, :, None] * axis[:, None] - np.eye(source.shape[1]))
