"""Means of independent units, with their 95% confidence intervals.

A unit is one channel's mean over its run, or on a trace the mean over a long block of time.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from fb_gym.simulation.sampling import Samples, by_context

Interval = tuple[float, float]

FALSE_ALARM = 1e-5
"""The chance that one check of sound runs fails. A score card makes thousands of them."""

_RESAMPLES = 5000  # the bootstrap's own noise is then a few percent of an interval's width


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

    def widened(self, half_width: float) -> Self:
        """With the uncertainty added of an independent figure, known to within ``half_width``."""
        per_error = float(special.stdtrit(self.freedom, 0.975))
        return self._replace(error=math.hypot(self.error, half_width / per_error))

    def fields(self, name: str) -> dict[str, Any]:
        """The fields ``name`` and ``name_interval`` of a result."""
        return {name: self.value, f"{name}_interval": self.interval}


def half_width(units: np.ndarray) -> float:
    """Half of Student's interval for the mean of independent ``units``, (n,)."""
    return Mean.of(units).half_width()


def mean_of(samples: Samples, name: str, scale: float = 1.0) -> Mean:
    """The mean of the quantity ``name`` over all links and contexts, as a share of ``scale``."""
    groups = [group[name].sum(axis=-1) for group in by_context(samples.units, samples.contexts)]
    if samples.exhaustive:  # every context has played the same channels
        return Mean.of(np.mean(groups, axis=0), scale)
    return Mean.across([Mean.of(group, scale) for group in groups])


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
