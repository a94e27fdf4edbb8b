"""Clarke fading, as a sum of ``PATHS`` equal-power rays per antenna.

Ray m arrives at an angle drawn from the m-th of ``PATHS`` equal slices of [0, π], so the
autocorrelation is J₀(2π·doppler·k) at every lag k, and each single path has unit power in the long
run. The coefficients' fourth moment is ``2 − 1/PATHS`` where a Gaussian's is 2.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0

from fb_gym.channel.draws import load, store, uniform
from fb_gym.channel.fading import Fading
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage

PATHS = 48
CHUNK = 16
"""Slots made at a time, while a link's rays are in the cache. The path is not affected."""

# One antenna's state: its rays, their turn per slot, then the chunk of slots made ahead.
_RAY_IMAG, _TURN_REAL, _TURN_IMAG, _AHEAD = PATHS, 2 * PATHS, 3 * PATHS, 4 * PATHS


class Clarke(Fading):
    def stage(self) -> Stage:
        memory = self.scenario.antennas * (_AHEAD + 2 * CHUNK)
        return Stage(_step, _start, [self.scenario.doppler, CHUNK], memory)

    def correlation(self, lags: ArrayLike = 1) -> np.ndarray:
        return np.asarray(j0(2 * math.pi * self.scenario.doppler * np.asarray(lags)))


@helper
def _scatter(rays: np.ndarray, doppler: float, generator: np.ndarray) -> None:
    state = load(generator)
    for m in range(PATHS):
        share, state = uniform(state)
        jitter, state = uniform(state)
        phase = 2 * math.pi * share
        turn = 2 * math.pi * doppler * math.cos(math.pi * (m + jitter) / PATHS)
        rays[m] = math.cos(phase) / math.sqrt(PATHS)
        rays[_RAY_IMAG + m] = math.sin(phase) / math.sqrt(PATHS)
        rays[_TURN_REAL + m] = math.cos(turn)
        rays[_TURN_IMAG + m] = math.sin(turn)
    store(state, generator)


@helper
def _make_chunk(rays: np.ndarray, chunk: int) -> None:
    for ahead in range(chunk):
        real = imag = 0.0
        for m in range(PATHS):
            x, y = rays[m], rays[_RAY_IMAG + m]
            cos, sin = rays[_TURN_REAL + m], rays[_TURN_IMAG + m]
            real += x
            imag += y
            rays[m] = x * cos - y * sin
            rays[_RAY_IMAG + m] = x * sin + y * cos
        rays[_AHEAD + 2 * ahead] = real
        rays[_AHEAD + 2 * ahead + 1] = imag


@helper
def _show(h: np.ndarray, memory: np.ndarray, slot: np.int64, chunk: int) -> None:
    """Set ``h`` to the channel of ``slot``. Slots must come in order from 0."""
    ahead = slot % chunk
    for i in range(len(h)):
        rays = memory[i * (_AHEAD + 2 * chunk) :]
        if ahead == 0:
            _make_chunk(rays, chunk)
        h[i] = complex(rays[_AHEAD + 2 * ahead], rays[_AHEAD + 2 * ahead + 1])


@Compiled
def _start(batch: Batch) -> None:
    doppler, chunk = batch.numbers[0], int(batch.numbers[1])
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            for i in range(len(h)):
                rays = batch.memory[n][i * (_AHEAD + 2 * chunk) :]
                _scatter(rays, doppler, batch.fading_draws[n])
            _show(h, batch.memory[n], batch.place[n, 0], chunk)


@Compiled
def _step(batch: Batch) -> None:
    for n, h in enumerate(batch.h):
        batch.place[n, 0] += 1
        _show(h, batch.memory[n], batch.place[n, 0], int(batch.numbers[1]))
