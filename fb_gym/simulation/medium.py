"""Receivers that may share one feedback channel, and what each of them can know of it."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from fb_gym.channel.stages import Stage
from fb_gym.feedback import transport
from fb_gym.scenario import Scenario
from fb_gym.simulation import slot
from fb_gym.simulation.links import Links
from fb_gym.simulation.policies import Policy, reset_policy

AccessPolicy = Callable[..., Any]
"""``policy(g, delta)``, or ``policy(g, delta, outcome, place)`` with the last two (batch, 1)."""


class Medium(Links):
    """``batch`` receivers, of which each run of K = links + 1 in a row is one network.

    With ``collisions``, all of a slot's reports are lost if two receivers of a network send.
    ``report`` is a rival scheme's stage, which takes the place of the scenario's coding.

    Attributes:
        outcome: of each receiver's last attempt: 1 if a report arrived, −1 if none did, and 0
            before the first.
        place: the coming slot's place in a round of K, counted from the receiver's own turn.
            Receiver k has its turn, place 0, in the slots k, k + K, and so on.
    """

    def __init__(
        self, scenario: Scenario, batch: int, collisions: bool = True, report: Stage | None = None
    ) -> None:
        self.collisions, self.users, self._report = collisions, scenario.links + 1, report
        self.outcome, self.place = np.zeros((2, batch, 1), np.int64)
        super().__init__(scenario, batch)

    def _stages(self) -> list[Stage]:
        medium = [transport.collisions(self.scenario)] if self.collisions else []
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


def is_aware(policy: AccessPolicy) -> bool:
    """Whether ``policy`` needs the outcome and the place."""
    try:
        inspect.signature(policy).bind(None, None)
    except TypeError:
        return callable(policy)
    except ValueError:  # a compiled function may have no signature
        pass
    return False


def check_collisions(medium: Medium) -> Medium:
    if not medium.collisions:
        raise ValueError("a policy(g, delta, outcome, place) needs collisions=True")
    return medium


class Informed:
    """An aware policy as a plain one, for ``simulate``, whose ``world`` has to be this one's."""

    def __init__(self, policy: AccessPolicy, world: Callable[[Scenario, int], Medium]) -> None:
        self._policy, self._world = policy, world

    def world(self, scenario: Scenario, batch: int) -> Medium:
        self._medium = check_collisions(self._world(scenario, batch))
        return self._medium

    def reset(self) -> None:
        reset_policy(self._policy)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> Any:
        return self._policy(g, delta, self._medium.outcome.copy(), self._medium.place.copy())


def informed(
    policy: AccessPolicy, world: Callable[[Scenario, int], Medium] = Medium
) -> tuple[Policy, Callable[[Scenario, int], Medium]]:
    """The policy and the ``world`` that let ``simulate`` play either kind of policy."""
    if not is_aware(policy):
        return policy, world
    plain = Informed(policy, world)
    return plain, plain.world
