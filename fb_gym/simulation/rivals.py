"""The feedback schemes that the paper compares its controller with."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.bases import orthonormal
from fb_gym.channel.stages import Batch, Nothing, Stage
from fb_gym.feedback.quantizers.running import unit
from fb_gym.scenario import MAX_BITS

MAX_CODEBOOK_BITS = 12


@dataclass(frozen=True)
class SimpleFeedback:
    """``bits`` on every link in every slot, or a tuple with a size for each link.

    It is a policy, and the sizes need not be whole.
    """

    bits: float | tuple[float, ...]
    real_valued: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for size in self.bits if isinstance(self.bits, tuple) else [self.bits]:
            checks.real("bits", size, 0, MAX_BITS)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        return np.full(np.shape(g), self.bits, float)


@dataclass(frozen=True)
class PerfectCSIT:
    """The transmitters know every direction exactly, and no bits are counted."""

    bits: ClassVar[int] = 0

    def stage(self, antennas: int) -> Stage:
        def track(batch: Batch, parameters: Nothing, state: Nothing) -> None:
            by_link = batch.h.reshape(len(batch.links.gain), -1, antennas)
            batch.u[...] = orthonormal(by_link).reshape(batch.u.shape)

        return Stage(track)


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

    def stage(self, antennas: int) -> Stage:
        from scipy.stats import unitary_group

        # Every run gets the same codebook, so that a searched step carries over.
        source = draws.generator(0, draws.Purpose.CODEBOOK)
        codebook = unitary_group.rvs(antennas, 2**self.bits, random_state=source)
        keep, step = (1 - self.step**2) ** 0.5, self.step
        moves = keep * np.eye(antennas) + step * codebook
        # xᴴ·M·u for every M at once is one product with the outer product of x and u.
        flat_moves = moves.reshape(len(moves), -1).T.astype(np.complex64)
        flat_codebook = codebook.reshape(len(moves), -1).T.astype(np.complex64)

        def outer(x: np.ndarray, u: np.ndarray) -> np.ndarray:
            products = x.conj()[..., :, None] * u[..., None, :]
            return products.reshape(-1, antennas**2).astype(np.complex64)

        def track(batch: Batch, parameters: Nothing, state: Nothing) -> None:
            rows = batch.vectors.arrived > 0
            h, u = batch.estimate[rows], batch.u[rows]
            checks.fits_in_memory(
                "differential feedback", 32 * u.size * (len(moves) / antennas + antennas)
            )
            aligned = outer(h, u) @ flat_moves
            lengths = 1 + np.float32(2 * keep * step) * (outer(u, u) @ flat_codebook).real
            best = ((aligned.real**2 + aligned.imag**2) / lengths).argmax(axis=1)
            moved = np.einsum("...ij,...j->...i", moves[best], u)
            batch.u[rows] = unit(moved)

        return Stage(track)
