"""Jumps of phase between antennas, which a card's receive chains add from packet to packet.

Fading and noise change an antenna's phase and its log magnitude by like amounts. A jump is a sudden
turn that is far larger than the magnitudes allow. Motion makes such a turn now and then by chance,
so jumps are turned back only if they are simple fractions of a turn, or are nearly all of the
sudden turns. The rest is left to ``leaps``.
"""

import numpy as np

from fb_gym.traces.motion import SAMPLE, spaced
from fb_gym.traces.outliers import caution, typical

_SMALLEST = 0.25  # radians
_CERTAIN, _LIKELY = 80.0, 12.0  # a turn's energy over the variance that the magnitudes show
_FRACTIONS = (2, 4, 3, 8)  # of a turn, as the dividers of oscillators give
_POOLED_STREAMS = 32
_AROUND = 4  # steps on each side, whose motion counts beside the whole recording's
_COHERENT = 0.15  # the most that magnitudes usually change in a step, as a share of the power
_CALM, _CALMER = 0.02, 8.0  # the most in a step that jumps: that share, or times the usual one
_FEWEST = 8  # jumps by odd angles, or of single streams: fewer may be chance
_FREQUENT = 0.05  # of the steps


def undo_jumps(trace: np.ndarray) -> tuple[np.ndarray, int, bool]:
    """The trace without jumps, how many packets had one, and whether all were simple fractions.

    Other angles are measured and not known, so undoing them takes a little true motion along.
    """
    slots, streams, antennas = trace.shape
    # Streams that came through one radio jump together, and together they show it most clearly.
    turns, calm = _turns(trace, spaced(streams, _POOLED_STREAMS)[None])
    mended = _turned_back(trace, turns) if turns.any() else trace
    batch = max(2, SAMPLE // (slots * antennas))
    probed = _turns(mended, spaced(streams, batch)[:, None], calm)[0]
    # Among thousands of short sequences, one will seem to jump by chance.
    if streams > 1 and probed.any(axis=(0, 2)).mean() > 2 / slots:
        batches = np.array_split(np.arange(streams)[:, None], -(-streams // batch))
        own = np.concatenate([_turns(trace, some, calm)[0] for some in batches], axis=1)
        if own.any(axis=(1, 2)).sum() >= max(_FEWEST, turns.any(axis=(1, 2)).sum() / 2):
            turns, mended = own, _turned_back(trace, own)
    if mended is trace:
        return trace, 0, True
    jumped = (abs(turns) > _SMALLEST).any(axis=(1, 2))
    return mended, int(jumped.sum()), _are_multiples(turns, 2 * np.pi / 24)


def _are_multiples(angles: np.ndarray, step: float) -> bool:
    return bool(abs(angles / step - (angles / step).round()).max() < 1e-6)


def _turned_back(trace: np.ndarray, turns: np.ndarray) -> np.ndarray:
    factors = np.exp(-1j * np.vstack([0 * turns[:1], turns - turns[..., :1]]).cumsum(axis=0))
    return np.asarray(trace * (factors.round() if _are_multiples(turns, np.pi / 2) else factors))


def _steps(groups: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each step: every antenna's pooled turn, and how the magnitudes change."""
    size = abs(groups)
    power = np.einsum("tgsa,tgsa->tga", size, size) + 1e-30
    steps = groups[1:] * groups[:-1].conj()
    # Turns are measured against the strongest antenna, which takes out each stream's own phase.
    strongest = np.minimum(power[1:], power[:-1]).argmax(axis=-1)[..., None]
    reference = np.take_along_axis(steps, strongest[..., None], axis=-1)
    weight = 1 / (size[1:] * size[:-1] + abs(reference) + 1e-30)
    pooled = np.einsum("tgsa->tga", steps * reference.conj() * weight)
    growth = np.log(power[1:] / power[:-1]) / 2
    growth -= np.take_along_axis(growth, strongest, axis=-1)
    radial = np.einsum("tga,tga->tg", abs(pooled), growth**2) / (groups.shape[-1] - 1)
    change = np.diff(size, axis=0)
    return pooled, radial, np.einsum("tgsa,tgsa->tg", change, change) / power[1:].sum(axis=-1)


def _turns(
    trace: np.ndarray, streams: np.ndarray, calm: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Each jump's angle, (steps, groups, antennas), where a row of ``streams`` is a group.

    It also tells which steps are ``calm``. Where two recordings were joined, the magnitudes leap
    along with the phases, and that is no jump.
    """
    unit = 1 / abs(trace[spaced(len(trace), 256)][:, streams]).max(axis=(0, 3))[..., None]
    span = max(16, SAMPLE // (streams.size * trace.shape[2]))
    parts = (
        _steps((trace[start : start + span + 1, streams] * unit).astype(np.complex64))
        for start in range(0, len(trace) - 1, span)
    )
    pooled, radial, change = map(np.concatenate, zip(*parts, strict=True))
    angle, strength = np.angle(pooled), abs(pooled)
    # Motion comes in bursts, so the steps nearby count as well as the whole recording's.
    padded = np.pad(radial, ((_AROUND, _AROUND), (0, 0)))
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * _AROUND + 1, axis=0)
    overall = typical(radial, above=1e-10) / 0.45  # a squared normal's median over its mean
    variance = np.maximum(overall, nearby.mean(axis=-1))[..., None]
    energy = strength * (2 * np.sin(angle / 2)) ** 2
    evidence = energy / (caution(len(trace)) * variance + 1e-20)

    # A line of sight that sweeps across the array turns the phases alone too, but steadily.
    bend = abs(np.angle(np.exp(1j * np.diff(angle - angle[..., :1], axis=0)))).max(axis=-1)
    bend = np.pad(bend, ((1, 1), (0, 0)))
    sudden = (np.maximum(bend[1:], bend[:-1])[..., None] > _SMALLEST) & (abs(angle) > _SMALLEST)
    usual = typical(change, above=1e-10)
    coherent = usual < _COHERENT
    calm = calm & (change < np.maximum(_CALM, _CALMER * usual))
    certain = sudden & (evidence > _CERTAIN) & (coherent & calm)[..., None]
    if not certain.any():
        return np.zeros(angle.shape), calm

    angle = angle.astype(float)
    likely = (evidence > _LIKELY) & (abs(angle) > _SMALLEST)
    for step in 2 * np.pi / np.array(_FRACTIONS):
        turns = (angle / step).round() * step
        explained = (turns != 0) & (abs(angle - turns) < step / 4)
        if explained[certain].mean() > 0.9:
            # Where jumps are frequent, even an uncertain one is more likely than not.
            turns *= likely | (certain.any(axis=-1).mean(axis=0)[:, None] > _FREQUENT)
            break
    else:
        large = sudden & (energy > _CERTAIN * caution(len(trace)) * overall[:, None])
        phases_alone = certain.any(axis=-1).sum() >= max(_FEWEST, 0.8 * large.any(axis=-1).sum())
        # Undoing every step lets the errors of measurement cancel, where they would add up.
        everywhere = likely.any(axis=-1).mean(axis=0)[:, None] > 0.5
        turns = angle * ((likely & phases_alone) | everywhere)
    return turns * certain.any(axis=(0, 2))[:, None], calm
