"""Zero-forcing beams: unit vectors f with ``fᴴu = 0`` for every direction u that was fed back."""

import math

import numpy as np

from fb_gym.channel.jit import helper, kernel

_NEGLIGIBLE = 1e-26  # a squared length at which a unit vector's remainder is only rounding


def zero_forcing(directions: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """The beams (n, L) nearest to ``aims`` (n, L) that null ``directions`` (n, k, L), for k < L.

    An isotropic aim gives a random direction in the null space. If an aim has no part in the null
    space, any direction there is as good, and one is chosen.
    """
    beams = np.array(aims, np.complex128, order="C")
    _zero_force(np.array(directions, np.complex128, order="C"), beams)
    return beams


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
    _normalise(vector)
    # When the remainder is small it is mostly rounding error, and needs another pass.
    for _ in range(3):
        for k in range(len(basis)):
            along = 0j
            for i in range(len(vector)):
                along += basis[k, i].conjugate() * vector[i]
            for i in range(len(vector)):
                vector[i] -= along * basis[k, i]
        remainder = _normalise(vector)
        if remainder > 1e-2 or remainder <= _NEGLIGIBLE:
            break
    return remainder > _NEGLIGIBLE


@kernel
def _zero_force(bases: np.ndarray, beams: np.ndarray) -> None:
    for n in range(len(beams)):
        basis, beam = bases[n], beams[n]
        for k in range(len(basis)):
            _orthogonalise(basis[k], basis[:k])
        for axis in range(len(beam) + 1):
            if _orthogonalise(beam, basis) or axis == len(beam):
                break
            beam[axis] = 1
