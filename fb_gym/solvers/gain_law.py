"""The stationary law of the gain, Gamma(L), for solvers that average over it."""

import numpy as np
from scipy import special


def gain_quantiles(antennas: int, levels: np.ndarray | float) -> np.ndarray:
    """The gains below which the shares ``levels`` of slots lie."""
    return np.asarray(special.gammaincinv(antennas, levels))


def gain_cells(antennas: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability and the mean gain of each cell between ``edges``."""
    mass = np.diff(special.gammainc(antennas, edges))
    return mass, antennas * np.diff(special.gammainc(antennas + 1, edges)) / mass


def gain_quadrature(antennas: int, count: int = 4096) -> tuple[np.ndarray, np.ndarray]:
    """Weights and gains that integrate a piecewise smooth function, out into both tails."""
    levels = np.concatenate([[0], special.expit(np.linspace(-18, 18, count - 1)), [1]])
    return gain_cells(antennas, gain_quantiles(antennas, levels))
