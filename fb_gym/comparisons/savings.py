"""A saving: the share of one cost that another policy does without, and its interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fb_gym.evaluation.intervals import Interval, half_width

_EVEN = 1.25  # an interval whose longer side is within this of the shorter is written with ±


@dataclass(frozen=True)
class Saving:
    """One minus a ratio of mean costs.

    The interval is taken on the logarithm of that ratio, so it never passes 100%. Whatever raises
    both costs alike, such as a drifting gain, does not widen it.

    Attributes:
        share: the saving.
        spread: half of the 95% interval on the logarithm.
        units: the number of channels or blocks of time behind it.

    Examples:
        >>> periodic = np.array([1.0, 2.0, 4.0, 3.0])
        >>> print(Saving.between(periodic * [0.79, 0.81, 0.8, 0.8], periodic))
        19.9% ±0.8
    """

    share: float
    spread: float
    units: int

    @classmethod
    def between(cls, costs: np.ndarray, others: np.ndarray, paired: bool = True) -> "Saving":
        """What ``costs`` save over ``others``. Both are (units,), the same if ``paired``."""
        mean, other_mean = float(costs.mean()), float(others.mean())
        if not (mean > 0 and other_mean > 0):
            return cls(float(other_mean > 0), 0.0, len(costs))
        own, other = costs / mean, others / other_mean
        spread = half_width(own - other) if paired else np.hypot(half_width(own), half_width(other))
        return cls(1 - mean / other_mean, float(spread), min(len(costs), len(others)))

    @property
    def interval(self) -> Interval:
        ratio = 1 - self.share
        return 1 - ratio * math.exp(self.spread), 1 - ratio * math.exp(-self.spread)

    def as_best_of(self, rivals: int) -> "Saving":
        """With an interval that holds although it was picked as the best of ``rivals``."""
        # Bonferroni: at this level the intervals of all the rivals hold together.
        alone, together = (special.stdtrit(self.units - 1, 1 - 0.025 / n) for n in (1, rivals))
        return Saving(self.share, float(self.spread * together / alone), self.units)

    def in_words(self) -> str:
        """As so much less, or more.

        >>> Saving(0.2, 0.05, 8).in_words(), Saving(-0.472, 0.02, 8).in_words()
        ('20.0% ±4.0 less', '47.2% ±2.9 more')
        """
        low, high = self.interval
        if self._is_even:
            return f"{self}{' less' if self.share >= 0 else ' more'}".removeprefix("-")
        share, *ends = (
            f"{abs(x):.1%} {'less' if x >= 0 else 'more'}" for x in (self.share, low, high)
        )
        return f"{share} (from {' to '.join(ends)})"

    @property
    def _is_even(self) -> bool:
        low, high = self.interval
        return self.share - low <= _EVEN * (high - self.share) + 1e-12

    def __str__(self) -> str:
        low, high = self.interval
        form = ".1f" if self.share > -1 else ".0f"
        if self._is_even:
            return f"{100 * self.share:{form}}% ±{50 * (high - low):{form}}"
        return f"{100 * self.share:{form}}% ({100 * low:{form}} to {100 * high:{form}})"
