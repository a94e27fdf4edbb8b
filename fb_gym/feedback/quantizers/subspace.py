"""The ideal quantizer of a matrix link, whose report names a subspace.

It draws the subspace uniformly from the ball around the rows of H that holds the share ``2^−B`` of
all subspaces. With orthonormal bases P of those rows and P⊥ of the rest, that is the span of
``M·P + Z·P⊥``, where Z is uniform in the ball ``‖Z‖² ≤ x`` and ``M·Mᴴ = I − Z·Zᴴ``.

The error has the mean of ``‖Z‖²/N`` for every H, but its spread depends on H's singular values,
which (g, δ) does not show. Solvers get a Beta law with its mean and variance on Gaussian channels.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fb_gym.channel.bases import cholesky, inner, orthonormalise
from fb_gym.channel.draws import draw_uniform
from fb_gym.channel.gauss_markov import drift
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage
from fb_gym.dimensions import Dimensions, dimensions_of
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario


class SubspaceBall(Quantizer):
    """What ``"sphere-cap"`` is for a receiver with several antennas."""

    isotropic = exact_errors = any_size = True

    def __init__(self, receive_antennas: int) -> None:
        self.receive_antennas = receive_antennas

    def stage(self, scenario: Scenario) -> Stage:
        rows, dimensions = self.receive_antennas, dimensions_of(scenario)
        basis, along = np.zeros((2, rows, scenario.antennas), complex)
        mixing = np.zeros((rows, rows), complex)
        ball = _Ball(dimensions.leaked, dimensions.ball_bits, basis, along, mixing)
        return Stage(_step, parameters=ball, charges=True)

    def mean_errors(self, antennas: int, bits: np.ndarray) -> np.ndarray:
        dimensions = Dimensions.of(antennas, self.receive_antennas)
        mean = _mean_error(bits, dimensions.leaked, dimensions.ball_bits, self.receive_antennas)
        return np.where(bits > 0, mean, dimensions.blind_error)

    def error_quantiles(self, antennas: int, bits: np.ndarray, levels: np.ndarray) -> np.ndarray:
        rows = self.receive_antennas
        leaked = Dimensions.of(antennas, rows).leaked
        # The error is x times ‖Z‖²/x, which is Beta(leaked, 1), times the trace of a product of two
        # independent normalised Wishart matrices. Its variance follows from their mean purities.
        purities = [(rows + k) / (rows * k + 1) - 1 / rows for k in (antennas, antennas - rows)]
        mean = leaked / (leaked + 1) / rows
        square = leaked / (leaked + 2) * (1 / rows**2 + math.prod(purities) / (rows**2 - 1))
        weight = (mean - square) / (square - mean**2)
        shape = special.betaincinv(weight * mean, weight * (1 - mean), levels) / mean
        return np.asarray(shape * self.mean_errors(antennas, bits))


class _Ball(NamedTuple):
    """The ``Dimensions``, and scratch space that the links use one after another."""

    leaked: int
    ball_bits: float
    basis: np.ndarray
    """P, (N, L)."""
    along: np.ndarray
    """Another basis of H's rows, turned at random, (N, L)."""
    mixing: np.ndarray
    """M, (N, N)."""


@helper
def _mean_error(bits: Any, leaked: int, ball_bits: float, rows: int) -> Any:
    return 2 ** ((ball_bits - bits) / leaked) * leaked / (leaked + 1) / rows


@helper
def _draw_subspace(
    h: np.ndarray, u: np.ndarray, distance: float, ball: _Ball, generator: np.ndarray
) -> None:
    """Overwrite ``u`` (N, L) with a random subspace whose ``‖Z‖²`` from ``h`` is ``distance``."""
    rows, antennas = h.shape
    basis, along, mixing = ball.basis, ball.along, ball.mixing
    for row in range(rows):
        for i in range(antennas):
            basis[row, i], along[row, i] = h[row, i], 0
    orthonormalise(basis, 0)

    # White noise, split in two. The part across H's rows is Z·P⊥ but for its length. The part along
    # them gives a uniform basis, which makes any factor M as good as the symmetric one.
    across = 0.0
    for row in range(rows):
        drift(u[row], antennas, 0.0, generator)
        for known in basis:
            share = inner(known, u[row], antennas)
            for i in range(antennas):
                along[row, i] += share * known[i]
                u[row, i] -= share * known[i]
        across += inner(u[row], u[row], antennas).real
    orthonormalise(along, 0)

    square = distance / across
    for row in range(rows):
        for other in range(row + 1):
            mixing[row, other] = (row == other) - square * inner(u[other], u[row], antennas)
    cholesky(mixing)
    for row in range(rows):
        for i in range(antennas):
            u[row, i] *= math.sqrt(square)
            for other in range(row + 1):
                u[row, i] += mixing[row, other] * along[other, i]


@helper
def gain_and_error(
    h: np.ndarray, basis: np.ndarray, rows: int, antennas: int
) -> tuple[float, float]:
    """g and δ of one row ``h``, against the first ``rows`` of an orthonormal ``basis``."""
    gain = aligned = 0.0
    for i in range(antennas):
        gain += h[i].real ** 2 + h[i].imag ** 2
    for row in range(rows):
        along = inner(h, basis[row], antennas)
        aligned += along.real**2 + along.imag**2
    return gain, max(0.0, 1 - aligned / gain)


@Compiled
def _step(batch: Batch, ball: _Ball, state: tuple[()]) -> None:
    """As for a vector, the cost takes a report's mean error, and the leakage the one drawn."""
    vectors, (rows, antennas) = batch.vectors, ball.basis.shape
    for n in range(len(batch.h)):
        vectors.leakage[n] = vectors.cost[n] = vectors.gain[n] * vectors.error[n]
        vectors.sgcs[n] = 1 - vectors.error[n]
    for link, bits in enumerate(batch.links.arrived):
        if bits > 0:
            first, stop = link * rows, (link + 1) * rows
            u, generator = batch.u[first:stop], batch.report_draws[first]
            nearer = math.log2(draw_uniform(generator)) - bits  # log₂ of their share of subspaces
            distance = 2 ** ((ball.ball_bits + nearer) / ball.leaked)
            _draw_subspace(batch.estimate[first:stop], u, distance, ball, generator)
            expected = _mean_error(bits, ball.leaked, ball.ball_bits, rows)
            for n in range(first, stop):
                gain, realised = gain_and_error(batch.estimate[n], u, rows, antennas)
                vectors.leakage[n], vectors.cost[n] = gain * realised, gain * expected
                vectors.sgcs[n] = 1 - realised
