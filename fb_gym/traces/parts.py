"""Whether two numbers are the real and the imaginary part that they are taken for.

The parts of a channel have both signs and move alike. Amplitudes, phases and parts that were
shifted for a neural network do not. The data cannot tell their units, so the user converts them.
"""

import math
import re

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import motion
from fb_gym.traces.outliers import LONG

_PHASE_NAME = re.compile(r"(?<!in)(?<!in[_-])phase|angle")  # "in-phase" names a real part
_PHASE_RANGES = [(-np.pi, np.pi), (0, 2 * np.pi), (-180, 180), (0, 360)]
_RIM, _ROUNDING = 0.02, 1e-3  # as shares of such a range
_MOTIONLESS = 1e-9  # of the largest part: a smaller step is rounding
_VARIED, _VARIED_IF_SHORT = 24, 200  # independent steps: fewer may be lopsided by chance
_LOPSIDED = 0.82  # the share of steps in which one part moves more, if it moves 3.5 times as far
_WIDER = 1.6  # a phase's spread over that of an amplitude
_SKEWED, _DEEP = 0.3, 0.4  # skewness, and spread over mean: Rayleigh's are 0.63 and 0.52
_OFFSETS = [0.5, *(2.0**bits for bits in (7, 9, 11, 13, 15))]  # the middles of customary ranges

_POLAR = Doubt(
    "trace-polar",
    "the two parts look like an amplitude and a phase, but are read as real and imaginary parts, "
    "so the saving cannot be trusted. If that is what they are, save amplitude * numpy.exp(1j * "
    "phase), with 10 ** (amplitude / 20) for dB and numpy.radians(phase) for degrees",
)


@np.errstate(over="ignore")  # the values may have any unit
def doubt(trace: np.ndarray, in_parts: bool, variable: str | None) -> Doubt | None:
    """A doubt about the parts of a (slots, streams, antennas) trace that is not yet cleaned.

    Args:
        in_parts: whether they were saved as real numbers. Complex ones need more evidence.
        variable: its name in the file, or the names of its two parts.
    """
    names = (variable or "").lower().split(",")
    if len(names) == 2 and sum(bool(_PHASE_NAME.search(name)) for name in names) == 1:
        return _POLAR
    here, later = motion.steps(trace)
    heard = (here != 0) & (later != 0)
    if not heard.any():
        return None
    values, steps = (np.stack([each.real, each.imag]) for each in (here, (later - here) * heard))
    real, imag = values[:, heard]
    if _fills_a_turn(real) != _fills_a_turn(imag):
        return _POLAR
    positive = None
    if values.min() >= 0:
        # A few still values can all be positive by chance, and so can a strong line of sight.
        few_and_still = trace[0].size < 16 and motion.error_at(trace, 4) < 1e-3
        positive = _about_positive(values, heard, suspect=in_parts and not few_and_still)
    shifted = positive is not None and positive.code == "trace-offset"
    return _POLAR if in_parts and not shifted and _move_unalike(values, steps) else positive


def _fills_a_turn(part: np.ndarray) -> bool:
    """Whether ``part`` fills a phase's range up to both ends, where a channel's part thins out."""
    for low, high in _PHASE_RANGES:
        shares = (part - low) / (high - low)
        within = shares.min() > -_ROUNDING and shares.max() < 1 + _ROUNDING
        if within and min((shares < _RIM).mean(), (shares > 1 - _RIM).mean()) > _RIM / 4:
            return True
    return False


def _move_unalike(values: np.ndarray, steps: np.ndarray) -> bool:
    """Whether one part moves far more than the other. Both are (2, slots, streams, antennas)."""
    # An antenna that serves as the reference of phase moves in only one part, whatever they are.
    moving = (abs(steps) > _MOTIONLESS * abs(values).max()).all(axis=0)
    antennas = moving.mean(axis=(0, 1)) > 0.25
    if not antennas.any():
        return False
    values, steps, moving = values[..., antennas], steps[..., antennas], moving[..., antennas]
    reversals = (np.diff(steps > 0, axis=axis).sum(axis=axis).mean() for axis in (1, 2))
    independent = antennas.sum() * math.prod(1 + count for count in reversals)
    if independent < (_VARIED if values.shape[1] >= LONG - 1 else _VARIED_IF_SHORT):
        return False
    sizes, spreads = abs(steps[:, moving]), values.std(axis=(1, 2))
    for one, other in (0, 1), (1, 0):
        if (sizes[one] > sizes[other]).mean() > _LOPSIDED:
            return True
        # An amplitude of about 1 has the steps of a phase, which ranges over a radian and more.
        wide = spreads[other] > np.maximum(1, _WIDER * spreads[one])
        if values[one].min() >= 0 and wide.mean() > 0.5:
            return True
    return False


def _about_positive(values: np.ndarray, heard: np.ndarray, suspect: bool) -> Doubt | None:
    """What to say of parts that are never negative. Shifted ones lie evenly about their offset.

    Unless they are ``suspect`` for that alone, they must also swing about a customary offset.
    Their gain must swing too, since unit vectors of two antennas can have parts near 0.5.
    """
    fault, known = "no real or imaginary part is negative", values[:, heard]
    centre, spread = known.mean(), known.std()
    fades = spread > _DEEP * centre and ((known - centre) ** 3).mean() > _SKEWED * spread**3
    offset = any(abs(centre - each) < spread / 2 and known.max() <= 2 * each for each in _OFFSETS)
    gains = np.linalg.norm(values, axis=(0, 3))
    swinging = min(values.std(axis=1).mean(), gains.std(axis=0).mean()) > spread / 2
    if offset and not fades and (suspect or swinging):
        return Doubt(
            "trace-offset",
            f"{fault} and they lie about {centre:.3g}, so they look shifted by an offset, as for a "
            "neural network or an unsigned type. That hides most of the motion, so the costs "
            "cannot be trusted. Unless they are amplitudes, save parts.astype(float) - offset, "
            "with the offset that was added",
        )
    if not suspect:
        return None
    shifted = "" if fades else ", or like parts with an offset that must be subtracted"
    return Doubt(
        "trace-magnitudes",
        f"{fault}, so these look like magnitudes without phase{shifted}. A direction needs the "
        "channel's complex values",
    )
