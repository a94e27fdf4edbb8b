"""Beams: unit vectors f that keep ``fᴴu`` small for every direction u that was fed back."""

import numpy as np

from fb_gym.channel.bases import orthonormal


def zero_forcing(directions: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """The orthonormal beams nearest to ``aims`` that null ``directions`` (n, k, L).

    ``aims`` are (n, N, L) for N streams, with k + N ≤ L, or (n, L) for one. An isotropic aim gives
    a random direction in the null space. If an aim has no part in the null space, any direction
    there is as good, and one is chosen.
    """
    count, nulled, antennas = directions.shape
    rows = np.concatenate([directions, aims.reshape(count, -1, antennas)], axis=1)
    return orthonormal(rows, spanning=nulled)[:, nulled:].reshape(aims.shape)


def mmse(directions: np.ndarray, aims: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """An orthonormal basis of ``(I − Rᴴ(RRᴴ + α)⁻¹R)·A``, which lets some interference through.

    That is zero-forcing with one more antenna for each direction, on which only that direction
    has a part, √α. What the beams send from those antennas is then left out.

    Args:
        directions: the rows of R, (n, k, L).
        aims: the columns of A, (n, N, L).
        alphas: the diagonal of α, (k,).
    """
    count, nulled, antennas = directions.shape
    rows = np.zeros((count, nulled + aims.shape[1], antennas + nulled), complex)
    rows[:, :nulled, :antennas], rows[:, nulled:, :antennas] = directions, aims
    rows[:, :nulled, antennas:] = np.diag(np.sqrt(alphas))
    return orthonormal(orthonormal(rows, spanning=nulled)[:, nulled:, :antennas])
