"""The feedback schemes that the paper compares its controller with."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.scenario import MAX_BITS
from fb_gym.simulation.network import Tracker

MAX_CODEBOOK_BITS = 12


@dataclass(frozen=True)
class SimpleFeedback:
    """``bits`` on every link in every slot. It is a policy, and ``bits`` need not be whole."""

    bits: float
    real_valued: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.real("bits", self.bits, 0, MAX_BITS)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        return np.full(np.shape(g), float(self.bits))


@dataclass(frozen=True)
class PerfectCSIT:
    """The transmitters know every direction exactly, and no bits are counted."""

    def tracker(self, antennas: int, seed: int) -> Tracker:
        def track(h: np.ndarray, u: np.ndarray) -> float:
            u[...] = h / np.linalg.norm(h, axis=-1, keepdims=True)
            return 0.0

        return track


@dataclass(frozen=True)
class DifferentialFeedback:
    """Each slot, ``u`` becomes the best of ``(√(1−ν²)·I + ν·Λ)·u``, normalised.

    Λ runs over a codebook of ``2**bits`` random unitary matrices, and ν is ``step``.
    """

    bits: int
    step: float

    def __post_init__(self) -> None:
        checks.integer("bits", self.bits, 1, MAX_CODEBOOK_BITS)
        checks.real("step", self.step, 0, 1, open=True)

    def tracker(self, antennas: int, seed: int) -> Tracker:
        from scipy.stats import unitary_group

        source = draws.generator(seed, draws.Purpose.CODEBOOK)
        codebook = unitary_group.rvs(antennas, 2**self.bits, random_state=source)
        keep, step = (1 - self.step**2) ** 0.5, self.step
        moves = keep * np.eye(antennas) + step * codebook
        # xᴴ·M·u for every M at once is one product with the outer product of x and u.
        flat_moves = moves.reshape(len(moves), -1).T.astype(np.complex64)
        flat_codebook = codebook.reshape(len(moves), -1).T.astype(np.complex64)

        def outer(x: np.ndarray, u: np.ndarray) -> np.ndarray:
            products = x.conj()[..., :, None] * u[..., None, :]
            return products.reshape(-1, antennas**2).astype(np.complex64)

        def track(h: np.ndarray, u: np.ndarray) -> float:
            checks.fits_in_memory(
                "differential feedback", 32 * u.size * (len(moves) / antennas + antennas)
            )
            aligned = outer(h, u) @ flat_moves
            lengths = 1 + np.float32(2 * keep * step) * (outer(u, u) @ flat_codebook).real
            best = ((aligned.real**2 + aligned.imag**2) / lengths).argmax(axis=1)
            moved = np.einsum("...ij,...j->...i", moves[best.reshape(u.shape[:-1])], u)
            u[...] = moved / np.linalg.norm(moved, axis=-1, keepdims=True)
            return float(self.bits)

        return track
