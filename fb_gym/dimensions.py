"""How many complex dimensions a link's power is spread over.

A link is an N × L matrix, and the transmitter holds N orthonormal rows. The power within their span
is **aligned**, and the rest is **leaked**. The paper's link, with N = 1, has 1 and L − 1.
"""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fb_gym.scenario import Scenario


@dataclass(frozen=True)
class Dimensions:
    """The dimensions of one subband's ``aligned`` and ``leaked`` power.

    Under Gaussian fading of unit power, each is also that power's mean without any CSI. A report
    has to fix the leaked ones, so its error halves with every so many bits.

    Attributes:
        ball_bits: the size at which the ideal quantizer's cell is a ball of chordal radius 1. Its
            law is not known for a larger ball.

    Examples:
        >>> Dimensions.of(antennas=4, receive_antennas=1), Dimensions.of(4, 2).leaked
        (Dimensions(aligned=1, leaked=3, ball_bits=0.0), 4)
    """

    aligned: int
    leaked: int
    ball_bits: float

    @staticmethod
    @functools.cache
    def of(antennas: int, receive_antennas: int) -> "Dimensions":
        leaked = receive_antennas * (antennas - receive_antennas)
        rank = min(receive_antennas, antennas - receive_antennas)
        # A ball of squared chordal radius x ≤ 1 holds the share x^leaked / balls of all subspaces.
        ratios = (math.perm(antennas - i, antennas - rank) for i in range(1, rank + 1))
        balls = math.factorial(leaked) // math.prod(ratios)
        return Dimensions(receive_antennas**2, leaked, math.log2(balls))

    @property
    def total(self) -> int:
        """Those of the gain."""
        return self.aligned + self.leaked

    @property
    def blind_error(self) -> float:
        """The mean error of a transmitter that knows nothing."""
        return self.leaked / self.total


def dimensions_of(scenario: "Scenario") -> Dimensions:
    """The dimensions of the scenario's links."""
    return Dimensions.of(scenario.antennas, scenario.receive_antennas)
