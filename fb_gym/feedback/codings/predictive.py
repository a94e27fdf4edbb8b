"""Differential reports against a direction that both ends move on with one Kalman filter.

The filter's state is a vector x and its first four derivatives, modelled as a Butterworth low-pass
process with its corner near the Doppler frequency. One covariance serves all antennas. ``u`` is x,
and the whole state is rescaled in every slot to keep ‖x‖ = 1. A report's correction is the
innovation. The filter sees nothing but the reports, so the phase of h plays no part.

Errors against a prediction are much alike in size. So seven of the eight steps lie close around a
running mean of the earlier ones. The eighth is 1, and restarts the filter.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage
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

_DOUBLINGS = 24  # a covariance that is older than 2**24 slots has long been the stationary one
_TYPICAL_LEVEL = 0.55  # the quantile of the best codeword's miss that the filter reckons with
_WORST_ANGLE = 1.3  # radians. Even the poorest report is taken to tell a little
_STEP_MISS = 0.01  # the share of the variance that is left because the step is one of only eight

Five = tuple[float, ...]
"""A matrix's row, or one real coordinate of the state. A tuple stays in registers."""


class _Process(NamedTuple):
    """The filter's model of the channel."""

    transitions: np.ndarray
    """Over 1, 2, 4, … slots, (_DOUBLINGS, ORDER, ORDER)."""
    noises: np.ndarray
    """The covariance that those spans add, (_DOUBLINGS, ORDER, ORDER)."""
    prior: np.ndarray
    """The stationary covariance, (ORDER, ORDER)."""
    lookahead: np.ndarray
    """The row that takes the state to x after the delay, (ORDER,)."""
    angles: np.ndarray
    """What ``angle_table`` gives."""


class _Track(NamedTuple):
    """What both ends know of one vector."""

    derivatives: np.ndarray
    """x and its derivatives, with real and imaginary parts in turn, (ORDER + 1, 2L).

    The last row is room for one more vector. As part of this array, the compiler knows it to lie
    apart from the others, and moves several coordinates at once.
    """
    covariance: np.ndarray
    """As it was at the last report, (ORDER, ORDER)."""
    age: np.ndarray
    """The slots since then."""
    steps: np.ndarray
    """Those on offer to the next report, (2**STEP_BITS,)."""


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
        lookahead = np.linalg.matrix_power(transition, self.scenario.delay)[0]
        transitions, noises = np.zeros((2, _DOUBLINGS, ORDER, ORDER))
        for span in range(_DOUBLINGS):
            transitions[span], noises[span] = transition, noise
            transition, noise = transition @ transition, transition @ noise @ transition.T + noise
        antennas = self.scenario.antennas
        model = _Process(transitions, noises, prior.copy(), lookahead, angle_table(antennas))
        track = _Track(
            derivatives=np.zeros((ORDER + 1, 2 * antennas)),
            covariance=np.zeros((ORDER, ORDER)),
            age=np.array(0),
            steps=np.zeros(2**STEP_BITS),
        )
        return Stage(_step, _start, model, track)


def process(doppler: float) -> np.ndarray:
    """One slot's transition and noise, and the stationary covariance, of a Butterworth process.

    They are stacked, as (3, ORDER, ORDER). Time is in radians of the corner frequency, which keeps
    the derivatives alike in size.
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
    angle = min(best_angle(_TYPICAL_LEVEL, bits, antennas, table), _WORST_ANGLE)
    return _STEP_MISS + math.sin(angle) ** 2


@helper
def _five(values: np.ndarray, first: int, stride: int) -> Five:
    near = values[first], values[first + stride], values[first + 2 * stride]
    return (*near, values[first + 3 * stride], values[first + 4 * stride])


@helper
def _dot(a: Five, b: Five) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4]


@helper
def _rows(matrix: np.ndarray) -> tuple[Five, ...]:
    near = _five(matrix[0], 0, 1), _five(matrix[1], 0, 1), _five(matrix[2], 0, 1)
    return (*near, _five(matrix[3], 0, 1), _five(matrix[4], 0, 1))


@helper
def _times(rows: tuple[Five, ...], x: Five) -> Five:
    return _dot(rows[0], x), _dot(rows[1], x), _dot(rows[2], x), _dot(rows[3], x), _dot(rows[4], x)


@helper
def _restart(model: _Process, track: _Track, n: int) -> None:
    """Keep x, and forget all that was known of its motion."""
    for k in range(ORDER):
        for j in range(ORDER):
            track.covariance[n, k, j] = model.prior[k, j]
        for i in range(track.derivatives.shape[2] if k else 0):
            track.derivatives[n, k, i] = 0
    track.age[n] = 0


@helper
def _centre_steps(steps: np.ndarray, usual: float) -> None:
    steps[0] = 1
    for i, ratio in enumerate(RATIOS):
        steps[1 + i] = min(max(usual, USUAL_STEPS[0]), USUAL_STEPS[1]) * ratio


@helper
def _age_covariance(model: _Process, track: _Track, n: int) -> None:
    """Only a report needs the covariance, so it catches up then, by powers of two."""
    age, span, covariance = min(track.age[n], 2**_DOUBLINGS - 1), 0, track.covariance[n]
    while age:
        if age & 1:
            transition, before = _rows(model.transitions[span]), _rows(covariance)
            for k in range(ORDER):
                moved = _times(before, transition[k])
                for j in range(k + 1):
                    total = model.noises[span, k, j] + _dot(moved, transition[j])
                    covariance[k, j] = covariance[j, k] = total
        age, span = age >> 1, span + 1
    track.age[n] = 0


@helper
def _report(batch: Batch, model: _Process, track: _Track, n: int, antennas: int) -> None:
    """Draw the report of vector n, and take it in as the filter's innovation."""
    bits, change, steps = batch.vectors.arrived[n], track.derivatives[n, ORDER], track.steps[n]
    h, u, out = batch.estimate[n], batch.u[n], change.view(np.complex128)
    step = correction(h, u, bits, steps, model.angles, batch.report_draws[n], out)
    # The largest step means that the track was lost, and says nothing of its speed.
    if step == 1:
        _restart(model, track, n)
    _age_covariance(model, track, n)
    covariance = track.covariance[n]
    variance, removed = covariance[0, 0], 1 - residual(bits, antennas, model.angles)
    # Row 0 of the covariance is read throughout, so it comes last.
    for k in range(ORDER - 1, -1, -1):
        gain = covariance[0, k] / variance
        if k == 0 or step < 1:
            for i in range(2 * antennas):
                track.derivatives[n, k, i] += gain * change[i]
        for j in range(ORDER):
            covariance[k, j] -= removed * gain * covariance[0, j]
    usual = steps[1] / RATIOS[0]
    _centre_steps(steps, usual * (step / usual) ** FOLLOW)


@helper
def _advance(batch: Batch, model: _Process, track: _Track, antennas: int) -> None:
    """Give the transmitters their directions, looking ahead by the delay, and move on by a slot."""
    transition, lookahead, width = (
        _rows(model.transitions[0]),
        _five(model.lookahead, 0, 1),
        2 * antennas,
    )
    held, u = batch.held.view(np.float64), batch.u.view(np.float64)
    for n in range(len(u)):
        # In one row of a known length, entry (k, i) is at k·width + i.
        flat, spare = track.derivatives[n].reshape((ORDER + 1) * width), ORDER * width
        held_square, square = 0.0, 0.0
        for i in range(width):
            state = _five(flat, i, width)
            flat[spare + i] = _dot(lookahead, state)
            for k in range(ORDER):
                flat[k * width + i] = _dot(transition[k], state)
            held_square += flat[spare + i] ** 2
            square += flat[i] ** 2
        held_scale, scale = 1 / math.sqrt(held_square), 1 / math.sqrt(square)
        for i in range(ORDER * width):
            flat[i] *= scale
        for i in range(width):
            held[n, i], u[n, i] = held_scale * flat[spare + i], flat[i]
        track.age[n] += 1


@Compiled
def _start(batch: Batch, model: _Process, track: _Track) -> None:
    for n, u in enumerate(batch.u.view(np.float64)):
        if batch.fresh[n]:
            _restart(model, track, n)
            _centre_steps(track.steps[n], 1.0)
            for i in range(len(u)):
                track.derivatives[n, 0, i] = u[i]


@helper
def _play(batch: Batch, model: _Process, track: _Track, antennas: int) -> None:
    for n in range(len(batch.u)):
        if batch.vectors.arrived[n] > STEP_BITS:
            _report(batch, model, track, n, antennas)
    _advance(batch, model, track, antennas)


@Compiled
def _step(batch: Batch, model: _Process, track: _Track) -> None:
    if batch.u.shape[1] == 4:
        _play(batch, model, track, 4)
    else:
        _play(batch, model, track, batch.u.shape[1])
