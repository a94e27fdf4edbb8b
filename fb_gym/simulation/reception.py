"""What a user receives of its own streams and the others', and the rate which that allows."""

import math
from typing import NamedTuple

import numpy as np

from fb_gym.channel.bases import cholesky, inner
from fb_gym.channel.jit import helper, kernel


class Reception(NamedTuple):
    """One slot at each receiver, as arrays (batch, noises).

    Attributes:
        signal, interference: the powers, summed over its antennas.
        throughput: ``log₂ det(I + signal·(noise + interference)⁻¹)``, of their covariances.
        loss: by how much that would be higher without the interference.
    """

    signal: np.ndarray
    interference: np.ndarray
    throughput: np.ndarray
    loss: np.ndarray


def receive(
    channels: np.ndarray,
    beams: np.ndarray,
    senders: np.ndarray,
    powers: np.ndarray,
    noises: np.ndarray,
) -> np.ndarray:
    """The fields of a ``Reception``, stacked.

    Args:
        channels: by which the beams of each of K users reach a receiver, its own user's first,
            (batch, K, N, L); or the one channel that they all take, (batch, 1, N, L).
        beams: each user's, (batch, N, L).
        senders: which of ``beams`` those K are, (batch, K).
        powers: of each of their streams, with the path loss, (K,).
        noises: the powers of the noise at each antenna, (noises,).
    """
    rows, out = beams.shape[1], np.empty((len(Reception._fields), len(beams), len(noises)))
    scratch = np.empty((4, rows, rows), complex)
    _receive_all((channels, np.ascontiguousarray(beams), senders, powers, noises), scratch, out)
    return out


@helper
def _log_det(covariance: np.ndarray, noise: float, work: np.ndarray, rows: int) -> float:
    """``log₂ det(I + covariance/noise)``, from its lower half."""
    if rows == 1:
        return math.log2(1 + covariance[0, 0].real / noise)
    for i in range(rows):
        for j in range(i + 1):
            work[i, j] = (i == j) + covariance[i, j] * (1 / noise)
    cholesky(work)
    total = 0.0
    for i in range(rows):
        total += 2 * math.log2(work[i, i].real)
    return total


@helper
def _receive(
    given: tuple[np.ndarray, ...], rows: int, scratch: np.ndarray, out: np.ndarray
) -> None:
    channels, beams, senders, powers, noises = given
    signal, interference, both, work = scratch[0], scratch[1], scratch[2], scratch[3]
    for n in range(len(beams)):
        for i in range(rows):
            for j in range(i + 1):
                signal[i, j] = interference[i, j] = 0
        for k in range(len(powers)):
            channel = channels[n, min(k, channels.shape[1] - 1)]
            covariance, heard = interference if k else signal, work[0]
            for stream in range(rows):
                for i in range(rows):
                    heard[i] = inner(channel[i], beams[senders[n, k], stream], beams.shape[2])
                    for j in range(i + 1):
                        covariance[i, j] += powers[k] * (heard[i] * heard[j].conjugate())
        own = others = 0.0
        for i in range(rows):
            own, others = own + signal[i, i].real, others + interference[i, i].real
            for j in range(i + 1):
                both[i, j] = signal[i, j] + interference[i, j]
        for column, noise in enumerate(noises):
            rate = _log_det(both, noise, work, rows) - _log_det(interference, noise, work, rows)
            alone = _log_det(signal, noise, work, rows)
            out[0, n, column], out[1, n, column] = own, others
            out[2, n, column], out[3, n, column] = rate, alone - rate


@kernel
def _receive_all(given: tuple[np.ndarray, ...], scratch: np.ndarray, out: np.ndarray) -> None:
    # Told the usual size as a constant, the compiler drops the loops over rows.
    if scratch.shape[1] == 1:
        _receive(given, 1, scratch, out)
    else:
        _receive(given, scratch.shape[1], scratch, out)
