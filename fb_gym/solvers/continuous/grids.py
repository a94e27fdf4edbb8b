"""Grids that cover every state, and crowd where a policy spends its time.

An axis's nodes are evenly spaced on a blend of scales, each of which rises from 0 to 1. A scale's
weight is its share of the nodes. The shares change how fast refinement settles, not where.
"""

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.continuous.operators import Grid
from fb_gym.solvers.continuous.values import Values

# Shares of an axis's nodes: over its whole range, so that no state is far from one; over the span
# that the policy visits; over the likely gains; and by logarithm, for the values' bend near zero.
_ALIGNED_SHARES = {"whole": 0.2, "visited": 0.3, "likely": 0.3, "near zero": 0.2}
_LEAKED_SHARES = {"whole": 0.1, "visited": 0.6, "near zero": 0.3}
_ERROR_SHARES = {"whole": 0.15, "visited": 0.55, "near zero": 0.3}

# The errors that a grid's are picked from: by logarithm up to 0.1, then by angle from just above.
_ERRORS = np.r_[0, np.geomspace(1e-12, 0.1, 400), np.sin(np.linspace(0.323, np.pi / 2, 400)) ** 2]
_POWERS = 20_000  # the same for a power, by logarithm
_TINY_ERROR = 1e-6  # below this, errors leak too little to be worth telling apart
_LIKELY_GAINS = np.linspace(0.002, 0.998, 41)  # as quantiles
_TOP_GAIN = 1 - 1e-9  # the quantile at which a grid ends
_SMALL_ERROR = 0.002  # the quantile of a report's error from which errors count as visited
# The visited span reaches past the threshold: by this many deviations of a slot's step, and by
# these factors, since the threshold will move on the finer grid.
_OVERSHOOT, _LEAKED_ROOM, _ERROR_ROOM = 3, 1.2, 1.5
_MOST_GAINS = 0.9  # the share of gains whose threshold on δ is covered. Deep fades wait far longer

Span = tuple[float, float]

Visits = tuple[np.ndarray, np.ndarray]
"""At each of the ``likely_gains``: the least error after a report, and the largest before one."""


def top_gain(link: Scenario) -> float:
    """The largest gain that a grid holds."""
    return float(fading_of(link).gain_quantiles(_TOP_GAIN))


def likely_gains(link: Scenario) -> np.ndarray:
    """Gains that are evenly spread over their law."""
    return fading_of(link).gain_quantiles(_LIKELY_GAINS)


def fitted_grid(link: Scenario, count: int, visits: Visits | None, stride: int) -> Grid:
    """A grid for ``link``, which is finest where a policy spends its time.

    Args:
        link: one ideal link.
        count: the nodes of the aligned power and of δ. The leaked power has twice as many.
        visits: where that is, if it is known yet.
        stride: the gains are every ``stride``-th node of the aligned power.
    """
    top, innovation, gains = top_gain(link), fading_of(link).innovation, likely_gains(link)
    whole = visited_aligned = visited_leaked = (0.0, top)
    best, worst = np.full(len(gains), innovation / 4), np.full(len(gains), 0.5)
    if visits is not None:
        best, worst = visits
        step = _OVERSHOOT * np.sqrt(2 * innovation * gains * worst)
        visited_aligned = (gains * (1 - worst)).min(), (gains * (1 - best)).max()
        visited_leaked = (gains * best).min(), (_LEAKED_ROOM * gains * worst + step).max()
    most_error = _ERROR_ROOM * np.quantile(worst, _MOST_GAINS) + _OVERSHOOT * innovation

    powers = np.concatenate([[0], np.geomspace(1e-3 * min(innovation, gains[0]), top, _POWERS)])
    aligned_scale = (
        _ALIGNED_SHARES["whole"] * _by_root(powers, whole)
        + _ALIGNED_SHARES["visited"] * _by_root(powers, visited_aligned)
        + _ALIGNED_SHARES["likely"] * _by_root(powers, (gains[0], gains[-1]))
        + _ALIGNED_SHARES["near zero"] * _by_log(powers, gains[0] / 2)
    )
    leaked_scale = (
        _LEAKED_SHARES["whole"] * _by_root(powers, whole)
        + _LEAKED_SHARES["visited"] * _by_root(powers, visited_leaked)
        + _LEAKED_SHARES["near zero"] * _by_log(powers, innovation)
    )
    error_scale = (
        _ERROR_SHARES["whole"] * _by_angle(_ERRORS, (0, 1))
        + _ERROR_SHARES["visited"] * _by_angle(_ERRORS, (best.min(), min(1.0, most_error)))
        + _ERROR_SHARES["near zero"] * _by_log(_ERRORS, max(np.median(best), _TINY_ERROR))
    )
    aligned = np.interp(np.linspace(0, 1, count), aligned_scale, powers)
    return Grid(
        aligned=aligned,
        leaked=np.interp(np.linspace(0, 1, 2 * count), leaked_scale, powers),
        gains=np.append(aligned[:-1:stride], top),
        errors=np.interp(np.linspace(0, 1, count), error_scale / error_scale[-1], _ERRORS),
        typical_error=float(np.median(worst)),
    )


def greedy_visits(link: Scenario, values: Values) -> Visits:
    """Where the policy that is greedy in ``values`` spends its time."""
    gains = likely_gains(link)
    waits = values.waiting(gains[:, None], _ERRORS) < values.best_sending(gains[:, None], _ERRORS)
    worst = (waits * _ERRORS).max(axis=1)
    return visits_below(link, worst, values.sendings(gains, worst).argmin(axis=1), values.errors)


def visits_below(
    link: Scenario, worst: np.ndarray, sizes: np.ndarray, errors: np.ndarray
) -> Visits:
    """Where a policy spends its time that sends when the error reaches ``worst``.

    Args:
        link: one ideal link.
        worst, sizes: at each of the ``likely_gains``, that error, and the place of the report
            among the coding's sizes.
        errors: rising nodes from 0 to 1, for the law of a report's error.
    """
    coding = coding_of(link)
    kernel = coding.error_kernel(coding.sizes, errors)
    before = np.abs(kernel.before - worst[:, None]).argmin(axis=1)
    order = np.argsort(kernel.after)
    chances, after = (
        kernel.chances[before * len(coding.sizes) + sizes][:, order],
        kernel.after[order],
    )
    best = after[(chances.toarray().cumsum(axis=1) > _SMALL_ERROR).argmax(axis=1)]
    return best, np.maximum(worst, chances @ after)


def _by_root(x: np.ndarray, span: Span) -> np.ndarray:
    """Rises from 0 to 1 over ``span``, evenly in √x: the scale on which the chains diffuse."""
    low, high = np.sqrt(span[0]), np.sqrt(min(span[1], x[-1]))
    return np.asarray(np.clip((np.sqrt(x) - low) / (high - low), 0, 1))


def _by_angle(errors: np.ndarray, span: Span) -> np.ndarray:
    """The same, evenly in the angle between u and the channel, in which a correction is smooth."""
    return np.asarray(np.interp(np.arcsin(np.sqrt(errors)), np.arcsin(np.sqrt(span)), (0, 1)))


def _by_log(x: np.ndarray, knee: float) -> np.ndarray:
    """Rises from 0 to 1 over ``x``: evenly below ``knee``, and by its logarithm above."""
    return np.asarray(np.log1p(x / knee) / np.log1p(x[-1] / knee))
