"""The packets that wait at a receiver's own transmitter, and what their waiting costs."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from fb_gym import checks

MAX_PACKETS = 10**6
"""The largest burst and buffer. A float32 observation still counts that many exactly."""

MAX_COST = 1e30
"""As for the bit price: a sum of such costs is still a finite float."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The queue of ``FeedbackControlQueue-v0``. Frozen, hashable and checked when it is made.

    Attributes:
        arrival: the chance that a burst of packets comes in a slot, from 0 to 1.
        burst: the packets in a burst.
        buffer: the most packets that can wait. Those beyond it are dropped.
        holding_cost: the cost of one packet left waiting for one slot.
        drop_cost: the cost of one dropped packet.
        sinr_db: the ratio of signal to interference and noise at which a packet gets through.
        snr_db: the mean ratio of the receiver's own signal to noise.

    Examples:
        >>> Traffic(arrival=0.25, burst=2).load
        0.5
    """

    arrival: float = 0.08
    burst: int = 5
    buffer: int = 30
    holding_cost: float = 0.01
    drop_cost: float = 1.0
    sinr_db: float = 15.0
    snr_db: float = 30.0

    def __new__(cls, *args: Any, **settings: Any) -> Self:
        checks.known("traffic setting", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checked = {
            "arrival": checks.real("arrival", self.arrival, 0, 1),
            "burst": checks.integer("burst", self.burst, 1, MAX_PACKETS),
            "buffer": checks.integer("buffer", self.buffer, 1, MAX_PACKETS),
            "holding_cost": checks.real("holding_cost", self.holding_cost, 0, MAX_COST),
            "drop_cost": checks.real("drop_cost", self.drop_cost, 0, MAX_COST),
            "sinr_db": checks.real("sinr_db", self.sinr_db, -100, 200),
            "snr_db": checks.real("snr_db", self.snr_db, -100, 200),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def load(self) -> float:
        """The packets that come in a slot, on average. At most one can leave."""
        return self.arrival * self.burst

    @property
    def sinr(self) -> float:
        """``sinr_db`` as a ratio of powers."""
        return float(10 ** (self.sinr_db / 10))

    @property
    def noise(self) -> float:
        """The power of the noise, where the receiver's own signal has a mean power of 1."""
        return float(10 ** (-self.snr_db / 10))


def check_traffic(traffic: object) -> Traffic:
    """``traffic`` as a ``Traffic``. ``None`` gives the defaults.

    A mapping of its fields will do, because that is what an ``EnvSpec``'s JSON makes of it.
    """
    if traffic is None:
        return Traffic()
    if isinstance(traffic, Mapping):
        return Traffic(**traffic)
    if not isinstance(traffic, Traffic):
        checks.refuse("traffic", traffic, "an fb_gym.Traffic, or a dict of its fields")
    return traffic
