"""Jumps of phase between antennas, which a card's receive chains add from packet to packet.

Fading and noise change an antenna's phase and its log magnitude by like amounts. A jump is a sudden
turn that is far larger than the magnitudes allow.
"""

import numpy as np

from fb_gym.traces.motion import SAMPLE, spaced
from fb_gym.traces.outliers import caution, typical

_SMALLEST = 0.25  # radians
_CERTAIN, _LIKELY = 80.0, 12.0  # a turn's energy over the variance that the magnitudes show
_FRACTIONS = (2, 4, 3, 8)  # of a turn, as the dividers of oscillators give
_POOLED_STREAMS = 32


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
        if own.any(axis=(1, 2)).sum() >= turns.any(axis=(1, 2)).sum() / 2:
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
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(radial, ((4, 4), (0, 0))), 9, axis=0)
    variance = np.maximum(typical(radial, above=1e-10) / 0.45, nearby.mean(axis=-1))[..., None]
    evidence = strength * (2 * np.sin(angle / 2)) ** 2 / (caution(len(trace)) * variance + 1e-20)

    # A line of sight that sweeps across the array turns the phases alone too, but steadily.
    bend = abs(np.angle(np.exp(1j * np.diff(angle - angle[..., :1], axis=0)))).max(axis=-1)
    bend = np.pad(bend, ((1, 1), (0, 0)))
    sudden = (np.maximum(bend[1:], bend[:-1])[..., None] > _SMALLEST) & (abs(angle) > _SMALLEST)
    usual = typical(change, above=1e-10)
    coherent = usual < 0.15
    calm = calm & (change < np.maximum(0.02, 8 * usual))
    certain = sudden & (evidence > _CERTAIN) & (coherent & calm)[..., None]
    if not certain.any():
        return np.zeros(angle.shape), calm

    angle = angle.astype(float)
    likely = (evidence > _LIKELY) & (abs(angle) > _SMALLEST)
    if fraction := next(
        (n for n in _FRACTIONS if (np.cos(n * angle[certain]) > 0).mean() > 0.9), None
    ):
        # Where jumps are frequent, even an uncertain one is more likely than not.
        frequent = certain.any(axis=-1).mean(axis=0)[:, None] > 0.05
        step = 2 * np.pi / fraction
        turns = (angle / step).round() * step * (likely | frequent)
    else:
        # Undoing every step lets the errors of measurement cancel, where they would add up.
        turns = angle * (likely | (likely.any(axis=-1).mean(axis=0)[:, None] > 0.5))
    return turns * certain.any(axis=(0, 2))[:, None], calm
