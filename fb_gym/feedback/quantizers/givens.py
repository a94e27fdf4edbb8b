"""The compressed beamforming report of IEEE 802.11ac and ax, for one column: Givens angles.

The vector is turned so that its last entry is real and not negative. The report has the phase φ of
each other entry, and ``ψ_l = atan2(|s_l|, ‖s_1 … s_(l−1)‖)`` for l = 2 … L. Both are quantized
evenly, φ over the circle and ψ over a quarter of it, with two bits fewer.
"""

import numpy as np

from fb_gym.feedback.quantizers.quantizer import Quantizer


class Givens(Quantizer):
    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        return rebuild(*indices(s, bits), bits)


def indices(s: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The integers that are sent for φ and for ψ, each (n, L − 1)."""
    levels = _phase_levels(bits, s.shape[1] - 1)
    phi = np.angle(s[:, :-1]) - np.angle(s[:, -1:])
    psi = np.arctan2(abs(s[:, 1:]), np.sqrt(np.cumsum(abs(s[:, :-1]) ** 2, axis=1)))
    first, second = np.floor(np.array([phi, psi]) * (levels / (2 * np.pi))).astype(np.int64)
    return first % levels, np.minimum(second, levels // 4 - 1)


def rebuild(first: np.ndarray, second: np.ndarray, bits: int) -> np.ndarray:
    phi, psi = (np.array([first, second]) + 0.5) * (2 * np.pi / _phase_levels(bits, first.shape[1]))
    u = np.ones((len(phi), phi.shape[1] + 1), complex)
    u[:, 1:] = np.sin(psi)
    u[:, :-1] *= np.cumprod(np.cos(psi)[:, ::-1], axis=1)[:, ::-1] * np.exp(1j * phi)
    return u


def _phase_levels(bits: int, pairs: int) -> int:
    return int(2 ** (bits // pairs // 2 + 1))
