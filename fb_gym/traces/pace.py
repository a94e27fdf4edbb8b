"""Whether a channel's streams speed up and slow down together, more than fading lets them.

That is what remains of the faults that cannot be mended: a change of beam that takes many slots,
packets that are repeated, lost or sent at another rate with no clock to say so, and spells of
noise. A controller profits from all of them. So it does from a receiver that truly stops and goes,
and the data cannot tell which it was.
"""

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import motion
from fb_gym.traces.outliers import LONG

_STEPS, _STREAMS = 1024, 16  # that are sampled
_STILL = 1e-12  # an error that is rounding
_BLOCKS = 0.55  # of the steps: if fewer move, values are held for two slots or more
# The unevenness of one fading stream at worst, which is with two antennas.
_RAYLEIGH = 4 / np.pi - 1
_MARGIN = 2.5  # for the chance of a short recording
_HARMLESS = 0.07  # a lower unevenness has moved savings by less than 5 points


def doubt(trace: np.ndarray) -> Doubt | None:
    """What to say if the pace of a (slots, streams, antennas) trace is too uneven for fading."""
    if len(trace) < LONG:
        return None
    slots, some = motion.spaced(len(trace) - 1, _STEPS), motion.spaced(trace.shape[1], _STREAMS)
    pairs = trace[np.stack([slots, slots + 1])[..., None], some]
    earlier, later = pairs / abs(pairs).max(axis=(0, 1, 3))[:, None]
    errors = motion.error(earlier, later)
    if (errors.mean(axis=1) > _STILL).mean() < _BLOCKS:
        return None

    before, after = np.linalg.norm(earlier, axis=2), np.linalg.norm(later, axis=2)
    leakage = before * after * errors
    speed = _pooled(np.sqrt(leakage))
    # Shadowing changes the gain of all streams together, and that is no change of pace.
    unevenness = min(_unevenness(speed), _unevenness(speed / _pooled(before + after)))
    # Closely correlated antennas turn only in their fades, but their whole step is even.
    with_gain = _unevenness(_pooled(np.sqrt(leakage + (after - before) ** 2)))
    by_fading = _RAYLEIGH * _kinship(earlier, later) / _free_directions(earlier)
    if unevenness < _HARMLESS or min(unevenness, with_gain) < _MARGIN * by_fading:
        return None
    ordered = np.sort(speed)
    share = ordered[-len(ordered) // 5 :].sum() / ordered.sum()
    return Doubt(
        "trace-pace",
        f"the pace is uneven: {share:.0%} of the motion lies in a fifth of the slots. Lost or "
        "repeated packets, a change of their rate, a slow change of beam and spells of noise all "
        "do that, so the saving cannot be trusted unless the motion truly came in spells",
    )


def _unevenness(speed: np.ndarray) -> float:
    """The variance of ``speed``, (steps,), over its squared mean."""
    return float(speed.var() / speed.mean() ** 2)


def _pooled(values: np.ndarray) -> np.ndarray:
    """The mean over the streams of (steps, streams), in which each stream counts alike."""
    return np.asarray((values / (values.mean(axis=0) + _STILL)).mean(axis=1))


def _free_directions(vectors: np.ndarray) -> float:
    """In how many ways a stream can turn: one fewer than it has uncorrelated antennas, or one."""
    by_stream = vectors.swapaxes(0, 1)
    powers = np.linalg.eigvalsh(by_stream.conj().mT @ by_stream)
    return max(1.0, float(np.mean(powers.sum(axis=1) ** 2 / (powers**2).sum(axis=1))) - 1)


def _kinship(earlier: np.ndarray, later: np.ndarray) -> float:
    """The mean correlation between the streams' ways of turning, each with itself included.

    It is 1 for copies of one stream and 1/n for n independent ones. The variance of their mean
    speed under fading shrinks by about that factor. Both arrays are (steps, streams, antennas).
    """
    rows = motion.spaced(len(earlier), _STEPS // 4)
    turns = motion.projectors(later[rows]) - motion.projectors(earlier[rows])
    by_stream = np.nan_to_num(motion.directions(turns)).swapaxes(0, 1)
    flat = by_stream.reshape(len(by_stream), -1)
    products = abs(flat @ flat.conj().T)
    return float(products.mean() / max(products.diagonal().mean(), _STILL))
