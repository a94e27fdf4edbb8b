"""The time that feedback takes from data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks
from fb_gym.terminal import option

_MOST_SLOTS = 1e9  # that a sounding or a single bit may take, so that a sum of them stays finite


@dataclass(frozen=True)
class Airtime:
    """What a network's reports take of its time. Frozen, hashable and checked when it is made.

    All users share the time, so each loses what all the reports take.

    Attributes:
        sounding: the slots that are lost whenever anyone reports. All who report in one slot share
            that one sounding.
        bits: so many bits of reports, overhead included, take one slot. ``None`` makes them free.

    Examples:
        Three users each send 30 bits, in three slots or all in one:

        >>> airtime = Airtime(sounding=0.3, bits=400)
        >>> airtime.taken([30, 30, 30]).sum().round(3).item(), airtime.taken(90).round(3).item()
        (1.125, 0.525)
    """

    sounding: float = 0.0
    bits: float | None = None

    def __post_init__(self) -> None:
        sounding = checks.real("an airtime's sounding", self.sounding, 0, _MOST_SLOTS)
        object.__setattr__(self, "sounding", sounding)
        if self.bits is not None:
            bits = checks.real("an airtime's bits", self.bits, 1 / _MOST_SLOTS)
            object.__setattr__(self, "bits", bits)

    @classmethod
    def from_units(
        cls, *, slot_ms: float, sounding_us: float = 0.0, feedback_mbps: float | None = None
    ) -> Self:
        """The airtime of a sounding in µs, and of reports that are sent at a rate in Mbit/s.

        Examples:
            >>> Airtime.from_units(slot_ms=0.5, sounding_us=150, feedback_mbps=0.8)
            Airtime(sounding=0.3, bits=400.0)
        """
        slot_us = 1000 * checks.real(option("slot_ms"), slot_ms, 1e-6, 1e9)
        sounding = checks.real(option("sounding_us"), sounding_us, 0) / slot_us
        if feedback_mbps is None:
            return cls(sounding)
        return cls(
            sounding, checks.real(option("feedback_mbps"), feedback_mbps, 0, open=True) * slot_us
        )

    def taken(self, spent: ArrayLike) -> np.ndarray:
        """The time lost to a slot in which the whole network spends ``spent`` bits, in slots."""
        bits = np.asarray(spent, float)
        return np.asarray(self.sounding * (bits > 0) + bits / (self.bits or np.inf))


USUAL_AIRTIME = Airtime(sounding=0.3, bits=400)
"""That of ``compare_throughput``, unless another is given."""


def check_airtime(airtime: object) -> Airtime:
    """``airtime``, if it is one."""
    if not isinstance(airtime, Airtime):
        checks.refuse("airtime", airtime, "an fb_gym.Airtime, such as Airtime(0.3, bits=400)")
    return airtime
