"""Means of independent units, with their 95% confidence intervals.

A unit is one channel's mean over its run, or on a trace the mean over a long block of time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

Interval = tuple[float, float]

_RESAMPLES = 5000  # the bootstrap's own noise is then a few percent of an interval's width
_MOST_SKEW = 0.5  # of a mean. It nears 1 when a single unit has all the spread
# A half-width, as a share of the figure, that nobody minds being too narrow: a tenth of the half
# point that scoring aims for.
_NEGLIGIBLE = 5e-4


class Mean(NamedTuple):
    """A sample mean, its standard error, and that error's degrees of freedom."""

    value: float
    error: float
    freedom: int

    @classmethod
    def of(cls, units: np.ndarray, scale: float = 1.0) -> Self:
        """The mean of ``units``, (count,), as a share of ``scale``."""
        error = units.std(ddof=1) / len(units) ** 0.5
        return cls(float(units.mean()) / scale, float(error) / scale, len(units) - 1)

    @classmethod
    def across(cls, means: Sequence["Mean"]) -> Self:
        """The plain average of independent ``means``, such as those of several contexts."""
        values, errors, freedoms = zip(*means, strict=True)
        error = float(np.linalg.norm(errors)) / len(means)
        return cls(sum(values) / len(means), error, sum(freedoms))

    def half_width(self, miss: float = 0.05) -> float:
        """Half of Student's interval, which misses the truth with the chance ``miss``."""
        return float(special.stdtrit(self.freedom, 1 - miss / 2)) * self.error

    @property
    def interval(self) -> Interval:
        return self.value - self.half_width(), self.value + self.half_width()

    def fields(self, name: str) -> dict[str, Any]:
        """The fields ``name`` and ``name_interval`` of a result."""
        return {name: self.value, f"{name}_interval": self.interval}


def half_width(units: np.ndarray) -> float:
    """Half of Student's interval for the mean of independent ``units``, (n,)."""
    return Mean.of(units).half_width()


def estimate(name: str, units: np.ndarray) -> dict[str, Any]:
    """The fields ``name`` and ``name_interval`` of a result, from ``units``, (count,).

    Examples:
        >>> estimate("rate", np.array([2.0, 2.0, 2.0]))
        {'rate': 2.0, 'rate_interval': (2.0, 2.0)}
    """
    return Mean.of(units).fields(name)


def skew_warnings(losses: np.ndarray, scale: float, units: str) -> tuple[str, ...]:
    """A warning if a few high ``losses`` skew their mean too much for Student's interval to hold.

    Args:
        losses: (count,), one for each independent unit.
        scale: the size of the figure that they are part of.
        units: what the units are, which is also the argument that asks for more of them.
    """
    deviations = losses - losses.mean()
    skewed = np.sum(deviations**3) > _MOST_SKEW * np.sum(deviations**2) ** 1.5
    if not skewed or half_width(losses) <= _NEGLIGIBLE * scale:
        return ()
    return (
        f"a few of the {len(losses)} {units} lose far more than the rest, as when a policy errs "
        f"only at rare gains, so the intervals may be too narrow; score it with more {units}",
    )


def interquartile_mean(name: str, values: np.ndarray) -> dict[str, float | Interval | None]:
    """The mean of the middle half of ``values``, with a percentile bootstrap interval.

    One value has no interval. The resampling is seeded, so equal values give equal intervals.

    Examples:
        >>> interquartile_mean("gap", np.array([1.0, 2.0, 4.0, 1000.0]))["gap"]
        3.0
    """
    from scipy import stats

    interval = None
    if len(values) > 1:
        resamples = np.random.default_rng(0).choice(np.sort(values), (_RESAMPLES, len(values)))
        low, high = np.quantile(stats.trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
        interval = float(low), float(high)
    return {name: float(stats.trim_mean(values, 0.25)), f"{name}_interval": interval}
