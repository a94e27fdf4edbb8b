"""The questions that every quantizer answers. Given ``quantize``, the answers are measured."""

import functools
import pkgutil
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fb_gym.channel import draws
from fb_gym.channel.stages import ARRIVED, Batch, Stage
from fb_gym.scenario import OWN_QUANTIZER, QUANTIZERS, Scenario

_SAMPLES = 4096


@dataclass(frozen=True)
class Quantizer:
    scenario: Scenario

    isotropic: ClassVar[bool] = False
    """Whether each report's error is a fresh draw from a known law, in a random direction.

    Its stage then writes g·ε to ``LEAKAGE`` and g·E[ε] to ``COST``, or g·δ to both if none arrived.
    """

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        """The unit vectors (n, L) that the transmitter gets for the unit vectors ``s``."""
        raise NotImplementedError

    def stage(self) -> Stage:
        """It sets ``u`` from the estimate wherever a report has arrived."""
        return Stage(self._report)

    def mean_errors(self, bits: ArrayLike) -> np.ndarray:
        """``E[ε | B]`` on an isotropic channel, for each of ``bits``."""
        return np.vectorize(lambda size: self._errors(size).mean(), [float])(bits)

    def error_quantiles(self, bits: ArrayLike, levels: ArrayLike) -> np.ndarray:
        """The error ε that ``bits`` stay below with probability ``levels``; the two broadcast."""
        pick = np.vectorize(lambda size, level: self._errors(size)[int(level * _SAMPLES)], [float])
        return pick(bits, levels)

    def _report(self, batch: Batch) -> None:
        arrived = batch.table[ARRIVED]
        for size in set(arrived[arrived > 0].tolist()):
            if size not in self.scenario.bits:
                raise ValueError(f"this quantizer has only bits={self.scenario.bits}, not {size:g}")
            rows = np.flatnonzero(arrived == size)
            batch.u[rows] = self.quantize(unit(batch.estimate[rows]), int(size))

    def _errors(self, bits: float) -> np.ndarray:
        alone = Scenario(antennas=self.scenario.antennas, quantizer=self.scenario.quantizer)
        return _measured_errors(replace(self, scenario=alone), int(bits))


def unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


@functools.lru_cache(maxsize=256)
def _measured_errors(quantizer: Quantizer, bits: int) -> np.ndarray:
    shape = (2, _SAMPLES, quantizer.scenario.antennas, 2)
    s, u = unit(draws.generator(0, draws.Purpose.CODEBOOK).normal(size=shape) @ [1, 1j])
    if bits:
        # In parts, because a codebook's search takes memory for every vector and codeword.
        u = np.vstack([quantizer.quantize(part.copy(), bits) for part in np.split(s, 16)])
    return np.sort(np.maximum(1 - abs(np.vecdot(s, u)) ** 2, 1e-16))


def quantizer_of(scenario: Scenario) -> Quantizer:
    home = QUANTIZERS.get(scenario.quantizer, OWN_QUANTIZER)
    return pkgutil.resolve_name(home)(scenario)
