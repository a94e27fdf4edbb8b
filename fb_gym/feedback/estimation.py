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

_LONGEST_MEMORY = 200


class Filter(NamedTuple):
    keep: float
    gain: float
    noise: float
    """Its variance per coefficient."""
    power: float
    """The estimate's power per coefficient. The rest, 1 − power, is its mean square error."""


def pilot_filter(scenario: Scenario) -> Filter:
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
    keeps, lags = 1 - np.geomspace(1, 1 / _LONGEST_MEMORY, 64), np.arange(12 * _LONGEST_MEMORY)
    sums = np.polynomial.polynomial.polyval(keeps, fading.correlation(lags))
    gains = sums * (1 - keeps**2) / (noise + 2 * sums - 1)
    best = (gains * sums).argmax()
    return Filter(keeps[best], gains[best], noise, min(gains[best] * sums[best], 1.0))


def estimation(scenario: Scenario) -> Stage:
    numbers = [*pilot_filter(scenario), not fading_of(scenario).rayleigh]
    return Stage(_step, _start, numbers, memory=WORDS + 2 * scenario.antennas)


@helper
def _receive(out: np.ndarray, h: np.ndarray, scale: float, noise: float, words: np.ndarray) -> None:
    state, spread = load(words), math.sqrt(noise / 2)
    for i in range(len(h)):
        real, imag, state = normal_pair(state)
        out[i] = scale * h[i] + spread * complex(real, imag)
    store(state, words)


@Compiled
def _start(batch: Batch) -> None:
    """The receiver has been listening, so its estimate starts in the filter's steady state."""
    power = batch.numbers[3]
    for n, h in enumerate(batch.h):
        if batch.fresh[n]:
            generator = batch.memory[n][:WORDS].view(np.uint64)
            fork(batch.report_draws[n], generator)
            _receive(batch.estimate[n], h, power, power * (1 - power), generator)


@Compiled
def _step(batch: Batch) -> None:
    keep, gain, noise, _, phase_jumps = batch.numbers
    for n, estimate in enumerate(batch.estimate):
        pilot = batch.memory[n][WORDS:].view(np.complex128)
        _receive(pilot, batch.h[n], 1.0, noise, batch.memory[n][:WORDS].view(np.uint64))
        turn = 0j
        if phase_jumps:
            # A recording's common phase is arbitrary, so the old estimate takes the pilot's.
            for i in range(len(pilot)):
                turn += estimate[i].conjugate() * pilot[i]
        turn = turn * (keep / abs(turn)) if turn != 0 else keep + 0j
        for i in range(len(pilot)):
            estimate[i] = turn * estimate[i] + gain * pilot[i]
