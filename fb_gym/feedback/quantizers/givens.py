"""The compressed beamforming report of IEEE 802.11ac and ax, for one column: Givens angles.

The vector is turned so that its last entry is real and not negative. The report has the phase φ of
each other entry, and ``ψ_l = atan2(|s_l|, ‖s_1 … s_(l−1)‖)`` for l = 2 … L. Both are quantized
evenly, φ over the circle and ψ over a quarter of it, with two bits fewer.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fb_gym import checks
from fb_gym.doubts import Doubt
from fb_gym.model_interfaces.quantizer import Quantizer
from fb_gym.scenario import Scenario
from fb_gym.terminal import option

PAIR_BITS = (6, 10, 12, 16)
"""For a φ and a ψ: (4, 2) and (6, 4) for one user, and (7, 5) and (9, 7) for several."""

# The subcarriers that a frame reports at each of these bandwidths, by standard and grouping.
_BANDWIDTHS_MHZ = (20, 40, 80, 160)
_REPORTED = {
    "ac": {1: (52, 108, 234, 468), 2: (30, 58, 122, 244), 4: (16, 30, 62, 124)},
    "ax": {4: (64, 122, 250, 500), 16: (20, 32, 64, 128)},
}
_FRAME_BYTES = {"ac": 34, "ax": 36}  # of a single-user frame, besides its angles
_MOST_ANTENNAS, _WIDEST_GROUPING = 8, 16
_SAME_WIDTH = 0.1  # a capture's 56 tones, with the pilots, are as good as a frame's 52


class Givens(Quantizer):
    """``"802.11"``: the angles of each subband, without grouping or a frame around them."""

    repeatable = True

    def sizes(self, scenario: Scenario) -> list[int]:
        return [(scenario.antennas - 1) * bits for bits in PAIR_BITS]

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        return rebuild(*indices(s, bits), bits)


@dataclass(frozen=True)
class Wifi(Quantizer):
    """The beamforming report of 802.11ac or ax. Its sizes count a single user's frame around it.

    The scenario's subbands are taken to span the bandwidth. If they are more than the frame
    reports, evenly spread ones are sent and each other subband uses the nearest. If they are fewer,
    each stands for several subcarriers. The sizes are the standard's either way, but leakage is
    summed over the subbands, so a warning gives the bit price that makes up for that.

    The two larger sizes are not the whole frame. They are for several users, whose frame has a
    further SNR for some subcarriers, which is not counted. Nor are the preamble and the sounding.
    A frame that the standard lacks gets a warning: one for over 8 antennas, or with angles of
    (7, 5) bits at ax's grouping of 16.

    Attributes:
        bandwidth_mhz: 20, 40, 80 or 160.
        grouping: one subcarrier in this many is reported: 1, 2 or 4 in ac, and 4 or 16 in ax.
        standard: ``"ac"`` or ``"ax"``.

    Examples:
        >>> from fb_gym import Scenario, models
        >>> link = Scenario(antennas=3, subbands=108, quantizer=models.Wifi(bandwidth_mhz=40))
        >>> [bits // 8 for bits in link.bits]
        [0, 196, 304, 358, 466]
    """

    bandwidth_mhz: int = 20
    grouping: int = 1
    standard: str = "ac"

    whole_band = repeatable = True

    def __post_init__(self) -> None:
        groupings = _REPORTED[checks.choice("standard", self.standard, _REPORTED)]
        if self.bandwidth_mhz not in _BANDWIDTHS_MHZ:
            checks.refuse("bandwidth_mhz", self.bandwidth_mhz, f"one of {_BANDWIDTHS_MHZ}")
        if self.grouping not in tuple(groupings):
            allowed = f"one of {tuple(groupings)} in 802.11{self.standard}"
            checks.refuse("grouping", self.grouping, allowed)

    @property
    def subcarriers(self) -> int:
        """How many a frame reports."""
        return _REPORTED[self.standard][self.grouping][_BANDWIDTHS_MHZ.index(self.bandwidth_mhz)]

    def sizes(self, scenario: Scenario) -> list[int]:
        return list(self._frames(scenario.antennas))

    def quantize(self, s: np.ndarray, bits: int) -> np.ndarray:
        _, subbands, antennas = s.shape
        sent = np.linspace(0, subbands - 1, min(subbands, self.subcarriers)).round().astype(int)
        nearest = np.searchsorted((sent[1:] + sent[:-1]) / 2, np.arange(subbands))
        each = self._frames(antennas)[bits]
        u = rebuild(*indices(s[:, sent].reshape(-1, antennas), each), each)
        return u.reshape(len(s), len(sent), antennas)[:, nearest]

    def _doubts(self, scenario: Scenario) -> Iterator[Doubt]:
        """Why a result with these frames on ``scenario`` may mislead."""
        standard, subbands = f"802.11{self.standard}", scenario.subbands
        if scenario.antennas > _MOST_ANTENNAS:
            yield Doubt(
                "not-standard",
                f"{standard} has no frame for over {_MOST_ANTENNAS} antennas, so the sizes for "
                f"{scenario.antennas} only extend the standard's formula",
            )
        _, _, coarse_for_several, _ = self._frames(scenario.antennas)
        if self.grouping == _WIDEST_GROUPING and coarse_for_several in scenario.bits:
            others = tuple(size for size in scenario.bits if size != coarse_for_several)
            yield Doubt(
                "not-standard",
                f"{standard} has no frame with angles of (7, 5) bits at a grouping of "
                f"{self.grouping}, so reports of {coarse_for_several} bits are outside the "
                f"standard; {option('bits', others)} leaves them out",
            )
        if not math.isclose(subbands, self.subcarriers, rel_tol=_SAME_WIDTH):
            yield Doubt(
                "frame-width",
                f"a report pays for a frame of {self.subcarriers} subcarriers, but leakage is "
                f"summed over {subbands} subband(s), so costs and the rule that is best at a bit "
                f"price depend on that number; {subbands / self.subcarriers:.3g} times the price "
                f"picks the rule that {self.subcarriers} subbands would. A rule's SGCS, rate and "
                "throughput, and the best rule under a budget, are not affected",
            )

    def _frames(self, antennas: int) -> dict[int, int]:
        """The bits of one subcarrier's angles, by the bits of the whole frame."""
        angles = [(antennas - 1) * bits for bits in PAIR_BITS]
        head = _FRAME_BYTES[self.standard]
        return {8 * (head + math.ceil(self.subcarriers * bits / 8)): bits for bits in angles}


def indices(s: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The integers that ``bits`` send for φ and for ψ of the vectors ``s`` (n, L): (n, L − 1)."""
    levels = _phase_levels(bits, s.shape[1] - 1)
    phi = np.angle(s[:, :-1]) - np.angle(s[:, -1:])
    psi = np.arctan2(abs(s[:, 1:]), np.sqrt(np.cumsum(abs(s[:, :-1]) ** 2, axis=1)))
    first, second = np.floor(np.array([phi, psi]) * (levels / (2 * np.pi))).astype(np.int64)
    return first % levels, np.minimum(second, levels // 4 - 1)


def rebuild(first: np.ndarray, second: np.ndarray, bits: int) -> np.ndarray:
    """The unit vectors (n, L) that the integers of ``indices`` stand for."""
    phi, psi = (np.array([first, second]) + 0.5) * (2 * np.pi / _phase_levels(bits, first.shape[1]))
    u = np.ones((len(phi), phi.shape[1] + 1), complex)
    u[:, 1:] = np.sin(psi)
    u[:, :-1] *= np.cumprod(np.cos(psi)[:, ::-1], axis=1)[:, ::-1] * np.exp(1j * phi)
    return u


def _phase_levels(bits: int, pairs: int) -> int:
    """How many levels φ has. It takes one bit more than half of its pair's."""
    return int(2 ** (bits // pairs // 2 + 1))
