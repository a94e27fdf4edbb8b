"""Mending what capture tools leave in a recording, and would pass for a channel's motion."""

from dataclasses import dataclass

import numpy as np

from fb_gym.traces import motion, outliers
from fb_gym.traces.layout import MIN_SLOTS, runs
from fb_gym.traces.phases import undo_jumps

_LONG = 64  # slots: enough that a stream's mean says more about the stream than about one fade
_SHORT_GAP = 8  # packets


@dataclass(frozen=True)
class Change:
    """What was ``found`` and what was ``done``. ``doubt`` is what remains uncertain after it."""

    found: str
    done: str = "dropped"
    doubt: str | None = None

    def __str__(self) -> str:
        return f"{self.found}: {self.done}"


def mend(
    trace: np.ndarray, packets: np.ndarray | None = None, *, bridge: bool = True
) -> tuple[np.ndarray, list[Change]]:
    """A (slots, streams, antennas) array without its artefacts, and what was changed.

    ``trace`` is overwritten unless it is read-only, and is itself returned if it is sound.
    ``packets`` numbers its slots, where a reader has left some out. Without ``bridge``, the gaps
    that dropped packets leave stay as they are.
    """
    work = _Work(trace, packets)
    work.drop_absent()
    work.drop_false_streams()
    work.mend_gaps()
    work.mend_spikes()
    work.mend_phases()
    work.drop_strays(by_phase=True)
    if work.changes:
        # Bad packets and jumps of phase make every stream look like noise until they are gone.
        work.drop_false_streams()
    if bridge:
        work.bridge()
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
        peaks = abs(trace[motion.spaced(len(trace), 256)]).max(axis=-1)
        self.unit = np.ma.median(np.ma.masked_invalid(np.ma.masked_equal(peaks, 0)), 0).filled(1)
        self.size = np.empty(trace.shape, np.float32)
        for rows in motion.chunks(trace):
            size = abs(self.trace[rows])
            if not (finite := np.isfinite(size)).all():
                self.writable()[rows][~finite] = size[~finite] = 0
            self.size[rows] = np.minimum(size / self.unit[:, None], 1e12)

    def writable(self) -> np.ndarray:
        if not self.trace.flags.writeable:
            self.trace = self.trace.copy()
        return self.trace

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
            doubt = f"{bad.mean():.0%} of the packets are unusable, so the motion is partly a guess"
        self.changes.append(Change(found, doubt=doubt))
        self.trace, self.size = (_compact(a, ~bad, axis) for a in (self.writable(), self.size))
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
        # Jumps of phase make a sound stream look like noise, but they leave its magnitudes smooth.
        rows = motion.spaced(slots - 1, 256)
        steps = np.median(((self.size[rows + 1] - self.size[rows]) ** 2).mean(axis=-1), axis=0)
        noise &= steps > 0.04 * np.median((self.size[rows] ** 2).mean(axis=-1), axis=0)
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
        bad = outliers.spikes(amplitude("tsa,tsa->ts"))
        # Whole packets go first, so that no stream's gap is filled from one of them.
        self.drop(0, _spoilt_packets(bad), f"{{}} {what}")
        self.drop_strays(by_phase=False)
        if len(bad) > len(self.size):
            bad = outliers.spikes(amplitude("tsa,tsa->ts"))
        self.repair(bad, what)
        in_one_antenna = outliers.spikes(amplitude("tsa,tsa->ta")).sum(axis=1) > 0
        self.drop(0, in_one_antenna, f"{{}} {what} in an antenna")

    def drop_strays(self, by_phase: bool) -> None:
        some = motion.spaced(len(self.unit), 12)
        rows = self.size[:, some]
        if by_phase:
            rows = rows.astype(np.complex64)
            for part in motion.chunks(rows):
                rows[part] *= np.sign(self.trace[part, some])
        self.drop(0, outliers.strays(rows), "stray {} unlike those on either side")

    def repair(self, bad: np.ndarray, what: str) -> None:
        """Be rid of the ``bad`` (slots, streams): by packets, by streams, then value by value."""
        if not bad.any():
            return
        packets = _spoilt_packets(bad)
        self.drop(0, packets, f"{{}} {what}")
        bad = bad[~packets]
        share = bad.mean(axis=0)
        streams = (share > max(0.02, 3 * np.median(share))) | (share == 1)
        self.drop(1, streams, f"{{}} often {what}")
        bad = bad[:, ~streams]
        if bad.any():
            slot, stream, before, after = outliers.neighbours(bad)
            share = (slot - before) / np.maximum(after - before, 1) * (after > before)
            filled = _between(self.trace[before, stream], self.trace[after, stream], share[:, None])
            self.writable()[slot, stream] = filled
            self.size[slot, stream] = abs(filled) / self.unit[stream, None]
            found = f"{len(slot)} of the {bad.size} channel vectors {what}"
            doubt = f"{bad.mean():.0%} of the values are filled in" if bad.mean() > 0.1 else None
            self.changes.append(Change(found, "interpolated", doubt))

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

    def bridge(self) -> None:
        """Keep the time that passed during dropped packets from scoring as a leap."""
        lost = np.diff(self.numbers[0]) - 1
        before = np.flatnonzero(lost)
        if not len(before):
            return
        some = motion.spaced(len(self.unit), 32)[None]
        sides = (self.trace[before[:, None] + side, some] for side in (0, 1))
        leaps, usual = motion.error(*sides).mean(axis=1), motion.error_at(self.trace, 1) + 1e-12
        short = (lost[before] <= _SHORT_GAP) & (leaps < 0.7 * motion.chance(self.trace.shape[2]))
        if (long := ~short & (leaps > 3 * usual)).any():
            self.trace = _rotated(self.trace, before[long] + 1)
            found = f"{long.sum()} long gap(s) where packets were dropped"
            self.changes.append(Change(found, "closed by rotating the slots after them"))
        # Where the channel has moved no further than in one slot, there is no time to make up.
        if short.any() and leaps[short].mean() > 1.25 * usual:
            self.trace = _interpolated(self.trace, before[short], lost[before[short]])
            found = f"{short.sum()} short gap(s) where packets were dropped"
            self.changes.append(Change(found, "interpolated, to keep the slots evenly spaced"))


def _compact(array: np.ndarray, keep: np.ndarray, axis: int) -> np.ndarray:
    """``array.compress`` in the array's own memory, which halves the time on a long recording."""
    flat, filled = array.reshape(-1), 0
    for rows in motion.chunks(array):
        kept = array[rows].compress(keep if axis else keep[rows], axis)
        flat[filled : filled + kept.size] = kept.ravel()
        filled += kept.size
    return flat[:filled].reshape(-1, *kept.shape[1:])


def _spoilt_packets(bad: np.ndarray) -> np.ndarray:
    # Short sequences have streams to spare, and no slots.
    return np.asarray(bad.mean(axis=1) > (0.3 if len(bad) >= _LONG else 0.9))


def _aligned(vectors: np.ndarray, model: np.ndarray) -> np.ndarray:
    """``vectors``, each with the common phase that brings it nearest to its ``model``."""
    product = np.vecdot(motion.directions(vectors), motion.directions(model))
    return np.asarray(vectors * np.exp(1j * np.angle(product))[..., None])


def _between(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.asarray((1 - share) * first + share * _aligned(second, first))


def _interpolated(trace: np.ndarray, before: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``trace`` with ``counts`` slots put in after the slots ``before``."""
    rows = before.repeat(counts)
    place = np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts) + 1
    share = (place / (counts.repeat(counts) + 1))[:, None, None]
    return np.insert(trace, rows + 1, _between(trace[rows], trace[rows + 1], share), axis=0)


def _rotated(trace: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """``trace``, with each stream going on at ``starts`` in the direction that it had before.

    One unitary map of all later slots changes no gain, and no error between two of them.
    """
    joined, identity = trace.copy(), np.eye(trace.shape[2])
    rotation = identity
    for start, stop in zip(starts, [*starts[1:], len(trace)], strict=True):
        earlier, later = motion.directions(trace[start - 1 : start + 1])
        axis = motion.directions(earlier + _aligned(later, earlier))
        rotation = (2 * axis.conj()[:, :, None] * axis[:, None] - identity) @ rotation
        joined[start:stop] = (trace[start:stop].swapaxes(0, 1) @ rotation).swapaxes(0, 1)
    return joined
