"""Mending what capture tools leave in a recording, and would pass for a channel's motion."""

from dataclasses import dataclass

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import motion, outliers
from fb_gym.traces.changes import Change
from fb_gym.traces.layout import MIN_SLOTS, runs
from fb_gym.traces.outliers import LONG
from fb_gym.traces.phases import undo_jumps

# What is absent. A parser pads with zeros, and a loose cable gives faint noise.
_PADDED = 0.2  # an antenna heard in a smaller share of the packets than this is padding
_NULL = 0.5  # and so is a stream
_FAINT = 0.025  # of the strongest antenna's amplitude: 32 dB down
_ROUGH = 0.4  # mean step over mean amplitude: noise has about 0.6, and a fade far less

# False streams. Errors are shares of that between unrelated directions.
_COHERENT, _INCOHERENT = 0.4, 0.7  # a one-slot error below the first is a channel, above both noise
_DRIFTING, _LEVEL = 4.0, 1.5  # a distant slot's error over the next one's, with motion and without
_CONSTANT = 0.03  # of the drifting streams' distant error
_WEAK_DB, _FAINT_DB, _ABSENT_DB = 3, 15, 25  # the weaker a stream, the less other proof it needs
_NOISY, _NOISIER = 0.1, 5.0  # a faint stream's one-slot error, alone and over the coherent ones'
_ROUGH_POWER = 0.04  # the power of a step in magnitude over that of the values

# Repairs.
_SPOILT, _SPOILT_IF_SHORT = 0.3, 0.9  # the share of bad streams at which a whole packet is dropped
_OFTEN, _OFTENER = 0.02, 3.0  # a dropped stream's share of bad slots, alone and over the others'
_MANY_DROPPED, _MANY_FILLED = 1 / 3, 0.1  # shares of packets and of values that raise a doubt
_MANY_TURNED = 0.25  # and the share of packets with a jump by an odd angle
_SAMPLED_SLOTS, _SAMPLED_STREAMS = 256, 12


@dataclass(frozen=True)
class Mended:
    """A trace without its bad values.

    Attributes:
        values: (packets, streams, antennas).
        numbers: (packets,), the number that each kept packet had.
        streams: (streams,), the place that each kept stream had.
    """

    values: np.ndarray
    changes: list[Change]
    numbers: np.ndarray
    streams: np.ndarray


def mend(trace: np.ndarray, numbers: np.ndarray) -> Mended:
    """Drop or repair the values of a (packets, streams, antennas) array that are no channel's.

    ``trace`` is overwritten unless it is read-only, and is itself returned if it is sound.
    ``numbers`` are its packets' numbers in their file.
    """
    work = _Work(trace, numbers)
    work.drop_absent()
    work.drop_false_streams()
    work.mend_gaps()
    work.mend_spikes()
    work.mend_phases()
    work.drop_strays(by_phase=True)
    if work.changes:
        # Bad packets and jumps of phase make every stream look like noise until they are gone.
        work.drop_false_streams()
    return Mended(work.trace, work.changes, *work.numbers[:2])


def padded_antennas(heard: np.ndarray) -> np.ndarray:
    """The antennas that hardly any packet has, given which (packets, antennas) hold anything."""
    packets = heard.sum(axis=0)
    return np.asarray(packets < _PADDED * packets.max())


class _Work:
    """A trace under repair. ``size`` has its magnitudes, with each stream's usual peak at 1."""

    def __init__(self, trace: np.ndarray, numbers: np.ndarray) -> None:
        self.trace = trace
        self.changes: list[Change] = []
        self.numbers = [numbers, np.arange(trace.shape[1]), np.arange(trace.shape[2])]
        peaks = abs(trace[motion.spaced(len(trace), _SAMPLED_SLOTS)]).max(axis=-1)
        self.unit = np.ma.median(np.ma.masked_invalid(np.ma.masked_equal(peaks, 0)), 0).filled(1)
        self.size = np.empty(trace.shape, np.float32)
        for rows in motion.chunks(trace):
            size = abs(self.trace[rows])
            if not (finite := np.isfinite(size)).all():
                self.writable()[rows][~finite] = size[~finite] = 0
            self.size[rows] = np.minimum(size / self.unit[:, None], 1e12)

    def writable(self) -> np.ndarray:
        """The trace, copied first if it is the caller's."""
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
        if axis == 0 and bad.mean() > _MANY_DROPPED:
            doubt = Doubt(
                "trace-gaps",
                f"{bad.mean():.0%} of the packets are unusable, so the motion is partly a guess",
            )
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
            self.drop(1, slots < _NULL * slots.max(), "null {}")
        level = outliers.typical(np.einsum("tsa->ta", self.size), 0.9)
        if len(self.size) >= LONG and (dead := level < _FAINT * level.max()).any():
            # A fade that lasts the whole recording is smooth, where a loose cable gives noise.
            weak = self.size[..., dead]
            steps = abs(np.diff(weak, axis=0)).sum(axis=(0, 1))
            dead[dead] = steps > _ROUGH * weak.sum(axis=(0, 1))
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
        if slots >= LONG and (drifting := moving & (far > _DRIFTING * near)).any():
            still |= (far < _LEVEL * near) & (far < _CONSTANT * np.median(far[drifting]))

        decibels = 20 * np.log10(self.unit)
        coherent = ~still & (near < _COHERENT)
        if coherent.any():
            below = np.median(decibels[coherent]) - decibels
            noise = (near > _INCOHERENT) & (below > (_WEAK_DB if slots >= LONG else _ABSENT_DB))
            if slots >= LONG:
                noisy = near > max(_NOISY, _NOISIER * np.median(near[coherent]))
                noise |= noisy & (below > _FAINT_DB)
        else:
            below = np.quantile(decibels[~still], 0.75) - decibels
            noise = (near > _INCOHERENT) & (below > _ABSENT_DB)
        # Jumps of phase make a sound stream look like noise, but they leave its magnitudes smooth.
        rows = motion.spaced(slots - 1, _SAMPLED_SLOTS)
        steps = np.median(((self.size[rows + 1] - self.size[rows]) ** 2).mean(axis=-1), axis=0)
        noise &= steps > _ROUGH_POWER * np.median((self.size[rows] ** 2).mean(axis=-1), axis=0)
        self.drop(1, still, "constant {}")
        self.drop(1, noise[~still], "guard {} with nothing but noise")

    def mend_gaps(self) -> None:
        """Repair the channel vectors that are zero, or lack an antenna."""
        if not self.size.all():
            self.repair(np.einsum("tsa->ts", self.size) == 0, "with no value")
            # Cards round to one step in all streams, so zeros are judged in the trace's units.
            scale = (self.unit / self.unit.max()).astype(np.float32)[:, None]
            self.repair(outliers.missing_antennas(self.size * scale), "with an antenna missing")

    def mend_spikes(self) -> None:
        """Repair the stretches that lie far above or below their stream's level."""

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
        """Drop the packets that fit neither side, by their magnitudes or also ``by_phase``."""
        some = motion.spaced(len(self.unit), _SAMPLED_STREAMS)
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
        streams = (share > max(_OFTEN, _OFTENER * np.median(share))) | (share == 1)
        self.drop(1, streams, f"{{}} often {what}")
        bad = bad[:, ~streams]
        if bad.any():
            slot, stream, before, after = outliers.neighbours(bad)
            share = (slot - before) / np.maximum(after - before, 1) * (after > before)
            filled = motion.between(
                self.trace[before, stream], self.trace[after, stream], share[:, None]
            )
            self.writable()[slot, stream] = filled
            self.size[slot, stream] = abs(filled) / self.unit[stream, None]
            found = f"{len(slot)} of the {bad.size} channel vectors {what}"
            many = bad.mean() > _MANY_FILLED
            doubt = (
                Doubt("trace-gaps", f"{bad.mean():.0%} of the values are filled in")
                if many
                else None
            )
            self.changes.append(Change(found, "interpolated", doubt))

    def mend_phases(self) -> None:
        """Turn back the jumps of phase between antennas."""
        self.trace, count, exact = undo_jumps(self.trace)
        if count:
            doubt = None
            if not exact and count > _MANY_TURNED * len(self.trace):
                doubt = Doubt(
                    "trace-phase-jumps",
                    "the phase between antennas jumped by odd angles in many packets, and undoing "
                    "that also takes out whatever true turning the streams share",
                )
            found = f"jumps of phase between antennas in {count} of {len(self.trace)} packets"
            self.changes.append(Change(found, "turned back", doubt))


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
    return np.asarray(bad.mean(axis=1) > (_SPOILT if len(bad) >= LONG else _SPOILT_IF_SHORT))
