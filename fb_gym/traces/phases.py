"""Jumps of phase between antennas, which a card's receive chains add from packet to packet.

Fading and noise change an antenna's phase and its log magnitude by like amounts. A jump is a sudden
turn that is far larger than the magnitudes allow.
"""

import numpy as np

from fb_gym.traces.motion import SAMPLE, spaced
from fb_gym.traces.outliers import caution

_SMALLEST = 0.25  # radians
_CERTAIN, _LIKELY = 80.0, 12.0  # a turn's energy over the variance that the magnitudes show
_POOLED_STREAMS = 32


def undo_jumps(trace: np.ndarray) -> tuple[np.ndarray, int, bool]:
    """The trace without jumps, how many packets had one, and whether all were quarter turns.

    Other angles are measured and not known, so undoing them takes a little true motion along.
    """
    slots, streams, antennas = trace.shape
    jumped, exact = np.zeros(slots - 1, bool), True

    def undo(part: np.ndarray, turns: np.ndarray) -> np.ndarray:
        nonlocal exact
        quarters = turns / (np.pi / 2)
        whole = bool(np.allclose(quarters, quarters.round()))
        exact &= whole
        jumped[(abs(turns) > _SMALLEST).any(axis=(1, 2))] = True
        total = np.vstack([0 * turns[:1], turns - turns[..., :1]]).cumsum(axis=0)
        factors = np.exp(-1j * total)
        return np.asarray(part * (factors.round() if whole else factors))

    # Streams that came through one radio jump together, and together they show it most clearly.
    turns = _turns(trace, spaced(streams, _POOLED_STREAMS)[None])
    if copied := turns.any():
        trace = undo(trace, turns)
    batch = max(1, SAMPLE // (slots * antennas))
    jumpy = _turns(trace, spaced(streams, max(2, batch))[:, None]).any(axis=(0, 2))
    # Among thousands of short sequences, one will look like a jump by chance.
    if streams > 1 and jumpy.mean() > 2 / slots:
        trace = trace if copied else trace.copy()
        for some in np.array_split(np.arange(streams), -(-streams // batch)):
            trace[:, some] = undo(trace[:, some], _turns(trace, some[:, None]))
    return trace, int(jumped.sum()), exact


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


def _turns(trace: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """Each jump's angle, (steps, groups, antennas). A row of ``streams`` is a group."""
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
    variance = np.maximum(np.median(radial, axis=0) / 0.45, nearby.mean(axis=-1))[..., None]
    evidence = strength * (2 * np.sin(angle / 2)) ** 2 / (caution(len(trace)) * variance + 1e-20)

    # A line of sight that sweeps across the array turns the phases alone too, but steadily.
    bend = abs(np.angle(np.exp(1j * np.diff(angle - angle[..., :1], axis=0)))).max(axis=-1)
    bend = np.pad(bend, ((1, 1), (0, 0)))
    sudden = (np.maximum(bend[1:], bend[:-1])[..., None] > _SMALLEST) & (abs(angle) > _SMALLEST)
    coherent = np.median(change, axis=0) < 0.15
    # Where two recordings were joined, the magnitudes leap along with the phases.
    alone = change < np.maximum(0.02, 8 * np.median(change, axis=0))
    certain = sudden & (evidence > _CERTAIN) & (coherent & alone)[..., None]
    if not certain.any():
        return np.zeros(angle.shape)

    angle = angle.astype(float)
    likely = (evidence > _LIKELY) & (abs(angle) > _SMALLEST)
    if np.cos(4 * angle[certain]).mean() > 0.6:
        # Where jumps are frequent, even an uncertain quarter turn is more likely one than not.
        frequent = certain.any(axis=-1).mean(axis=0)[:, None] > 0.05
        turns = (angle / (np.pi / 2)).round() * (np.pi / 2) * (likely | frequent)
    else:
        # Undoing every step lets the errors of measurement cancel, where they would add up.
        turns = angle * (likely | (likely.any(axis=-1).mean(axis=0)[:, None] > 0.5))
    return np.asarray(turns * certain.any(axis=(0, 2))[:, None])
