"""A report that corrects ``u``: it becomes ``(u + t·q)/√(1 + t²)``.

Write the direction as ``s = cos θ·u + sin θ·v``, with v orthogonal to u. Both ends draw ``2^(B−3)``
isotropic codewords orthogonal to u from a shared seed. B − 3 bits name the one, q, with the largest
``c = Re(vᴴq)``, and 3 bits the step t among 1, 1/2, …, 1/128 that leaves the least error.

No codebook is built here. Codewords have ``d = 2(L−1)`` real dimensions, so one of them has
``(1−c)/2 ~ Beta((d−1)/2, (d−1)/2)``, from which the best one's c is drawn. The rest of q is
isotropic among the directions that are left.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from fb_gym.channel.draws import load, normal_pair, store, uniform
from fb_gym.channel.jit import helper, kernel
from fb_gym.channel.stages import Batch, Compiled, Stage
from fb_gym.feedback.codings.absolute import LEVELS, WEIGHTS
from fb_gym.feedback.codings.coding import Coding, ErrorKernel

STEP_BITS = 3
STEPS = 0.5 ** np.arange(2**STEP_BITS)

_ANGLES = 2048  # entries of the codewords' table, between which it is linear
_TWISTS = 3  # nodes of the quadrature over the part of q that only turns the phase
_HUGE_CODEBOOK = -30  # the log of one codeword's chance, below which 1 − e^−x is x to the last bit
_NO_STRAY = 1e-24  # a leaked share of the gain that is only rounding


class _Codewords(NamedTuple):
    angles: np.ndarray
    """What ``angle_table`` gives."""


class _Scratch(NamedTuple):
    change: np.ndarray
    """Room for a report's ``t·q``, (L,)."""


class Differential(Coding):
    useless_bits = STEP_BITS

    @property
    def why_not_markov(self) -> str | None:
        return None

    def stage(self) -> Stage:
        antennas = self.scenario.antennas
        scratch = _Scratch(np.zeros(antennas, complex))
        return Stage(_step, parameters=_Codewords(angle_table(antennas)), state=scratch)

    def error_kernel(self, sizes: np.ndarray, errors: np.ndarray) -> ErrorKernel:
        antennas = self.scenario.antennas
        # The share of q's remainder that lies along iv, where it only turns the phase of v.
        twists, weights = np.ones(1), np.ones(1)
        if antennas > 2:
            roots, weights = special.roots_jacobi(_TWISTS, antennas - 3, -0.5)
            twists = (1 + roots) / 2
        chances = np.zeros((len(errors), len(sizes), len(errors)))
        outcomes = np.outer(WEIGHTS, weights / weights.sum())
        table = angle_table(antennas)
        _tabulate(errors, sizes.astype(float), LEVELS, twists, outcomes, antennas, table, chances)
        return ErrorKernel(errors, errors, sparse.csr_array(chances.reshape(-1, len(errors))))


@functools.cache
def angle_table(antennas: int) -> np.ndarray:
    """A codeword's angle to v at the chances ``p = w^(d−1)/2``, for w evenly from 0 to 1.

    The angle is nearly proportional to w, so the table holds their ratio.
    """
    order = 2 * antennas - 3
    w = np.maximum(np.linspace(0, 1, _ANGLES), 1e-100 ** (1 / order))
    return np.asarray(
        2 * np.arcsin(special.betaincinv(order / 2, order / 2, w**order / 2) ** 0.5) / w
    )


@helper
def best_angle(level: float, bits: float, antennas: int, table: np.ndarray) -> float:
    """The quantile ``level`` of the angle between v and the best codeword."""
    log_chance = math.log(-math.log1p(-level)) - (bits - STEP_BITS) * math.log(2.0)
    obtuse = False
    if log_chance > _HUGE_CODEBOOK:
        chance = -math.expm1(-math.exp(log_chance))
        obtuse = chance > 0.5
        log_chance = math.log(1 - chance if obtuse else chance)
    w = math.exp((log_chance + math.log(2.0)) / (2 * antennas - 3))
    place = w * (_ANGLES - 1)
    cell = min(int(place), _ANGLES - 2)
    angle = w * (table[cell] + (place - cell) * (table[cell + 1] - table[cell]))
    return math.pi - angle if obtuse else angle


@helper
def _best_step(steps: np.ndarray, error: float, along: float, twist: float) -> tuple[float, float]:
    """The step for a codeword with ``vᴴq = along + i·√twist``, and the error that it leaves."""
    cos, sin = math.sqrt(max(1 - error, 0.0)), math.sqrt(error)
    best, most = 1.0, -1.0
    for i in range(2**STEP_BITS):
        step = steps[i]
        aligned = ((cos + step * sin * along) ** 2 + step**2 * error * twist) / (1 + step**2)
        if aligned > most:
            best, most = step, aligned
    return best, 1 - most


@helper
def correction(
    h: np.ndarray,
    u: np.ndarray,
    bits: float,
    steps: np.ndarray,
    table: np.ndarray,
    generator: np.ndarray,
    out: np.ndarray,
) -> float:
    """Draw the report that corrects ``u`` towards ``h``, both (L,), and return its step t.

    Args:
        bits: its size, with the step's bits.
        steps: the ``2**STEP_BITS`` steps on offer.
        table: what ``angle_table`` gives.
        generator: a row of ``batch.report_draws``.
        out: receives ``t·q``, (L,).
    """
    antennas = len(u)
    level, state = uniform(load(generator))
    # ``out`` starts as a random vector. It loses its part along u, and then that along v.
    gain, aligned, inside = 0.0, 0j, 0j
    for i in range(antennas):
        real, imag, state = normal_pair(state)
        out[i] = complex(real, imag)
        gain += h[i].real ** 2 + h[i].imag ** 2
        aligned += u[i].conjugate() * h[i]
        inside += u[i].conjugate() * out[i]
    store(state, generator)
    leaked, overlap = 0.0, 0j
    for i in range(antennas):
        out[i] -= inside * u[i]
        stray = h[i] - aligned * u[i]
        leaked += stray.real**2 + stray.imag**2
        overlap += stray.conjugate() * out[i]
    angle = best_angle(level, bits, antennas, table)
    # v is the stray part of h times ``turn``. Where there is none, any codeword is as good.
    turn = aligned.conjugate() * (1 / abs(aligned)) if aligned != 0 else 1 + 0j
    if leaked > _NO_STRAY * gain:
        turn *= 1 / math.sqrt(leaked)
    else:
        turn, angle = 0j, math.pi / 2
    overlap *= turn.conjugate()
    length = 0.0
    for i in range(antennas):
        out[i] -= overlap.real * turn * (h[i] - aligned * u[i])
        length += out[i].real ** 2 + out[i].imag ** 2
    along, rest = math.cos(angle), math.sin(angle) / math.sqrt(length)
    step, _ = _best_step(steps, leaked / gain, along, (rest * overlap.imag) ** 2)
    for i in range(antennas):
        out[i] = step * (along * turn * (h[i] - aligned * u[i]) + rest * out[i])
    return step


@Compiled
def _step(batch: Batch, parameters: _Codewords, state: _Scratch) -> None:
    for n, u in enumerate(batch.u):
        bits, change = batch.vectors.arrived[n], state.change[n]
        if bits > STEP_BITS:
            h, generator = batch.estimate[n], batch.report_draws[n]
            correction(h, u, bits, STEPS, parameters.angles, generator, change)
            length = 0.0
            for i in range(len(u)):
                u[i] += change[i]
                length += u[i].real ** 2 + u[i].imag ** 2
            for i in range(len(u)):
                u[i] *= 1 / math.sqrt(length)


@kernel
def _tabulate(
    errors: np.ndarray,
    sizes: np.ndarray,
    levels: np.ndarray,
    twists: np.ndarray,
    weights: np.ndarray,
    antennas: int,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to ``out`` (errors, sizes, errors) the chance of each error after each one before.

    An outcome is a level of the best codeword's angle and a twist, with its chance in ``weights``
    (levels, twists). It is shared between its two neighbouring nodes, which keeps the mean error.
    """
    for size in range(len(sizes)):
        for level in range(len(levels)):
            angle = best_angle(levels[level], sizes[size], antennas, table)
            along, across = math.cos(angle), math.sin(angle) ** 2
            for twist in range(len(twists)):
                cell = 0
                for before in range(len(errors)):
                    _, after = _best_step(STEPS, errors[before], along, across * twists[twist])
                    while cell < len(errors) - 2 and after > errors[cell + 1]:
                        cell += 1
                    while cell > 0 and after < errors[cell]:
                        cell -= 1
                    part = (after - errors[cell]) / (errors[cell + 1] - errors[cell])
                    out[before, size, cell] += weights[level, twist] * (1 - part)
                    out[before, size, cell + 1] += weights[level, twist] * part
