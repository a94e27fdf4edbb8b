"""How a link's channel vector moves from slot to slot.

Gauss-Markov fading is ``h' = ρh + √(1−ρ²)·w``; block fading is its case ρ = 0.

Clarke fading sums ``PATHS`` equal-power rays per antenna. Ray m arrives at an angle drawn from the
m-th of ``PATHS`` equal slices of [0, π], so the autocorrelation is J₀(2π·doppler·k) at every lag k,
and each single path has unit power in the long run. The coefficients' fourth moment is
``2 − 1/PATHS`` where a Gaussian's is 2.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0

from fb_gym.channel.draws import load, normal_pair, store, uniform
from fb_gym.channel.jit import helper
from fb_gym.scenario import Scenario

GAUSS_MARKOV, CLARKE, TRACE = range(3)
KINDS = {"gauss-markov": GAUSS_MARKOV, "block": GAUSS_MARKOV, "clarke": CLARKE, "trace": TRACE}

PATHS = 48
CHUNK = 16
"""Clarke slots made at a time, while a link's rays are in the cache. The path is not affected."""

# One antenna's Clarke state: its rays, their turn per slot, then the chunk of slots made ahead.
_RAY_IMAG, _TURN_REAL, _TURN_IMAG, _AHEAD = PATHS, 2 * PATHS, 3 * PATHS, 4 * PATHS


def clarke_state_size() -> int:
    return _AHEAD + 2 * CHUNK


def correlation(scenario: Scenario, lags: ArrayLike = 1) -> np.ndarray:
    """The autocorrelation of a channel coefficient at ``lags`` slots, for the modelled fadings."""
    lags = np.asarray(lags)
    if scenario.fading == "clarke":
        return j0(2 * math.pi * scenario.doppler * lags)
    rho = 0.0 if scenario.fading == "block" else j0(2 * math.pi * scenario.doppler)
    return np.asarray(rho**lags)


@helper
def gauss_markov_step(h: np.ndarray, antennas: int, rho: float, generator: np.ndarray) -> None:
    state = load(generator)
    spread = math.sqrt((1 - rho) * (1 + rho) / 2)
    for i in range(antennas):
        real, imag, state = normal_pair(state)
        h[i] = complex(rho * h[i].real + spread * real, rho * h[i].imag + spread * imag)
    store(state, generator)


@helper
def clarke_start(rays: np.ndarray, doppler: float, generator: np.ndarray) -> None:
    state = load(generator)
    for i in range(len(rays)):
        for m in range(PATHS):
            share, state = uniform(state)
            jitter, state = uniform(state)
            phase = 2 * math.pi * share
            turn = 2 * math.pi * doppler * math.cos(math.pi * (m + jitter) / PATHS)
            rays[i, m] = math.cos(phase) / math.sqrt(PATHS)
            rays[i, _RAY_IMAG + m] = math.sin(phase) / math.sqrt(PATHS)
            rays[i, _TURN_REAL + m] = math.cos(turn)
            rays[i, _TURN_IMAG + m] = math.sin(turn)
    store(state, generator)


@helper
def _clarke_chunk(ray: np.ndarray, chunk: int) -> None:
    for ahead in range(chunk):
        real = imag = 0.0
        for m in range(PATHS):
            x, y = ray[m], ray[_RAY_IMAG + m]
            cos, sin = ray[_TURN_REAL + m], ray[_TURN_IMAG + m]
            real += x
            imag += y
            ray[m] = x * cos - y * sin
            ray[_RAY_IMAG + m] = x * sin + y * cos
        ray[_AHEAD + 2 * ahead] = real
        ray[_AHEAD + 2 * ahead + 1] = imag


@helper
def clarke_step(h: np.ndarray, rays: np.ndarray, slot: np.int64) -> None:
    """Set ``h`` to the channel of ``slot``. Slots must come in order from 0."""
    chunk = (rays.shape[1] - _AHEAD) // 2
    ahead = slot % chunk
    for i in range(len(h)):
        if ahead == 0:
            _clarke_chunk(rays[i], chunk)
        h[i] = complex(rays[i, _AHEAD + 2 * ahead], rays[i, _AHEAD + 2 * ahead + 1])
