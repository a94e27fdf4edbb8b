"""What is wrong with a trace and cannot be mended."""

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import motion

BEARABLE_NOISE = 0.005
"""The most error from noise that raises no doubt by itself. Less matters only on a slow channel."""

_UNRELATED = 0.95  # of the error between unrelated directions: nothing is left of the last slot
_LEVEL = 0.85  # of the highest error at any lag: the error does not rise with the lag
_MOSTLY = 0.55  # of the one-slot error: a smaller share of noise cannot be told from none
_PRECISE = 2000  # channel vectors: enough to measure how the error bends over three slots
_SATURATED = 0.7  # of the highest error: from there on, growth tells nothing about noise
_UNSATURATED = 0.2  # of the highest error: below it, saturation bends the growth little
_SHORT_LAGS = range(1, 9)
_NOTHING = 1e-12  # an error that is rounding
_NO_TURN = 3e-3  # radians: the rounding of half precision
_OFF_GRID = 0.05  # of its step
_HOLDING, _FEWEST_TURNS = 0.01, 8  # the share of steps without a turn, and the count of those with
_COARSEST_GRID, _FINEST_GRID = 4, 256  # steps in a turn: 512 moved savings by under 3 points

FATAL = ("trace-magnitudes", "trace-polar", "trace-offset", "trace-still")
"""The codes of doubts so grave that no saving on the trace is real."""


def examine(trace: np.ndarray) -> tuple[list[Doubt], float]:
    """Judge a (slots, streams, antennas) trace.

    Returns:
        The reasons not to trust a saving on it, and the error δ between neighbouring slots that is
        owed to noise, or 0 where motion outweighs it.
    """
    slots = len(trace)
    lags = {lag for lag in (*_SHORT_LAGS, slots // 7, slots // 3) if 0 < lag <= max(3, slots // 3)}
    errors = {lag: motion.error_at(trace, lag) for lag in sorted(lags)}
    noise = _noise(errors, precise=slots * trace.shape[1] >= _PRECISE)
    here, later = motion.steps(trace)
    mostly_held = np.median(motion.error(here, later)) <= _NOTHING
    found = (
        _about_phase(here),
        _about_repeats(trace) if mostly_held else None,
        _about_motion(errors, noise, trace.shape[2]),
    )
    return [doubt for doubt in found if doubt], noise


def about_grid(trace: np.ndarray) -> Doubt | None:
    """A doubt about a trace, not yet cleaned, that was rebuilt from quantized reports.

    The phase between two antennas then stands still at times, and moves only by whole steps.
    """
    pairs = motion.steps(trace)[..., [0, -1]]
    if (pairs == pairs.round()).all():  # a card's small integers have few phases too
        return None
    pairs = motion.directions(pairs)
    between = np.nan_to_num(pairs[..., 0] * pairs[..., 1].conj())
    between = between[:, between.any(axis=2).all(axis=0)]
    holding = (abs(np.angle(between[1] * between[0].conj())) < _NO_TURN).sum(axis=0)
    # One stream is enough, since only the first column of a matrix lies on the grid.
    suspects = (holding > _HOLDING * between.shape[1]) & between.all(axis=(0, 1))
    grids = (_steps_in_a_turn(stream) for stream in between[0].T[suspects])
    if not (levels := next(filter(None, grids), None)):
        return None
    return Doubt(
        "trace-quantized",
        f"the phases between antennas are quantized to a grid of {levels} steps, as in 802.11 "
        "beamforming reports or a codebook. Its jumps are scored as motion, which inflates the "
        "saving. Use the channel's estimates, or reports with finer angles",
    )


def _steps_in_a_turn(values: np.ndarray) -> int | None:
    """How many even steps make a turn, if the phases of ``values`` lie on such a grid."""
    turns = abs(np.angle(values[1:] * values[:-1].conj()))
    turns = turns[turns > _NO_TURN]
    if len(turns) < _FEWEST_TURNS:
        return None
    levels = round(2 * np.pi / float(turns.min()))
    places = np.angle(values * values[0].conj()) * levels / (2 * np.pi)
    on_grid = abs(places - places.round()).max() < _OFF_GRID
    visited = len(np.unique(places.round() % levels))
    return levels if on_grid and _COARSEST_GRID <= visited <= levels <= _FINEST_GRID else None


def _about_phase(sample: np.ndarray) -> Doubt | None:
    unit = np.nan_to_num(motion.directions(sample))
    relative = unit[..., 1:] * unit[..., :-1].conj()
    if relative.any() and abs(relative.imag).max() < 1e-6:
        return Doubt(
            "trace-magnitudes",
            "the antennas never differ in phase, so these are magnitudes, not a channel",
        )
    return None


def _about_repeats(trace: np.ndarray) -> Doubt | None:
    """Values that are held for an even number of slots are block fading, and fair to a period."""
    some = trace[:, motion.spaced(trace.shape[1], 4)]
    steps = motion.error(some[1:], some[:-1]).mean(axis=1)
    moves = np.flatnonzero(steps > _NOTHING)
    # A card's integers stand still too, and then move by a little.
    if not len(moves) or np.median(steps[moves]) < BEARABLE_NOISE or len(set(np.diff(moves))) == 1:
        return None
    return Doubt(
        "trace-leaps",
        f"the direction stands still but for {len(moves)} leap(s) at uneven times, which is not "
        "fading, so the saving cannot be trusted",
    )


def _noise(errors: dict[int, float], precise: bool) -> float:
    """What is left of the error at a lag of zero, given the mean error by lag."""
    highest = max(errors.values())
    if errors[1] >= _SATURATED * highest:
        return errors[1] if errors[1] >= _LEVEL * highest else 0.0
    # Noise adds the same at every lag. Until it saturates, the error of rough motion grows with the
    # lag, and that of smooth motion with the lag's square.
    one, two = (-np.log(max(1 - errors[lag] / highest, 1e-3)) for lag in (1, 2))
    share = float(2 - two / max(one, _NOTHING))
    if precise and errors[3] < _UNSATURATED * highest:
        share = max(share, (3 * errors[1] - 3 * errors[2] + errors[3]) / max(errors[1], _NOTHING))
    return min(share, 1) * errors[1] if share > _MOSTLY else 0.0


def _about_motion(errors: dict[int, float], noise: float, antennas: int) -> Doubt | None:
    one, highest, unrelated = errors[1], max(errors.values()), motion.chance(antennas)
    if highest < _NOTHING:
        return Doubt(
            "trace-still",
            "the direction never moves, so one feedback lasts for ever under any policy",
        )
    nearest = min(errors, key=errors.__getitem__)
    if errors[nearest] < one / 2 and one > BEARABLE_NOISE:
        return Doubt(
            "trace-interleaved",
            f"slots that lie {nearest} apart are more alike than neighbours (their errors are "
            f"{errors[nearest]:.2g} and {one:.2g}), so several links take turns in this trace, "
            "and the saving cannot be trusted",
        )
    if one > _UNRELATED * unrelated:
        return Doubt(
            "trace-unrelated",
            f"each slot is unrelated to the last (the error between them is {one:.2g}): that is "
            "block fading, mere noise, or a wrong time axis",
        )
    if one > _SATURATED * unrelated:  # fast fading
        return None
    far = max(errors)
    figures = f"the error is {one:.2g} after one slot, {errors[2]:.2g} after two and "
    figures += f"{errors[far]:.2g} after {far}"
    if one >= _LEVEL * highest:
        still = "the channel is still and its change is noise, or it fades within one slot"
        return Doubt("trace-still", f"{still} ({figures})")
    if noise > BEARABLE_NOISE:
        return Doubt(
            "trace-noise",
            f"the change from slot to slot is mostly noise ({figures}), and is scored as motion",
        )
    return None
