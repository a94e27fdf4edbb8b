"""Clarke fading, as a sum of ``PATHS`` equal-power rays per antenna.

Ray m arrives at an angle drawn from the m-th of ``PATHS`` equal slices of [0, π], so the
autocorrelation is J₀(2π·doppler·k) at every lag k, and each single path has unit power in the long
run. The coefficients' fourth moment is ``2 − 1/PATHS`` where a Gaussian's is 2.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from fb_gym.channel.draws import load, store, uniform
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage
from fb_gym.model_interfaces.fading import Fading
from fb_gym.scenario import Scenario

PATHS = 48
CHUNK = 16
"""Slots made at a time, while a vector's rays are in the cache. The path is not affected."""

# A ray is a complex number that turns by a fixed angle in every slot. Each of these parts has a
# row of its own, so that the compiler can move several rays at once.
_REAL, _IMAG, _TURN_COS, _TURN_SIN, _PARTS = range(5)


class Clarke(Fading):
    """``"clarke"``: a smooth channel, with the autocorrelation ``J₀(2π·doppler·k)`` at lag k."""

    isotropic = gaussian = True

    def autocorrelation(self, scenario: Scenario, lags: np.ndarray) -> np.ndarray:
        return np.asarray(j0(2 * math.pi * scenario.doppler * lags))

    def stage(self, scenario: Scenario) -> Stage:
        rays = np.zeros((scenario.antennas, _PARTS, PATHS))
        ahead = np.zeros((CHUNK, scenario.antennas), complex)
        return Stage(_step, _start, _Speed(scenario.doppler), _Rays(rays, ahead, np.array(0)))


class _Speed(NamedTuple):
    doppler: float


class _Rays(NamedTuple):
    rays: np.ndarray
    """(L, parts, PATHS)."""
    ahead: np.ndarray
    """The channel in the slots of the present chunk, (CHUNK, L)."""
    place: np.ndarray
    """Which of those slots is next."""


@helper
def _scatter(rays: np.ndarray, doppler: float, generator: np.ndarray) -> None:
    """Draw the phases and the angles of arrival of one antenna's ``rays`` (parts, PATHS)."""
    state = load(generator)
    for m in range(PATHS):
        share, state = uniform(state)
        jitter, state = uniform(state)
        phase = 2 * math.pi * share
        turn = 2 * math.pi * doppler * math.cos(math.pi * (m + jitter) / PATHS)
        rays[_REAL, m] = math.cos(phase) / math.sqrt(PATHS)
        rays[_IMAG, m] = math.sin(phase) / math.sqrt(PATHS)
        rays[_TURN_COS, m] = math.cos(turn)
        rays[_TURN_SIN, m] = math.sin(turn)
    store(state, generator)


@helper
def _make_chunk(rays: np.ndarray, out: np.ndarray) -> None:
    """Sum one antenna's ``rays`` into each slot of ``out`` (CHUNK,), and turn them after each."""
    # Seen as one row, the parts lie at fixed distances, and the compiler knows them to be apart.
    flat = rays.reshape(_PARTS * PATHS)
    for slot in range(len(out)):
        real = imag = 0.0
        for m in range(PATHS):
            x, y = flat[_REAL * PATHS + m], flat[_IMAG * PATHS + m]
            cos, sin = flat[_TURN_COS * PATHS + m], flat[_TURN_SIN * PATHS + m]
            real += x
            imag += y
            flat[_REAL * PATHS + m] = x * cos - y * sin
            flat[_IMAG * PATHS + m] = x * sin + y * cos
        out[slot] = complex(real, imag)


@helper
def _next_slot(h: np.ndarray, state: _Rays, n: int) -> None:
    """Set ``h``, the n-th vector, to its next slot."""
    place, ahead = state.place[n], state.ahead[n]
    for i in range(len(h)):
        if place == 0:
            _make_chunk(state.rays[n, i], ahead[:, i])
        h[i] = ahead[place, i]
    state.place[n] = place + 1 if place + 1 < len(ahead) else 0


@Compiled
def _start(batch: Batch, parameters: _Speed, state: _Rays) -> None:
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            for i in range(len(h)):
                _scatter(state.rays[n, i], parameters.doppler, batch.fading_draws[n])
            state.place[n] = 0
            _next_slot(h, state, n)


@Compiled
def _step(batch: Batch, parameters: _Speed, state: _Rays) -> None:
    for n, h in enumerate(batch.h):
        _next_slot(h, state, n)
