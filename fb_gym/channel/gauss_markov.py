"""Gauss-Markov fading, ``h' = ρh + √(1−ρ²)·w``, and block fading, which is its case ρ = 0."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0

from fb_gym.channel.draws import load, normal_pair, store
from fb_gym.channel.fading import Fading
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage


class GaussMarkov(Fading):
    markov = True

    def stage(self) -> Stage:
        return Stage(_step, _start, [self.correlation()])

    def correlation(self, lags: ArrayLike = 1) -> np.ndarray:
        return np.asarray(j0(2 * math.pi * self.scenario.doppler) ** np.asarray(lags))


class Block(GaussMarkov):
    def correlation(self, lags: ArrayLike = 1) -> np.ndarray:
        return np.asarray(0.0 ** np.asarray(lags))


@helper
def drift(h: np.ndarray, antennas: int, rho: float, generator: np.ndarray) -> None:
    state = load(generator)
    spread = math.sqrt((1 - rho) * (1 + rho) / 2)
    for i in range(antennas):
        real, imag, state = normal_pair(state)
        h[i] = complex(rho * h[i].real + spread * real, rho * h[i].imag + spread * imag)
    store(state, generator)


@Compiled
def _start(batch: Batch) -> None:
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            drift(h, len(h), 0.0, batch.fading_draws[n])


@Compiled
def _step(batch: Batch) -> None:
    (links, antennas), rho = batch.h.shape, batch.numbers[0]
    # Told the usual size as a constant, the compiler unrolls the loop over antennas.
    if antennas == 4:
        for n in range(links):
            drift(batch.h[n], 4, rho, batch.fading_draws[n])
    else:
        for n in range(links):
            drift(batch.h[n], antennas, rho, batch.fading_draws[n])
