"""The paper's two quantizers, which are drawn from the law of their error ε given B bits.

With x = 1/(L − 1):

- sphere-cap: ``Pr(ε ≤ τ) = 2^B τ^(L−1)``, so ``E[ε] = (L−1)/L · 2^(−Bx)``;
- RVQ: ``Pr(ε > τ) = (1 − τ^(L−1))^N`` with ``N = 2^B``, so ``E[ε] = N·Beta(N, 1 + x)``.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from fb_gym.channel.draws import load, normal_pair, store, uniform
from fb_gym.channel.jit import helper, kernel
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario

_MEAN = -1.0  # in place of a quantile's level, it asks for the mean
_EXACT_BITS = 16  # of RVQ, above which its mean comes from an expansion
_ENDLESS_BITS = 60  # of RVQ, from which 1 − e^−x is x to the last bit


class SphereCap(Quantizer):
    """``"sphere-cap"``: the paper's ideal quantizer, whose cells are equal caps of the sphere."""

    isotropic = exact_errors = any_size = True
    _rvq: ClassVar[bool] = False

    def stage(self, scenario: Scenario) -> Stage:
        return Stage(_step, parameters=_Kind(self._rvq), charges=True)

    def mean_errors(self, antennas: int, bits: np.ndarray) -> np.ndarray:
        return self.error_quantiles(antennas, bits, np.full(bits.shape, _MEAN))

    def error_quantiles(self, antennas: int, bits: np.ndarray, levels: np.ndarray) -> np.ndarray:
        out = np.empty(bits.size)
        _tabulate(bits.flatten(), levels.flatten(), antennas, self._rvq, out)
        return out.reshape(bits.shape)


class RVQ(SphereCap):
    """``"rvq"``: random vector quantization, the best of ``2^B`` codewords drawn afresh."""

    isotropic = exact_errors = any_size = True
    _rvq = True


class _Kind(NamedTuple):
    rvq: bool


@helper
def _mean_error(bits: float, antennas: int, rvq: bool) -> float:
    x = 1 / (antennas - 1)
    if not rvq:
        return math.exp(-bits * x * math.log(2.0)) / (1 + x)
    if bits <= _EXACT_BITS:
        size = 2.0**bits
        return math.exp(math.lgamma(1 + x) + math.lgamma(size + 1) - math.lgamma(size + 1 + x))
    # The log-gammas above cancel for a large codebook. This expansion is exact to O(1/N²).
    return math.gamma(1 + x) * 2.0 ** (-bits * x) * (1 - x * (1 + x) * 2.0 ** (-bits - 1))


@helper
def _error_quantile(level: float, bits: float, antennas: int, rvq: bool) -> float:
    x = 1 / (antennas - 1)
    if rvq:
        level = -math.log1p(-level)
        if bits < _ENDLESS_BITS:
            return (-math.expm1(-level * 2.0**-bits)) ** x
    return math.exp((math.log(level) - bits * math.log(2.0)) * x)


@helper
def _quantize(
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
            out[i] = _mean_error(bits[i], antennas, rvq)
        else:
            out[i] = _error_quantile(levels[i], bits[i], antennas, rvq)


@helper
def _report(batch: Batch, rvq: bool, antennas: int) -> None:
    """As in the paper, the cost takes a report's mean error, and the leakage the one drawn."""
    vectors = batch.vectors
    for n in range(len(batch.u)):
        bits, gain, generator = vectors.arrived[n], vectors.gain[n], batch.report_draws[n]
        realised = expected = vectors.error[n]
        if bits > 0:
            h, u = batch.estimate[n], batch.u[n]
            realised = _quantize(h, gain, u, antennas, bits, rvq, generator)
            expected = _mean_error(bits, antennas, rvq)
        vectors.leakage[n], vectors.cost[n] = gain * realised, gain * expected
        vectors.sgcs[n] = 1 - realised


@Compiled
def _step(batch: Batch, parameters: _Kind, state: Nothing) -> None:
    if batch.u.shape[1] == 4:
        _report(batch, parameters.rvq != 0, 4)
    else:
        _report(batch, parameters.rvq != 0, batch.u.shape[1])
