"""What a link of several rows does otherwise: each row is measured against all that are held.

The rest is as for a band. The rows fade and travel as vectors, and their readings are summed.
"""

from typing import NamedTuple

import numpy as np

from fb_gym.channel.bases import orthonormalise
from fb_gym.channel.gauss_markov import drift
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.feedback.quantizers.subspace import gain_and_error


class _Link(NamedTuple):
    rows: int


def matrix_stages(rows: int) -> tuple[Stage, Stage, Stage]:
    """The stages that forget, measure and observe.

    The first starts an episode with a random subspace. The second charges the true leakage of the
    one in use, before path loss and the bits' price. The third gives each row its g and δ.
    """
    link = _Link(rows)
    forgetting, measuring = Stage(start=_forget, parameters=link), Stage(_measure, parameters=link)
    return forgetting, measuring, Stage(_observe, _observe_fresh, link)


def with_state(h: np.ndarray, u: np.ndarray, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
    """``h`` (n, N, L), with its parts along and across ``u`` scaled to a gain and an error (n,)."""
    along = h @ u.conj().mT @ u

    def scaled(part: np.ndarray, power: np.ndarray) -> np.ndarray:
        return np.asarray(part * (power**0.5 / np.linalg.norm(part, axis=(1, 2)))[:, None, None])

    return np.asarray(scaled(along, gain * (1 - error)) + scaled(h - along, gain * error))


@Compiled
def _forget(batch: Batch, link: _Link, state: Nothing) -> None:
    for first in range(0, len(batch.u), link.rows):
        if batch.fresh[first]:
            u = batch.u[first : first + link.rows]
            for row in u:
                drift(row, len(row), 0.0, batch.report_draws[first])
            orthonormalise(u, 0)


@Compiled
def _measure(batch: Batch, link: _Link, state: Nothing) -> None:
    vectors, antennas = batch.vectors, batch.h.shape[1]
    for first in range(0, len(batch.h), link.rows):
        for n in range(first, first + link.rows):
            gain, error = gain_and_error(batch.h[n], batch.held[first:], link.rows, antennas)
            vectors.leakage[n] = vectors.cost[n] = gain * error
            vectors.sgcs[n] = 1 - error


@helper
def _show(batch: Batch, first: int, rows: int, antennas: int) -> None:
    for n in range(first, first + rows):
        shown = gain_and_error(batch.estimate[n], batch.u[first:], rows, antennas)
        batch.vectors.gain[n], batch.vectors.error[n] = shown


@Compiled
def _observe_fresh(batch: Batch, link: _Link, state: Nothing) -> None:
    for first in range(0, len(batch.u), link.rows):
        if batch.fresh[first]:
            _show(batch, first, link.rows, batch.u.shape[1])


@Compiled
def _observe(batch: Batch, link: _Link, state: Nothing) -> None:
    vectors, antennas = batch.u.shape
    # Told the usual sizes as constants, the compiler unrolls the loops.
    if (link.rows, antennas) == (2, 4):
        for first in range(0, vectors, 2):
            _show(batch, first, 2, 4)
    else:
        for first in range(0, vectors, link.rows):
            _show(batch, first, link.rows, antennas)
