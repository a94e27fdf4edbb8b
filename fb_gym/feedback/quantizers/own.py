"""A user's own ``quantize(s, bits) -> u``, such as a codebook or a learned compressor."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fb_gym.channel.stages import Stage
from fb_gym.feedback.quantizers.quantizer import Quantizer, unit
from fb_gym.scenario import quantizer_name
from fb_gym.user_code import import_function

_LENGTH_TOLERANCE = 1e-2  # a network in half precision misses unit length by about 1e-3


class Own(Quantizer):
    @functools.cached_property
    def _function(self) -> Callable[[np.ndarray, int], Any]:
        given = self.scenario.quantizer
        return import_function(given) if isinstance(given, str) else given

    def stage(self) -> Stage:
        # A function that cannot be found, or fails its checks, is refused before the first slot.
        for size in self.scenario.bits:
            if size:
                ramp = np.arange(1, self.scenario.antennas + 1)
                self.quantize(unit(np.exp(1j * np.outer([1, 2], ramp)) * ramp), size)
        return super().stage()

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        u = np.asarray(self._function(s, bits))
        if u.dtype.kind not in "iufc" or u.shape != s.shape:
            fault = f"{u.dtype} of shape {u.shape}"
        elif not np.isfinite(u).all():
            fault = "a NaN or infinite value"
        elif abs((lengths := np.linalg.norm(u, axis=1)) - 1).max() > _LENGTH_TOLERANCE:
            fault = f"a vector of length {lengths[abs(lengths - 1).argmax()]:.4g}"
        else:
            return unit(u.astype(complex))
        raise ValueError(
            f"the quantizer {quantizer_name(self.scenario.quantizer)} must return unit vectors of "
            f"the shape of s, {s.shape}, but for {bits} bits it returned {fault}"
        )
