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

_SQUARE, _STEPS = ORDER * ORDER, 2**STEP_BITS
# The stage's numbers: three matrices, the row that looks ahead by the delay, the codewords' table.
_NOISE, _PRIOR, _AHEAD, _TABLE = _SQUARE, 2 * _SQUARE, 3 * _SQUARE, 3 * _SQUARE + ORDER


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
        antennas, matrices = self.scenario.antennas, process(self._doppler)
        ahead = np.linalg.matrix_power(matrices[0], self.scenario.delay)[0]
        numbers = np.r_[matrices.ravel(), ahead, angle_table(antennas)]
        return Stage(
            _step, _start, numbers, memory=_STEPS + 2 * _SQUARE + 2 * antennas * (ORDER + 1)
        )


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
def _parts(memory: np.ndarray, antennas: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariance; the state, one derivative after another; and room for a correction.

    The steps on offer come after them.
    """
    end = 2 * _SQUARE + 2 * antennas * ORDER
    return memory[: 2 * _SQUARE], memory[2 * _SQUARE : end], memory[end : end + 2 * antennas]


@helper
def _restart(covariance: np.ndarray, state: np.ndarray, width: int, numbers: np.ndarray) -> None:
    for i in range(width, len(state)):
        state[i] = 0
    for i in range(_SQUARE):
        covariance[i] = numbers[_PRIOR + i]


@helper
def _correct(
    covariance: np.ndarray, state: np.ndarray, change: np.ndarray, restart: bool, left: float
) -> None:
    width, variance = len(change), covariance[0]
    # Row 0 is read throughout, so it comes last.
    for k in range(ORDER - 1, -1, -1):
        gain = covariance[k] / variance
        if k == 0 or not restart:
            for i in range(width):
                state[k * width + i] += gain * change[i]
        for j in range(ORDER):
            covariance[k * ORDER + j] -= (1 - left) * gain * covariance[j]


@helper
def _advance(covariance: np.ndarray, state: np.ndarray, width: int, numbers: np.ndarray) -> None:
    for i in range(width):
        a, b, c = state[i], state[width + i], state[2 * width + i]
        d, e = state[3 * width + i], state[4 * width + i]
        for k in range(ORDER):
            row = numbers[k * ORDER :]
            state[k * width + i] = row[0] * a + row[1] * b + row[2] * c + row[3] * d + row[4] * e
    for k in range(ORDER):
        for j in range(ORDER):
            total = 0.0
            for m in range(ORDER):
                total += numbers[k * ORDER + m] * covariance[m * ORDER + j]
            covariance[_SQUARE + k * ORDER + j] = total
    for k in range(ORDER):
        for j in range(k + 1):
            total = numbers[_NOISE + k * ORDER + j]
            for m in range(ORDER):
                total += covariance[_SQUARE + k * ORDER + m] * numbers[j * ORDER + m]
            covariance[k * ORDER + j] = covariance[j * ORDER + k] = total


@helper
def _rescale(values: np.ndarray, width: int) -> None:
    """Divide ``values`` by the length of their first ``width``."""
    square = 0.0
    for i in range(width):
        square += values[i] ** 2
    scale = 1 / math.sqrt(square)
    for i in range(len(values)):
        values[i] *= scale


@helper
def _centre(steps: np.ndarray, usual: float) -> None:
    steps[0] = 1
    for i in range(1, len(steps)):
        steps[i] = min(max(usual, USUAL_STEPS[0]), USUAL_STEPS[1]) * RATIOS[i - 1]


@Compiled
def _start(batch: Batch) -> None:
    for n, u in enumerate(batch.u):
        if batch.fresh[n]:
            covariance, state, _ = _parts(batch.memory[n], len(u))
            _restart(covariance, state, 2 * len(u), batch.numbers)
            _centre(batch.memory[n][-_STEPS:], 1.0)
            for i in range(len(u)):
                state[2 * i], state[2 * i + 1] = u[i].real, u[i].imag


@helper
def _play(batch: Batch, antennas: int) -> None:
    numbers, width = batch.numbers, 2 * antennas
    for n, u in enumerate(batch.u):
        covariance, state, change = _parts(batch.memory[n], antennas)
        bits, generator = batch.table[ARRIVED, n], batch.report_draws[n]
        if bits > STEP_BITS:
            out = change.view(np.complex128)
            steps = batch.memory[n][-_STEPS:]
            step = correction(batch.estimate[n], u, bits, steps, numbers[_TABLE:], generator, out)
            # The largest step means that the track was lost, and says nothing of its speed.
            if step == 1:
                _restart(covariance, state, width, numbers)
            _correct(
                covariance, state, change, step == 1, residual(bits, antennas, numbers[_TABLE:])
            )
            _centre(steps, steps[4] * (step / steps[4]) ** FOLLOW)
        # Under a delay, the transmitter extrapolates to the slot in which it will use this.
        held = batch.held[n].view(np.float64)
        for i in range(width):
            total = 0.0
            for k in range(ORDER):
                total += numbers[_AHEAD + k] * state[k * width + i]
            held[i] = total
        _rescale(held[:width], width)
        _advance(covariance, state, width, numbers)
        _rescale(state[: ORDER * width], width)
        for i in range(antennas):
            u[i] = complex(state[2 * i], state[2 * i + 1])


@Compiled
def _step(batch: Batch) -> None:
    if batch.u.shape[1] == 4:
        _play(batch, 4)
    else:
        _play(batch, batch.u.shape[1])
