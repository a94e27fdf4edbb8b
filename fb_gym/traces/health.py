"""What is wrong with a trace and cannot be mended."""

import numpy as np

from fb_gym.traces import motion


class Fatal(str):
    """A doubt so grave that no saving on the trace is real."""


def doubts(trace: np.ndarray) -> list[str]:
    """The reasons not to trust a saving on a (slots, streams, antennas) trace."""
    return [doubt for doubt in (_about_phase(trace), _about_motion(trace)) if doubt]


def _about_phase(trace: np.ndarray) -> str | None:
    sample = trace[motion.spaced(len(trace), max(8, motion.SAMPLE // trace[0].size))]
    unit = np.nan_to_num(motion.directions(sample))
    relative = unit[..., 1:] * unit[..., :-1].conj()
    if relative.any() and abs(relative.imag).max() < 1e-6:
        return Fatal("the antennas never differ in phase, so these are magnitudes, not a channel")
    # A few still values can all be positive by chance.
    if sample.real.min() < 0 or (trace[0].size < 16 and motion.error_at(trace, 4) < 1e-3):
        return None
    if sample.imag.min() >= 0:
        return Fatal(
            "no real or imaginary part is negative, so these look like magnitudes without phase, "
            "and not like a channel"
        )
    if 3 < abs(sample.imag).max() <= np.pi + 1e-6:
        return (
            "the real parts look like magnitudes and the imaginary parts like angles; if they "
            "are, save magnitude * exp(1j * angle)"
        )
    return None


def _about_motion(trace: np.ndarray) -> str | None:
    one, two, far = (motion.error_at(trace, lag) for lag in (1, 2, len(trace) // 3))
    unrelated = motion.chance(trace.shape[2])
    if max(one, far) < 1e-12:
        return Fatal("the direction never moves, so one feedback lasts for ever under any policy")
    if one > 0.85 * unrelated:
        return (
            f"each slot is unrelated to the last (the error between them is {one:.2g}): that is "
            "block fading, mere noise, or a wrong time axis"
        )
    # Motion at least doubles the error from one slot to two, until it saturates. Noise adds none.
    first, second = (-np.log(max(1 - error / unrelated, 1e-3)) for error in (one, two))
    if second > 1.45 * first or one > 0.7 * unrelated:
        return None
    errors = f"the error is {one:.2g} after one slot, {two:.2g} after two and {far:.2g} after "
    errors += str(len(trace) // 3)
    if far < 1.25 * one:
        return Fatal(f"the channel is still and its change is noise ({errors})")
    return f"the change from slot to slot is mostly noise ({errors}), and is scored as motion"
