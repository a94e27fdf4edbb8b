"""95% confidence intervals."""

from typing import Any

import numpy as np
from scipy import special

Interval = tuple[float, float]

_RESAMPLES = 5000
_MOST_SKEW = 0.5  # of a mean. It nears 1 when a single unit has all the spread


def half_width(units: np.ndarray) -> np.ndarray:
    """Half of Student's interval for the mean of independent ``units`` along the first axis."""
    count = len(units)
    return np.asarray(special.stdtrit(count - 1, 0.975) * units.std(axis=0, ddof=1) / count**0.5)


def lopsided(units: np.ndarray) -> bool:
    """Whether a few high ``units`` skew the mean too much for Student's interval to hold."""
    deviations = units - units.mean()
    return bool(np.sum(deviations**3) > _MOST_SKEW * np.sum(deviations**2) ** 1.5)


def estimate(name: str, units: np.ndarray) -> dict[str, Any]:
    """The fields ``name`` and ``name_interval`` of a result."""
    mean, half = float(units.mean()), float(half_width(units))
    return {name: mean, f"{name}_interval": (mean - half, mean + half)}


def interquartile_mean(name: str, values: np.ndarray) -> dict[str, float | Interval | None]:
    """The mean of the middle half of ``values``, with a percentile bootstrap interval.

    One value has no interval. The resampling is seeded, so equal values give equal intervals.
    """
    from scipy import stats

    interval = None
    if len(values) > 1:
        resamples = np.random.default_rng(0).choice(np.sort(values), (_RESAMPLES, len(values)))
        low, high = np.quantile(stats.trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
        interval = float(low), float(high)
    return {name: float(stats.trim_mean(values, 0.25)), f"{name}_interval": interval}
