"""A receiver whose own packets wait in a queue, and get through only while the null holds.

After the feedback of a slot, the interferer sends on a random beam in the null space of the
direction that it holds, and the receiver's own signal fades afresh. One packet leaves if the SINR
is high enough. Then a burst may come, and what does not fit in the buffer is dropped. Over several
subbands, each has a beam and a signal of its own, and the SINR is that of their summed powers.

The beam, the signal and the arrivals are all drawn, and the leakage is the simulated one. The
solver's formula for the chance of service is not used here, so that each can check the other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Stage
from fb_gym.scenario import Scenario
from fb_gym.simulation import slot
from fb_gym.simulation.links import Links, State
from fb_gym.traffic import Traffic


class _Parameters(NamedTuple):
    """The fields of ``Traffic``, with powers as ratios, and what the queue needs of the link."""

    arrival: float
    burst: int
    buffer: int
    holding_cost: float
    drop_cost: float
    sinr: float
    noise: float
    bit_price: float
    subbands: int


class _Packets(NamedTuple):
    """A receiver's queue, which is kept in the row of its first subband."""

    generator: np.ndarray
    waiting: np.ndarray
    """The packets in the slot about to be played. The other counts are of the slot just played."""
    seen: np.ndarray
    delivered: np.ndarray
    arrivals: np.ndarray
    dropped: np.ndarray


class QueueLinks(Links):
    """``batch`` receivers, each with one link and a queue of ``traffic``.

    Attributes:
        queue: the packets that wait in the slot about to be played, as integers (batch, 1).
        delivered, dropped: those that left, and that found no room, in the slot just played.
        cost: the price of the bits, and of the packets that were left waiting or dropped.
            ``leakage`` is as ever, but is not charged.
    """

    _BOUND = (*Links._BOUND, "_packets", "queue", "delivered", "dropped")

    def __init__(self, scenario: Scenario, batch: int, traffic: Traffic) -> None:
        self.traffic = traffic
        super().__init__(scenario, batch)

    def reset_to(self, receivers: np.ndarray, state: State) -> np.ndarray:
        slots_left = super().reset_to(receivers, state)
        self.queue[receivers] = state["queue"]
        return slots_left

    def readings(self) -> dict[str, np.ndarray]:
        """The last slot's packets: the ``queue`` that its decision saw, and what changed that."""
        return {
            "queue": self._packets.seen.copy(),
            "delivered": self.delivered.copy(),
            "arrivals": self._packets.arrivals.copy(),
            "dropped": self.dropped.copy(),
        }

    def _stages(self) -> list[Stage]:
        scenario, traffic = self.scenario, self.traffic
        parameters = _Parameters(
            arrival=traffic.arrival,
            burst=traffic.burst,
            buffer=traffic.buffer,
            holding_cost=traffic.holding_cost,
            drop_cost=traffic.drop_cost,
            sinr=traffic.sinr,
            noise=traffic.noise,
            bit_price=scenario.bit_price,
            subbands=scenario.subbands,
        )
        empty = _Packets(np.zeros(draws.WORDS, np.uint64), *np.zeros(5, np.int64))
        return slot.stages(scenario, after_charge=[Stage(_step, _start, parameters, empty)])

    def _bind(self, stages: Sequence[Stage]) -> None:
        super()._bind(stages)
        firsts = slice(None, None, self.scenario.subbands)
        packets = next(state for state in self.states if isinstance(state, _Packets))
        self._packets = _Packets._make(each[firsts, None] for each in packets)
        self.queue = self._packets.waiting
        self.delivered, self.dropped = self._packets.delivered, self._packets.dropped


@helper
def _beam_share(level: float, antennas: int) -> float:
    """The share of the leakage that a random beam brings, from a uniform draw ``level``.

    The leaked part of h is one of the L − 1 directions in which the beam may point. So the share is
    Beta(1, L − 2), and at L = 2 it is everything.
    """
    if antennas == 2:
        return 1.0
    # At the usual size a square root will do, which is much quicker than a power.
    return 1 - (math.sqrt(level) if antennas == 4 else level ** (1 / (antennas - 2)))


@Compiled
def _start(batch: Batch, parameters: _Parameters, packets: _Packets) -> None:
    for n in range(0, len(batch.h), parameters.subbands):
        if batch.fresh[n]:
            draws.fork(batch.report_draws[n], packets.generator[n])
            packets.waiting[n] = 0


@Compiled
def _step(batch: Batch, parameters: _Parameters, packets: _Packets) -> None:
    for link in range(len(batch.links.spent)):
        n = link * parameters.subbands
        # Every slot takes the same draws, so one seed gives every policy the same luck.
        state = draws.load(packets.generator[n])
        signal = disturbance = 0.0
        for vector in range(n, n + parameters.subbands):
            beam, state = draws.uniform(state)
            fade, state = draws.uniform(state)
            interference = _beam_share(beam, batch.h.shape[1]) * batch.vectors.leakage[vector]
            signal += -math.log(fade)  # Rayleigh fading, whose power is Exp(1)
            disturbance += parameters.noise + interference
            batch.vectors.cost[vector] = 0.0
        coin, state = draws.uniform(state)
        draws.store(state, packets.generator[n])

        seen = packets.waiting[n]
        delivered = min(seen, int(signal >= parameters.sinr * disturbance))
        left = seen - delivered
        arrivals = parameters.burst * int(coin < parameters.arrival)
        dropped = max(left + arrivals - parameters.buffer, 0)
        packets.seen[n], packets.waiting[n] = seen, left + arrivals - dropped
        packets.delivered[n], packets.arrivals[n], packets.dropped[n] = delivered, arrivals, dropped
        # A link's cost is the sum of its vectors', so the first takes it all.
        charges = parameters.holding_cost * left + parameters.drop_cost * dropped
        batch.vectors.cost[n] = parameters.bit_price * batch.links.spent[link] + charges
