"""Receivers that may share one feedback channel, and what each of them can know of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fb_gym.channel.stages import Stage
from fb_gym.feedback import transport
from fb_gym.scenario import Scenario
from fb_gym.simulation import slot
from fb_gym.simulation.links import Links

AccessPolicy = Callable[..., Any]
"""``policy(g, delta)``, or ``policy(g, delta, outcome, place)`` with the last two (batch, 1)."""

SHARED_STATE = ("outcome", "place")
"""What a receiver knows beyond (g, δ) where reports can collide, by its names in ``Medium``."""


class Medium(Links):
    """``batch`` receivers, of which each run of K = ``users`` in a row is one network.

    By default there is one user more than a receiver has links.

    With ``collisions``, all of a slot's reports are lost if two receivers of a network send.
    ``report`` is a rival scheme's stage, which takes the place of the scenario's coding.

    Attributes:
        outcome: of each receiver's last attempt: 1 if a report arrived, −1 if none did, and 0
            before the first.
        place: the coming slot's place in a round of K, counted from the receiver's own turn.
            Receiver k has its turn, place 0, in the slots k, k + K, and so on.
    """

    def __init__(
        self,
        scenario: Scenario,
        batch: int,
        collisions: bool = True,
        report: Stage | None = None,
        users: int | None = None,
    ) -> None:
        self.collisions, self._report = collisions, report
        self.users = users or scenario.links + 1
        self.outcome, self.place = np.zeros((2, batch, 1), np.int64)
        super().__init__(scenario, batch)

    def _stages(self) -> list[Stage]:
        medium = [transport.collisions(self.scenario, self.users)] if self.collisions else []
        return slot.stages(self.scenario, medium, self._report)

    def reset(
        self,
        receivers: np.ndarray | None = None,
        slots: np.ndarray | None = None,
        streams: np.ndarray | None = None,
    ) -> np.ndarray:
        """The receivers of a network keep one clock, so reset all of them or none."""
        rows = np.arange(self.batch) if receivers is None else receivers
        self.outcome[rows], self.place[rows, 0] = 0, -rows % self.users
        return super().reset(receivers, slots, streams)

    def step(self) -> None:
        super().step()
        if self.collisions:
            sent = self.bits.any(axis=1)
            self.outcome[sent, 0] = 2 * self.arrived[sent].any(axis=1) - 1
            self.place[...] = (self.place + 1) % self.users
