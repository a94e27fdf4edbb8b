"""What the receiver knows of h: a noisy pilot in every slot, through a first-order filter.

The estimate moves as ``ĥ' = keep·ĥ + gain·(h' + noise)``. Under Gauss-Markov and block fading that
is the steady Kalman filter. Otherwise it is the best filter of this form for the correlation.
"""

import math
from typing import NamedTuple

import numpy as np

from fb_gym.channel.draws import WORDS, fork, load, normal_pair, store
from fb_gym.channel.fading import fading_of
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage
from fb_gym.scenario import Scenario

_LONGEST_MEMORY = 200  # slots, of the slowest filter that is tried
_TRIED_FILTERS = 64
_MEMORIES_SUMMED = 12  # after this many, a filter's weights are below 1e-5


class Filter(NamedTuple):
    """The receiver's filter.

    Attributes:
        keep, gain: the weights of the old estimate and of the new pilot.
        noise: the pilot's noise variance per coefficient.
        power: the estimate's power per coefficient. The rest, 1 − power, is its mean square error.
        follows_phase: whether the old estimate first takes the pilot's common phase, which in a
            recording is arbitrary.
    """

    keep: float
    gain: float
    noise: float
    power: float
    follows_phase: bool = False


class _Receiver(NamedTuple):
    generator: np.ndarray
    """For the pilots' noise, which must not depend on the actions, (WORDS,)."""
    pilot: np.ndarray
    """Room for what is received, (L,)."""


def pilot_filter(scenario: Scenario) -> Filter:
    """The best filter for the scenario's channel and pilots."""
    if scenario.pilot_snr_db is None:
        return Filter(0.0, 1.0, 0.0, 1.0)
    fading, noise = fading_of(scenario), 10 ** (-scenario.pilot_snr_db / 10)
    if fading.markov:
        # The error before a pilot solves P² + q(σ² − 1)·P − qσ² = 0, with the innovation q.
        q = fading.innovation
        half = q * (noise - 1) / 2
        root = math.sqrt(half**2 + q * noise)
        prior = q * noise / (root + half) if half > 0 else root - half
        gain = prior / (prior + noise)
        return Filter(float(fading.correlation()) * (1 - gain), gain, noise, 1 - gain * noise)
    keeps = 1 - np.geomspace(1, 1 / _LONGEST_MEMORY, _TRIED_FILTERS)
    correlations = fading.correlation(np.arange(_MEMORIES_SUMMED * _LONGEST_MEMORY))
    # With S = Σ keepᵏ·ρ(k), the best gain has a closed form, and the estimate's power is gain·S.
    sums = np.polynomial.polynomial.polyval(keeps, correlations)
    gains = sums * (1 - keeps**2) / (noise + 2 * sums - 1)
    best = (gains * sums).argmax()
    power = min(gains[best] * sums[best], 1.0)
    return Filter(keeps[best], gains[best], noise, power, not fading.steady_phase)


def estimation(scenario: Scenario) -> Stage:
    """It sets ``estimate`` from the pilot of the slot that h has just moved to."""
    state = _Receiver(np.zeros(WORDS, np.uint64), np.zeros(scenario.antennas, complex))
    return Stage(_step, _start, pilot_filter(scenario), state)


@helper
def _receive(out: np.ndarray, h: np.ndarray, scale: float, noise: float, words: np.ndarray) -> None:
    """Write ``scale·h`` plus noise of the variance ``noise`` to ``out``."""
    state, spread = load(words), math.sqrt(noise / 2)
    for i in range(len(h)):
        real, imag, state = normal_pair(state)
        out[i] = scale * h[i] + spread * complex(real, imag)
    store(state, words)


@Compiled
def _start(batch: Batch, parameters: Filter, state: _Receiver) -> None:
    """The receiver has been listening, so its estimate starts in the filter's steady state."""
    power = parameters.power
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            fork(batch.report_draws[n], state.generator[n])
            _receive(batch.estimate[n], h, power, power * (1 - power), state.generator[n])


@Compiled
def _step(batch: Batch, parameters: Filter, state: _Receiver) -> None:
    keep, gain = parameters.keep, parameters.gain
    for n, estimate in enumerate(batch.estimate):
        pilot = state.pilot[n]
        _receive(pilot, batch.h[n], 1.0, parameters.noise, state.generator[n])
        turn = 0j
        if parameters.follows_phase:
            for i in range(len(pilot)):
                turn += estimate[i].conjugate() * pilot[i]
        turn = turn * (keep / abs(turn)) if turn != 0 else keep + 0j
        for i in range(len(pilot)):
            estimate[i] = turn * estimate[i] + gain * pilot[i]
