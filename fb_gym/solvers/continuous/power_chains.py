"""The aligned and the leaked power of a Gauss-Markov link as Markov chains on a grid.

The power in ``k`` complex dimensions moves as ``x' = (σ²/2)·χ²(2k, 2ρ²x/σ²)``, a scaled noncentral
χ² with ``σ² = 1 − ρ²``. ``Dimensions`` has the k of each power.
"""

import numpy as np
from scipy import sparse, special

_BAND = 9.0  # standard deviations beyond which a step's law is taken to have no mass
_TAIL = 20  # innovations of further room above, since the upper tail is exponential
_NORMAL_FROM = 2e4  # noncentrality above which the normal law is as good, and much faster


def locate(nodes: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell of ``nodes`` that holds each ``x``, and how far through it ``x`` lies (0 to 1)."""
    position = np.interp(x, nodes, np.arange(len(nodes), dtype=float))
    cell = np.minimum(position.astype(np.intp), len(nodes) - 2)
    return cell, position - cell


def transition(nodes: np.ndarray, dimensions: int, innovation: float) -> np.ndarray:
    """The chain's matrix on ``nodes``, with each step's mean and variance preserved.

    Sharing every outcome between its two neighbouring nodes keeps the mean but adds variance,
    which would swamp a slow chain. Sharing only the mean adds the least. The result is the blend
    of those two that has the true variance.

    Args:
        nodes: rising powers, from 0.
        dimensions: k, the complex dimensions that the power is summed over.
        innovation: σ², the share of the power that is new in each slot.

    Returns:
        The chance of moving from each node (row) to each node (column).
    """
    mean, variance = _moments(nodes, dimensions, innovation)
    spread = _project(nodes, *_lower_tails(nodes, dimensions, innovation, mean, variance))
    tight = np.zeros_like(spread)
    rows, (cell, part) = np.arange(len(nodes)), locate(nodes, mean)
    tight[rows, cell], tight[rows, cell + 1] = 1 - part, part

    squares = (nodes - mean[:, None]) ** 2
    most, least = (spread * squares).sum(axis=1), (tight * squares).sum(axis=1)
    share = np.clip((variance - least) / np.maximum(most - least, 1e-300), 0, 1)[:, None]
    return share * spread + (1 - share) * tight


def diffusion(nodes: np.ndarray, dimensions: int, innovation: float) -> sparse.dia_array:
    """A tridiagonal stand-in for ``transition`` minus the identity, with its drift and variance."""
    mean, variance = _moments(nodes, dimensions, innovation)
    drift, gaps = mean - nodes, np.diff(nodes)
    below, above = np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]
    variance = np.maximum(variance, np.maximum(drift * above, -drift * below))
    up = (variance + drift * below) / (above * (above + below))
    down = (variance - drift * above) / (below * (above + below))
    up[0], down[0], up[-1], down[-1] = drift[0] / gaps[0], 0, 0, -drift[-1] / gaps[-1]
    return sparse.diags_array([down[1:], -up - down, up[:-1]], offsets=[-1, 0, 1])


def _moments(
    nodes: np.ndarray, dimensions: int, innovation: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of the next power, from each of ``nodes``."""
    carried = (1 - innovation) * nodes
    return carried + dimensions * innovation, innovation * (2 * carried + dimensions * innovation)


def _lower_tails(
    nodes: np.ndarray, dimensions: int, innovation: float, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``Pr(x' ≤ node)`` and ``E[x'; x' ≤ node]``, with a row per start and a column per node."""
    deviation = np.sqrt(variance)[:, None]
    z = (nodes - mean[:, None]) / deviation
    mass = special.ndtr(z)
    moment = mean[:, None] * mass - deviation * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    noncentrality = 2 * (1 - innovation) * nodes / innovation
    near = (z > -_BAND) & (nodes < (mean[:, None] + _BAND * deviation + _TAIL * innovation))
    rows, columns = np.nonzero(near & (noncentrality < _NORMAL_FROM)[:, None])
    x, centre, freedom = 2 * nodes[columns] / innovation, noncentrality[rows], 2 * dimensions
    mass[rows, columns] = special.chndtr(x, freedom, centre)
    moment[rows, columns] = (innovation / 2) * (
        freedom * special.chndtr(x, freedom + 2, centre)
        + centre * special.chndtr(x, freedom + 4, centre)
    )
    return mass, moment


def _project(nodes: np.ndarray, mass: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """The matrix that shares each outcome between its neighbouring nodes, from the lower tails."""
    in_cell = np.maximum(np.diff(mass), 0)
    upper = np.clip((np.diff(moment) - nodes[:-1] * in_cell) / np.diff(nodes), 0, in_cell)
    matrix = np.zeros_like(mass)
    matrix[:, :-1] = in_cell - upper
    matrix[:, 1:] += upper
    matrix[:, -1] += 1 - mass[:, -1]
    return matrix / matrix.sum(axis=1, keepdims=True)
