"""The linear maps of one link's Bellman equation, on a grid. ``bellman`` defines the notation."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, spent_bits
from fb_gym.solvers.continuous.power_chains import locate, transition
from fb_gym.solvers.gain_law import gain_quadrature

_QUADRATURE_POINTS = 1024  # several in each cell of the finest grid


@dataclass(frozen=True, eq=False)
class Grid:
    """The rising nodes of the aligned power a, the leaked power e, the gain g and the error δ.

    The part of the values that depends on g alone, j(g), is taken at ``typical_error``.
    """

    aligned: np.ndarray
    leaked: np.ndarray
    gains: np.ndarray
    errors: np.ndarray
    typical_error: float


class Operators:
    """One link on one grid.

    The relative values D and the future W are arrays (aligned, leaked), and the value of sending G
    is (gains, errors, sizes). A matrix works on such arrays flattened.

    Attributes:
        dimensions: those of the link's two powers.
        discount: γ, which ``age`` applies. At 1 the problem is that of the average cost.
        gain, error, leakage: g, δ and e at each node, (aligned, leaked).
        sizes: those of a report that changes anything.
        bits: what a report of each size spends by the time that one arrives, (sizes,).
        errors: the nodes of δ that a report's outcome depends on. There may be only one.
        typical: the place in ``errors`` of the grid's typical error.
        report_leakage: the mean leakage in a report's own slot, (gains, errors, sizes).
        spread: the matrix that takes a function on (gains, errors) to (aligned, leaked).
        baseline: the same, but reads it at the typical error: G's minimum becomes j(a + e).
        mean: the weights that give ``E[j(g)]`` from a function on (gains, errors).
    """

    def __init__(self, link: Scenario, grid: Grid, discount: float = 1.0) -> None:
        self.link, self.grid, self.innovation = link, grid, fading_of(link).innovation
        self.discount, self.dimensions = discount, dimensions_of(link)
        coding = coding_of(link)
        self.sizes = coding.sizes
        self.bits = spent_bits(link, self.sizes) / (1 - link.loss)
        self._aligned_chain = transition(grid.aligned, self.dimensions.aligned, self.innovation)
        self._leaked_chain = transition(grid.leaked, self.dimensions.leaked, self.innovation)
        self.gain = grid.aligned[:, None] + grid.leaked
        self.leakage = np.broadcast_to(grid.leaked, self.gain.shape)
        self.error = np.divide(self.leakage, self.gain, out=0 * self.gain, where=self.gain > 0)

        self._kernel = kernel = coding.error_kernel(self.sizes, grid.errors)
        self.errors = errors = kernel.before
        mean_errors = (kernel.chances @ kernel.after).reshape(len(errors), -1)
        self.report_leakage = grid.gains[:, None, None] * mean_errors
        leaked = np.outer(grid.gains, kernel.after)
        self._hold = interpolation(grid.aligned, grid.leaked, grid.gains[:, None] - leaked, leaked)

        self.typical = int(np.abs(errors - grid.typical_error).argmin())
        self.spread = interpolation(grid.gains, errors, self.gain, self.error)
        self.baseline = interpolation(grid.gains, errors, self.gain, errors[self.typical])
        mass, points = gain_quadrature(self.dimensions.total, _QUADRATURE_POINTS)
        self.mean = mass @ interpolation(grid.gains, errors, points, errors[self.typical])

    def age(self, relative: np.ndarray) -> np.ndarray:
        """The discounted mean of ``relative`` (..., aligned, leaked) one slot after each node."""
        return np.asarray((self.discount * self._aligned_chain) @ relative @ self._leaked_chain.T)

    def carried(self, relative: np.ndarray, aligned: np.ndarray, leaked: np.ndarray) -> np.ndarray:
        """``relative`` (n, aligned, leaked), from the nodes of another grid to those of this."""
        carry = interpolation(aligned, leaked, self.gain - self.leakage, self.leakage)
        return np.array([carry @ each.ravel() for each in relative]).reshape(-1, *self.gain.shape)

    def undiscounted(self) -> Self:
        """The same maps with a discount of 1, which give a policy's long-run means."""
        twin = copy.copy(self)
        twin.discount = 1.0
        return twin

    def report(self, future: np.ndarray) -> np.ndarray:
        """The mean of ``future`` (aligned, leaked) just after a report, (gains, errors, sizes).

        That is ``Σ K_B(δ → ε)·W(g(1−ε), gε)``.
        """
        held = (self._hold @ future.ravel()).reshape(len(self.grid.gains), -1)
        return np.asarray(self._kernel.chances @ held.T).T.reshape(self.report_leakage.shape)

    def report_matrix(self, choice: np.ndarray) -> sparse.csr_array:
        """``report`` for a policy, as a matrix from (aligned, leaked) to (gains, errors).

        ``choice`` is the chance that it gives each size, (gains, errors, sizes).
        """
        gains, errors, sizes = choice.shape
        gain, error, size = np.nonzero(choice)
        picks = (choice[gain, error, size], (gain * errors + error, error * sizes + size))
        rows = (
            sparse.csr_array(picks, (gains * errors, errors * sizes)) @ self._kernel.chances
        ).tocoo()
        outcomes = len(self._kernel.after)
        places = rows.row, rows.row // errors * outcomes + rows.col
        return (
            sparse.csr_array((rows.data, places), (gains * errors, gains * outcomes)) @ self._hold
        )


def interpolation(
    rows: np.ndarray, columns: np.ndarray, x: np.ndarray, y: np.ndarray | float
) -> sparse.csr_array:
    """The matrix that takes values on ``rows`` by ``columns`` to their interpolation at (x, y)."""
    cell, part = locate(rows, x.ravel())
    places, shares = [cell, cell + 1], [1 - part, part]
    if len(columns) > 1:
        cell, part = locate(columns, np.broadcast_to(y, x.shape).ravel())
        places = [row * len(columns) + column for row in places for column in (cell, cell + 1)]
        shares = [share * across for share in shares for across in (1 - part, part)]
    starts = np.arange(0, len(places) * x.size + 1, len(places))
    entries = np.stack(shares, -1).ravel(), np.stack(places, -1).ravel(), starts
    return sparse.csr_array(entries, (x.size, len(rows) * len(columns)))
