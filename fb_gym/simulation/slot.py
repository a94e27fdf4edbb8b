"""One slot: the stages in their order, and those that every scenario has."""

import math
from collections.abc import Sequence

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.channel.gauss_markov import drift
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import COST, ERROR, GAIN, LEAKAGE, SPENT, Batch, Compiled, Stage
from fb_gym.feedback import transport
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import estimation
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario


def stages(
    scenario: Scenario, medium: Sequence[Stage] = (), report: Stage | None = None
) -> list[Stage]:
    """From the requests of one slot to the observation of the next.

    ``medium`` has further stages that can keep a report from arriving, and ``report``
    takes the place of the coding's stage.
    """
    coding, noisy = coding_of(scenario), scenario.pilot_snr_db is not None
    # The paper's cost takes the mean of a report's error, which needs its law and an ideal link.
    by_law = not (report or coding.refines or scenario.delay or noisy)
    by_law = by_law and quantizer_of(scenario).isotropic
    prices = [scenario.bit_price, *scenario.weights]
    return [
        Stage(start=_forget),
        transport.admission(scenario),
        *medium,
        *([transport.loss(scenario)] if scenario.loss else []),
        report or coding.stage(),
        *([transport.delay(scenario, coding.predicts)] if scenario.delay else []),
        Stage(_charge_by_law if by_law else _charge, numbers=prices),
        fading_of(scenario).stage(),
        *([estimation(scenario)] if noisy else []),
        Stage(_observe, _observe_fresh),
    ]


@helper
def _gain_and_error(h: np.ndarray, u: np.ndarray, antennas: int) -> tuple[float, float]:
    gain, along = 0.0, 0j
    for i in range(antennas):
        gain += h[i].real ** 2 + h[i].imag ** 2
        along += h[i].conjugate() * u[i]
    return gain, max(0.0, 1 - (along.real**2 + along.imag**2) / gain)


@Compiled
def _forget(batch: Batch) -> None:
    """An episode starts with transmitters that know nothing."""
    for n in range(len(batch.u)):
        if batch.fresh[n]:
            u = batch.u[n]
            drift(u, len(u), 0.0, batch.report_draws[n])
            length = math.sqrt(_gain_and_error(u, u, len(u))[0])
            for i in range(len(u)):
                u[i] /= length


@Compiled
def _charge_by_law(batch: Batch) -> None:
    table, price, weights = batch.table, batch.numbers[0], batch.numbers[1:]
    for k, weight in enumerate(weights):
        for n in range(k, len(batch.h), len(weights)):
            table[LEAKAGE, n] *= weight
            table[COST, n] = price * table[SPENT, n] + weight * table[COST, n]


@Compiled
def _charge(batch: Batch) -> None:
    table, price, weights = batch.table, batch.numbers[0], batch.numbers[1:]
    for k, weight in enumerate(weights):
        for n in range(k, len(batch.h), len(weights)):
            gain, error = _gain_and_error(batch.h[n], batch.held[n], batch.h.shape[1])
            table[LEAKAGE, n] = weight * gain * error
            table[COST, n] = table[LEAKAGE, n] + price * table[SPENT, n]


@helper
def _show(batch: Batch, n: int, antennas: int) -> None:
    gain, error = _gain_and_error(batch.estimate[n], batch.u[n], antennas)
    batch.table[GAIN, n], batch.table[ERROR, n] = gain, error
    batch.observation[n, 0], batch.observation[n, 1] = gain, error


@Compiled
def _observe_fresh(batch: Batch) -> None:
    for n, u in enumerate(batch.u):
        if batch.fresh[n]:
            _show(batch, n, len(u))


@Compiled
def _observe(batch: Batch) -> None:
    links, antennas = batch.u.shape
    if antennas == 4:
        for n in range(links):
            _show(batch, n, 4)
    else:
        for n in range(links):
            _show(batch, n, antennas)
