"""One slot: the stages in their order, and those that every scenario has."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.channel.gauss_markov import drift
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.feedback import transport
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import estimation
from fb_gym.scenario import Scenario, link_vectors
from fb_gym.simulation import bands
from fb_gym.simulation.matrices import matrix_stages


class _Prices(NamedTuple):
    bit_price: float
    weights: np.ndarray
    """The path-loss weight of each of a receiver's vectors, (links·vectors,)."""


def stages(
    scenario: Scenario,
    medium: Sequence[Stage] = (),
    report: Stage | None = None,
    after_charge: Sequence[Stage] = (),
) -> list[Stage]:
    """From the requests of one slot to the observation of the next.

    Args:
        scenario: the problem.
        medium: further stages that can keep a report from arriving.
        report: a stage that takes the place of the coding's.
        after_charge: further stages that see the slot's h, and may change its vectors' cost.
    """
    coding, noisy = coding_of(scenario), scenario.pilot_snr_db is not None
    report, vectors = report or coding.stage(), link_vectors(scenario)
    # A report's stage knows the leakage only if it describes the true channel and is used at once.
    charged = report.charges and not (scenario.delay or noisy)
    prices = _Prices(scenario.bit_price, scenario.weights.repeat(vectors))
    forgetting, observing = Stage(start=_forget), Stage(_observe, _observe_fresh)
    charging = [Stage(_add_prices if charged else _charge, parameters=prices)]
    if scenario.receive_antennas > 1:
        forgetting, measuring, observing = matrix_stages(scenario.receive_antennas)
        charging = [*([] if charged else [measuring]), Stage(_add_prices, parameters=prices)]
    return [
        forgetting,
        transport.admission(scenario),
        *medium,
        *([transport.loss(scenario)] if scenario.loss else []),
        *([bands.sharing()] if vectors > 1 else []),
        report,
        *([transport.delay(scenario, coding.predicts)] if scenario.delay else []),
        *charging,
        *after_charge,
        fading_of(scenario).stage(),
        *([estimation(scenario)] if noisy else []),
        observing,
        *([bands.summing()] if vectors > 1 else []),
    ]


@helper
def _gain_and_error(h: np.ndarray, u: np.ndarray, antennas: int) -> tuple[float, float]:
    """g and δ of the vector ``h`` against the unit vector ``u``."""
    gain, along = 0.0, 0j
    for i in range(antennas):
        gain += h[i].real ** 2 + h[i].imag ** 2
        along += h[i].conjugate() * u[i]
    return gain, max(0.0, 1 - (along.real**2 + along.imag**2) / gain)


@Compiled
def _forget(batch: Batch, parameters: Nothing, state: Nothing) -> None:
    """An episode starts with transmitters that know nothing."""
    for n in range(len(batch.u)):
        if batch.fresh[n]:
            u = batch.u[n]
            drift(u, len(u), 0.0, batch.report_draws[n])
            length = math.sqrt(_gain_and_error(u, u, len(u))[0])
            for i in range(len(u)):
                u[i] /= length


@Compiled
def _add_prices(batch: Batch, parameters: _Prices, state: Nothing) -> None:
    """Add path loss and the bits' price to what an earlier stage has charged."""
    vectors, price, weights = batch.vectors, parameters.bit_price, parameters.weights
    for k, weight in enumerate(weights):
        for n in range(k, len(batch.h), len(weights)):
            vectors.leakage[n] *= weight
            vectors.cost[n] = price * vectors.spent[n] + weight * vectors.cost[n]


@Compiled
def _charge(batch: Batch, parameters: _Prices, state: Nothing) -> None:
    """Charge the true leakage of the direction in use, and the bits."""
    vectors, price, weights = batch.vectors, parameters.bit_price, parameters.weights
    for k, weight in enumerate(weights):
        for n in range(k, len(batch.h), len(weights)):
            gain, error = _gain_and_error(batch.h[n], batch.held[n], batch.h.shape[1])
            vectors.leakage[n] = weight * gain * error
            vectors.cost[n] = vectors.leakage[n] + price * vectors.spent[n]
            vectors.sgcs[n] = 1 - error


@helper
def _show(batch: Batch, n: int, antennas: int) -> None:
    vectors = batch.vectors
    gain, error = _gain_and_error(batch.estimate[n], batch.u[n], antennas)
    vectors.gain[n], vectors.error[n] = gain, error
    vectors.observation[n, 0], vectors.observation[n, 1] = gain, error


@Compiled
def _observe_fresh(batch: Batch, parameters: Nothing, state: Nothing) -> None:
    for n, u in enumerate(batch.u):
        if batch.fresh[n]:
            _show(batch, n, len(u))


@Compiled
def _observe(batch: Batch, parameters: Nothing, state: Nothing) -> None:
    vectors, antennas = batch.u.shape
    if antennas == 4:
        for n in range(vectors):
            _show(batch, n, 4)
    else:
        for n in range(vectors):
            _show(batch, n, antennas)
