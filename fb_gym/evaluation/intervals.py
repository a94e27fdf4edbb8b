"""95% confidence intervals."""

import numpy as np
from scipy import special

Interval = tuple[float, float]


def half_width(units: np.ndarray) -> np.ndarray:
    """Half of Student's interval for the mean of independent ``units`` along the first axis."""
    count = len(units)
    return np.asarray(special.stdtrit(count - 1, 0.975) * units.std(axis=0, ddof=1) / count**0.5)


def estimate(name: str, units: np.ndarray) -> dict[str, float | Interval]:
    """The fields ``name`` and ``name_interval`` of a result."""
    mean, half = float(units.mean()), float(half_width(units))
    return {name: mean, f"{name}_interval": (mean - half, mean + half)}
