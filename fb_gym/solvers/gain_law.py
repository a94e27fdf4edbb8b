"""The stationary law of the power in so many dimensions, for solvers that average over it."""

import numpy as np
from scipy import special


def gain_cells(dimensions: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability and the mean gain of each cell between ``edges``."""
    mass = np.diff(special.gammainc(dimensions, edges))
    return mass, dimensions * np.diff(special.gammainc(dimensions + 1, edges)) / mass


def gain_quadrature(dimensions: int, count: int = 4096) -> tuple[np.ndarray, np.ndarray]:
    """Weights and gains that integrate a piecewise smooth function, out into both tails."""
    levels = np.concatenate([[0], special.expit(np.linspace(-18, 18, count - 1)), [1]])
    return gain_cells(dimensions, special.gammaincinv(dimensions, levels))
