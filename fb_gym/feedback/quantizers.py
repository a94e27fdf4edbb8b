"""The law of the quantization error ε given B bits, and drawing a quantized direction.

With x = 1/(L − 1):

- sphere-cap: ``Pr(ε ≤ τ) = 2^B τ^(L−1)``, so ``E[ε] = (L−1)/L · 2^(−Bx)``;
- RVQ: ``Pr(ε > τ) = (1 − τ^(L−1))^N`` with ``N = 2^B``, so ``E[ε] = N·Beta(N, 1 + x)``.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel.draws import load, normal_pair, store, uniform
from fb_gym.channel.jit import helper, kernel
from fb_gym.scenario import Scenario

_MEAN = -1.0


@helper
def mean_error(bits: float, antennas: int, rvq: bool) -> float:
    x = 1 / (antennas - 1)
    if not rvq:
        return math.exp(-bits * x * math.log(2.0)) / (1 + x)
    if bits <= 16:
        size = 2.0**bits
        return math.exp(math.lgamma(1 + x) + math.lgamma(size + 1) - math.lgamma(size + 1 + x))
    # The log-gammas above cancel for a large codebook. This expansion is exact to O(1/N²).
    return math.gamma(1 + x) * 2.0 ** (-bits * x) * (1 - x * (1 + x) * 2.0 ** (-bits - 1))


@helper
def _error_quantile(level: float, bits: float, antennas: int, rvq: bool) -> float:
    x = 1 / (antennas - 1)
    if rvq:
        level = -math.log1p(-level)
        if bits < 60:
            return (-math.expm1(-level * 2.0**-bits)) ** x
    return math.exp((math.log(level) - bits * math.log(2.0)) * x)


@helper
def quantize(
    h: np.ndarray,
    gain: float,
    u: np.ndarray,
    antennas: int,
    bits: float,
    rvq: bool,
    generator: np.ndarray,
) -> float:
    """Overwrite ``u`` with the direction of ``h`` quantized to ``bits``, and return the error."""
    level, state = uniform(load(generator))
    error = _error_quantile(level, bits, antennas, rvq)
    along = 0j
    for i in range(antennas):
        real, imag, state = normal_pair(state)
        u[i] = complex(real, imag)
        along += h[i].conjugate() * u[i]
    store(state, generator)
    across = 0.0
    for i in range(antennas):
        u[i] -= h[i] * along * (1 / gain)
        across += u[i].real ** 2 + u[i].imag ** 2
    # Taking the phase from the draw makes the result independent of h's own common phase.
    keep = along * math.sqrt((1 - error) / (gain * (along.real**2 + along.imag**2)))
    stray = math.sqrt(error / across)
    for i in range(antennas):
        u[i] = keep * h[i] + stray * u[i]
    return error


@kernel
def _tabulate(
    bits: np.ndarray, levels: np.ndarray, antennas: int, rvq: bool, out: np.ndarray
) -> None:
    for i in range(len(bits)):
        if levels[i] == _MEAN:
            out[i] = mean_error(bits[i], antennas, rvq)
        else:
            out[i] = _error_quantile(levels[i], bits[i], antennas, rvq)


def error_quantiles(scenario: Scenario, bits: ArrayLike, levels: ArrayLike) -> np.ndarray:
    """The error ε that ``bits`` stay below with probability ``levels``; the two broadcast."""
    sizes, probabilities = np.broadcast_arrays(np.asarray(bits, float), np.asarray(levels, float))
    out = np.empty(sizes.size)
    rvq = scenario.quantizer == "rvq"
    _tabulate(sizes.flatten(), probabilities.flatten(), scenario.antennas, rvq, out)
    return out.reshape(sizes.shape)


def mean_errors(scenario: Scenario, bits: ArrayLike) -> np.ndarray:
    """``E[ε | B]`` for each of ``bits``, which need not be whole."""
    return error_quantiles(scenario, bits, _MEAN)
