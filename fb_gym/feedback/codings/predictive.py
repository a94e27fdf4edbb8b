"""Differential reports against a direction that both ends move on with one Kalman filter.

The filter's state is a vector x and its first four derivatives, modelled as a Butterworth low-pass
process with its corner near the Doppler frequency. One covariance serves all antennas. ``u`` is x,
and the whole state is rescaled in every slot to keep ‖x‖ = 1. A report's correction is the
innovation. The filter sees nothing but the reports, so the phase of h plays no part.

Errors against a prediction are much alike in size. So seven of the eight steps lie close around a
running mean of the earlier ones. The eighth is 1, and restarts the filter.
"""

import math

import numpy as np
from scipy import linalg

from fb_gym.channel.jit import helper
from fb_gym.channel.stages import ARRIVED, Batch, Compiled, Stage
from fb_gym.feedback.codings.differential import (
    STEP_BITS,
    Differential,
    angle_table,
    best_angle,
    correction,
)

ORDER = 5
CORNER = 1.05
"""The filter's corner frequency over the Doppler frequency."""
RATIOS = np.array([2.4, 1.55, 1.22, 1, 0.82, 0.64, 0.35])
"""The steps over their running mean, which stays within ``USUAL_STEPS``."""
USUAL_STEPS = (1e-5, 0.25)
FOLLOW = 0.6
"""The weight of the latest step in that geometric mean."""

_SQUARE, _DOUBLINGS = ORDER * ORDER, 24
# The stage's numbers: the transition and the noise over 1, 2, 4, … slots, the stationary
# covariance, the row that looks ahead by the delay, and the codewords' table.
_PRIOR = 2 * _DOUBLINGS * _SQUARE
_AHEAD, _TABLE = _PRIOR + _SQUARE, _PRIOR + _SQUARE + ORDER
# A link's memory: the covariance at the last report, the steps on offer, the slots since then, the
# state with one derivative after another, and room for one more vector.
_STEPS = _SQUARE
_AGE = _STEPS + 2**STEP_BITS
_STATE = _AGE + 1

Five = tuple[float, ...]
"""A matrix's row, or one real coordinate of the state. A tuple stays in registers."""


class Predictive(Differential):
    can_predict = True

    @property
    def _doppler(self) -> float:
        given = self.scenario.predictor_doppler
        return self.scenario.doppler if given is None else given

    @property
    def predicts(self) -> bool:
        return self._doppler > 0

    @property
    def why_not_markov(self) -> str | None:
        return "the predictor has a state of its own" if self.predicts else None

    def stage(self) -> Stage:
        if not self.predicts:
            return super().stage()
        transition, noise, prior = process(self._doppler)
        ahead = np.linalg.matrix_power(transition, self.scenario.delay)[0]
        spans = []
        for _ in range(_DOUBLINGS):
            spans += [transition, noise]
            transition, noise = transition @ transition, transition @ noise @ transition.T + noise
        antennas = self.scenario.antennas
        numbers = np.r_[np.ravel([*spans, prior]), ahead, angle_table(antennas)]
        return Stage(_step, _start, numbers, memory=_STATE + 2 * antennas * (ORDER + 1))


def process(doppler: float) -> np.ndarray:
    """One slot's transition and noise, and the stationary covariance, of a Butterworth process.

    Time is in radians of the corner frequency, which keeps the derivatives alike in size.
    """
    poles = np.exp(1j * np.pi * (2 * np.arange(ORDER) + ORDER + 1) / (2 * ORDER))
    drift = np.eye(ORDER, k=1)
    drift[-1] = -np.poly(poles).real[:0:-1]
    drive = np.diag(np.eye(ORDER)[-1])
    stationary = linalg.solve_continuous_lyapunov(drift, -drive)
    # Van Loan's exponential gives the noise without the cancellation of a difference.
    slot = 2 * math.pi * CORNER * max(doppler, 1e-9)
    both = linalg.expm(slot * np.block([[-drift, drive], [0 * drift, drift.T]]))
    transition = both[ORDER:, ORDER:].T
    return np.array([transition, transition @ both[:ORDER, ORDER:], stationary])


@helper
def residual(bits: float, antennas: int, table: np.ndarray) -> float:
    """The share of the variance of x that a report is taken to leave: a typical codeword's miss."""
    return 0.01 + math.sin(min(best_angle(0.55, bits, antennas, table), 1.3)) ** 2


@helper
def _five(values: np.ndarray, at: int, stride: int) -> Five:
    near = values[at], values[at + stride], values[at + 2 * stride]
    return (*near, values[at + 3 * stride], values[at + 4 * stride])


@helper
def _dot(a: Five, b: Five) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4]


@helper
def _rows(matrix: np.ndarray) -> tuple[Five, ...]:
    near = _five(matrix, 0, 1), _five(matrix, ORDER, 1), _five(matrix, 2 * ORDER, 1)
    return (*near, _five(matrix, 3 * ORDER, 1), _five(matrix, 4 * ORDER, 1))


@helper
def _times(rows: tuple[Five, ...], x: Five) -> Five:
    return _dot(rows[0], x), _dot(rows[1], x), _dot(rows[2], x), _dot(rows[3], x), _dot(rows[4], x)


@helper
def _restart(memory: np.ndarray, width: int, numbers: np.ndarray) -> None:
    for i in range(width, ORDER * width):
        memory[_STATE + i] = 0
    for i in range(_SQUARE):
        memory[i] = numbers[_PRIOR + i]
    memory[_AGE] = 0


@helper
def _centre_steps(memory: np.ndarray, usual: float) -> None:
    memory[_STEPS] = 1
    for i, ratio in enumerate(RATIOS):
        memory[_STEPS + 1 + i] = min(max(usual, USUAL_STEPS[0]), USUAL_STEPS[1]) * ratio


@helper
def _age_covariance(memory: np.ndarray, numbers: np.ndarray) -> None:
    """Only a report needs the covariance, so it catches up then, by powers of two."""
    age, span = min(int(memory[_AGE]), 2**_DOUBLINGS - 1), 0
    while age:
        if age & 1:
            rows, covariance = _rows(numbers[span:]), _rows(memory)
            noise = numbers[span + _SQUARE :]
            for k in range(ORDER):
                moved = _times(covariance, rows[k])
                for j in range(k + 1):
                    total = noise[k * ORDER + j] + _dot(moved, rows[j])
                    memory[k * ORDER + j] = memory[j * ORDER + k] = total
        age, span = age >> 1, span + 2 * _SQUARE
    memory[_AGE] = 0


@helper
def _report(batch: Batch, n: int, antennas: int) -> None:
    memory, table, width = batch.memory[n], batch.numbers[_TABLE:], 2 * antennas
    bits, change = batch.table[ARRIVED, n], memory[_STATE + ORDER * width :]
    h, u, out = batch.estimate[n], batch.u[n], change.view(np.complex128)
    step = correction(h, u, bits, memory[_STEPS:], table, batch.report_draws[n], out)
    # The largest step means that the track was lost, and says nothing of its speed.
    if step == 1:
        _restart(memory, width, batch.numbers)
    _age_covariance(memory, batch.numbers)
    variance, removed = memory[0], 1 - residual(bits, antennas, table)
    # Row 0 of the covariance is read throughout, so it comes last.
    for k in range(ORDER - 1, -1, -1):
        gain = memory[k] / variance
        if k == 0 or step < 1:
            for i in range(width):
                memory[_STATE + k * width + i] += gain * change[i]
        for j in range(ORDER):
            memory[k * ORDER + j] -= removed * gain * memory[j]
    usual = memory[_STEPS + 1] / RATIOS[0]
    _centre_steps(memory, usual * (step / usual) ** FOLLOW)


@helper
def _advance(batch: Batch, antennas: int) -> None:
    """Give the transmitters their directions, looking ahead by the delay, and move on by a slot.

    The loop over coordinates writes to ``memory`` alone, which lets the compiler vectorize it.
    """
    numbers, width = batch.numbers, 2 * antennas
    rows, ahead = _rows(numbers), _five(numbers, _AHEAD, 1)
    held, u = batch.held.view(np.float64), batch.u.view(np.float64)
    spare = _STATE + ORDER * width
    for n in range(len(u)):
        memory, held_square, square = batch.memory[n], 0.0, 0.0
        for i in range(width):
            state = _five(memory, _STATE + i, width)
            memory[spare + i] = _dot(ahead, state)
            for k in range(ORDER):
                memory[_STATE + k * width + i] = _dot(rows[k], state)
            held_square += memory[spare + i] ** 2
            square += memory[_STATE + i] ** 2
        held_scale, scale = 1 / math.sqrt(held_square), 1 / math.sqrt(square)
        for i in range(ORDER * width):
            memory[_STATE + i] *= scale
        for i in range(width):
            held[n, i], u[n, i] = held_scale * memory[spare + i], memory[_STATE + i]
        memory[_AGE] += 1


@Compiled
def _start(batch: Batch) -> None:
    for n, u in enumerate(batch.u):
        if batch.fresh[n]:
            memory = batch.memory[n]
            _restart(memory, 2 * len(u), batch.numbers)
            _centre_steps(memory, 1.0)
            for i in range(len(u)):
                memory[_STATE + 2 * i], memory[_STATE + 2 * i + 1] = u[i].real, u[i].imag


@helper
def _play(batch: Batch, antennas: int) -> None:
    for n in range(len(batch.u)):
        if batch.table[ARRIVED, n] > STEP_BITS:
            _report(batch, n, antennas)
    _advance(batch, antennas)


@Compiled
def _step(batch: Batch) -> None:
    if batch.u.shape[1] == 4:
        _play(batch, 4)
    else:
        _play(batch, batch.u.shape[1])
