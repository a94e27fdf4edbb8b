"""Policies for episodes that each have one of several contexts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import Policy, observed, reset_policy


@dataclass(frozen=True, eq=False)
class ByContext:
    """Plays, for each receiver, the one of ``policies`` that its context numbers."""

    policies: Sequence[Policy]

    def reset(self) -> None:
        for policy in self.policies:
            reset_policy(policy)

    def __call__(self, g: np.ndarray, delta: np.ndarray, context: np.ndarray) -> np.ndarray:
        """Bits (batch, links), from ``g`` and ``delta`` of that shape and ``context`` (batch,)."""
        g, delta = observed(g, delta, None)
        context = np.reshape(context, len(g))
        bits = np.zeros(g.shape, np.int64)
        for index, policy in enumerate(self.policies):
            rows = context == index
            bits[rows] = policy(g[rows], delta[rows])
        return bits


@dataclass(eq=False)
class InferringContext:
    """Plays the policy of the context whose gain moves as fast as the one that it has seen.

    Whatever the actions, ``2(√g' − √g)²`` has a mean near the innovation ``1 − ρ²``. Nothing that
    it sees tells contexts apart that differ in their price alone. Call ``reset`` for new episodes.
    """

    shown: Policy | ByContext
    innovations: np.ndarray
    """Of each context."""
    _last_root: np.ndarray | None = field(default=None, init=False, repr=False)
    _moved: np.ndarray | float = field(default=0.0, init=False, repr=False)
    _steps: int = field(default=0, init=False, repr=False)

    @classmethod
    def among(cls, contexts: Sequence[Scenario], shown: Policy | ByContext) -> Self:
        return cls(shown, np.array([fading_of(context).innovation for context in contexts]))

    def reset(self) -> None:
        self._last_root, self._moved, self._steps = None, 0.0, 0
        reset_policy(self.shown)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, None)
        root, seen = np.sqrt(g), np.full(len(g), np.median(self.innovations))
        if self._last_root is not None:
            self._moved = self._moved + 2 * ((root - self._last_root) ** 2).mean(axis=1)
            self._steps += 1
            seen = np.asarray(self._moved / self._steps)
        self._last_root = root
        tiny = np.finfo(float).tiny
        distances = np.abs(np.log(seen[:, None] + tiny) - np.log(self.innovations + tiny))
        return self.shown(g, delta, distances.argmin(axis=1))  # type: ignore[call-arg]
