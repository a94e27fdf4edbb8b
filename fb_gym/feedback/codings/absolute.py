"""The paper's report: the quantized direction, which replaces what the transmitter held."""

import numpy as np
from scipy import sparse, special

from fb_gym.channel.stages import Stage
from fb_gym.feedback.codings.coding import Coding, ErrorKernel
from fb_gym.feedback.quantizers.quantizer import quantizer_of

LEVELS = special.expit(np.linspace(-12, 8, 48))
WEIGHTS = LEVELS * (1 - LEVELS) / (LEVELS * (1 - LEVELS)).sum()
"""A quadrature over the quantiles of an error, which reaches far into its lucky tail."""


class Absolute(Coding):
    starts_afresh = uses_quantizer = True

    @property
    def why_not_markov(self) -> str | None:
        if quantizer_of(self.scenario).by_law:
            return None
        return "this quantizer's errors are not fresh, isotropic draws from a known law"

    def stage(self) -> Stage:
        return quantizer_of(self.scenario).stage()

    def error_kernel(self, sizes: np.ndarray, errors: np.ndarray) -> ErrorKernel:
        quantizer = quantizer_of(self.scenario)
        after = quantizer.error_quantiles(sizes[:, None], LEVELS)
        after *= (quantizer.mean_errors(sizes) / (after @ WEIGHTS))[:, None]
        chances = sparse.kron(sparse.eye_array(len(sizes)), WEIGHTS[None], "csr")
        return ErrorKernel(np.ones(1), after.ravel(), sparse.csr_array(chances))
