"""Gauss-Markov fading, ``h' = ρh + √(1−ρ²)·w``, and block fading, which is its case ρ = 0."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from fb_gym.channel.draws import Draws, load, normal_pair, store
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.model_interfaces.fading import Fading, State
from fb_gym.scenario import Scenario


class GaussMarkov(Fading):
    """``"gauss-markov"``: ``h' = ρh + √(1−ρ²)·w``, with ``ρ = J₀(2π·doppler)`` and white noise w.

    It runs compiled. ``start`` and ``step`` give the same paths, for a subclass to build on.
    """

    isotropic = gaussian = markov = True

    def autocorrelation(self, scenario: Scenario, lags: np.ndarray) -> np.ndarray:
        return np.asarray(j0(2 * math.pi * scenario.doppler) ** lags)

    def start(self, scenario: Scenario, draws: Draws) -> State:
        return {"h": draws.complex_normal(scenario.antennas)}

    def step(self, scenario: Scenario, state: State, draws: Draws) -> State:
        rho, noise = self._rho(scenario), draws.complex_normal(scenario.antennas)
        return {"h": rho * state["h"] + math.sqrt(1 - rho**2) * noise}

    def stage(self, scenario: Scenario) -> Stage:
        return Stage(_step, _start, _Memory(self._rho(scenario)))

    def _rho(self, scenario: Scenario) -> float:
        return float(self.autocorrelation(scenario, np.asarray(1)))


class Block(GaussMarkov):
    """``"block"``: an independent channel in every slot, the paper's case of high mobility."""

    isotropic = gaussian = markov = True

    def autocorrelation(self, scenario: Scenario, lags: np.ndarray) -> np.ndarray:
        return np.asarray(0.0**lags)


class _Memory(NamedTuple):
    rho: float


@helper
def drift(h: np.ndarray, antennas: int, rho: float, generator: np.ndarray) -> None:
    """Move the vector ``h`` (antennas,) on by one slot. With ρ = 0 that draws it afresh."""
    state = load(generator)
    spread = math.sqrt((1 - rho) * (1 + rho) / 2)
    for i in range(antennas):
        real, imag, state = normal_pair(state)
        h[i] = complex(rho * h[i].real + spread * real, rho * h[i].imag + spread * imag)
    store(state, generator)


@Compiled
def _start(batch: Batch, parameters: _Memory, state: Nothing) -> None:
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            drift(h, len(h), 0.0, batch.fading_draws[n])


@Compiled
def _step(batch: Batch, parameters: _Memory, state: Nothing) -> None:
    vectors, antennas = batch.h.shape
    # Told the usual size as a constant, the compiler unrolls the loop over antennas.
    if antennas == 4:
        for n in range(vectors):
            drift(batch.h[n], 4, parameters.rho, batch.fading_draws[n])
    else:
        for n in range(vectors):
            drift(batch.h[n], antennas, parameters.rho, batch.fading_draws[n])
