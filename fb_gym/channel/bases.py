"""Orthonormal bases and Cholesky factors of small matrices, in compiled code."""

import math

import numpy as np

from fb_gym.channel.jit import helper, kernel

_NEGLIGIBLE = 1e-26  # a squared length at which a unit vector's remainder is only rounding


def orthonormal(rows: np.ndarray, spanning: int = 0) -> np.ndarray:
    """A copy of the matrices ``rows`` (n, k, L), each as ``orthonormalise`` leaves it."""
    bases = np.array(rows, np.complex128, order="C")
    _orthonormalise_each(bases, spanning)
    return bases


@helper
def inner(x: np.ndarray, y: np.ndarray, length: int) -> complex:
    """``xᴴy``."""
    total = 0j
    for i in range(length):
        total += x[i].conjugate() * y[i]
    return total


@helper
def orthonormalise(rows: np.ndarray, spanning: int) -> None:
    """Gram-Schmidt in place, on ``rows`` (k, L).

    A row that lies in the span of those before it becomes zero if it is among the first
    ``spanning``. Otherwise any direction outside that span is as good, and one is chosen.
    """
    for k in range(len(rows)):
        row = rows[k]
        for axis in range(len(row) + 1):
            if _orthogonalise(row, rows[:k]) or k < spanning or axis == len(row):
                break
            row[axis] = 1


@helper
def cholesky(matrix: np.ndarray) -> None:
    """Overwrite the lower half of the Hermitian ``matrix`` with M, where ``M·Mᴴ`` is the matrix."""
    for i in range(len(matrix)):
        for j in range(i):
            rest = matrix[i, j] - inner(matrix[j], matrix[i], j)
            matrix[i, j] = rest * (1 / matrix[j, j].real)
        square = matrix[i, i].real
        # Of a matrix that is singular to within rounding, only that rounding is left.
        matrix[i, i] = math.sqrt(max(square - inner(matrix[i], matrix[i], i).real, 1e-16 * square))


@helper
def _normalise(vector: np.ndarray) -> float:
    """Scale to unit length, or to zero if negligible, and return the squared length before."""
    square = 0.0
    for x in vector:
        square += x.real**2 + x.imag**2
    scale = 1 / math.sqrt(square) if square > _NEGLIGIBLE else 0.0
    for i in range(len(vector)):
        vector[i] *= scale
    return square


@helper
def _orthogonalise(vector: np.ndarray, basis: np.ndarray) -> bool:
    """Leave in ``vector`` its unit remainder outside ``basis``; return whether there is one."""
    remainder = _normalise(vector)
    # When the remainder is small it is mostly rounding error, and needs another pass.
    for _ in range(3 if len(basis) else 0):
        for known in basis:
            along = inner(known, vector, len(vector))
            for i in range(len(vector)):
                vector[i] -= along * known[i]
        remainder = _normalise(vector)
        if remainder > 1e-2 or remainder <= _NEGLIGIBLE:
            break
    return remainder > _NEGLIGIBLE


@kernel
def _orthonormalise_each(matrices: np.ndarray, spanning: int) -> None:
    for rows in matrices:
        orthonormalise(rows, spanning)
