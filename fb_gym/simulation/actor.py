"""The one kind of agent that scoring plays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym import checks


@dataclass(frozen=True)
class Actor:
    """An agent that says how it is called, so that scoring has nothing to guess.

    The scorer holds its memory and its randomness, and looks at nothing inside it. So one seed
    gives the same figures every time. Put a torch module in eval mode yourself.

    Args:
        act: ``act(observations, memory, rng) -> (actions, memory)``. The observations and the
            actions are the env's, with a leading axis over its n copies, where a single env has
            n = 1. ``memory`` is any value, and comes back in the next call. ``rng`` is a NumPy
            generator.
        start: ``start(n) -> memory``, called whenever all n episodes start together. Without it,
            the memory starts as ``None``.

    Examples:
        Count the slots since the last report, and send after 10 of them, or by chance:

        >>> from fb_gym import evaluate_agent
        >>> def act(observations, waited, rng):
        ...     sends = (waited >= 9) | (rng.random(len(waited)) < 0.01)
        ...     return 14 * sends, np.where(sends, 0, waited + 1)
        >>> actor = Actor(act, start=np.zeros)
        >>> round(evaluate_agent(actor, "FeedbackControlBlind-v0", effort=0.2).rate, 1)
        2.9
    """

    act: Callable[[Any, Any, np.random.Generator], tuple[Any, Any]]
    start: Callable[[int], Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.act):
            allowed = "a function act(observations, memory, rng) -> (actions, memory)"
            checks.refuse("act", self.act, allowed)
        if self.start is not None and not callable(self.start):
            checks.refuse("start", self.start, "a function start(n) -> memory, or None")

    def _memory_at(self, starts: np.ndarray, memory: Any = None) -> Any:
        """The memory to go on with when the episodes that ``starts`` (n,) marks have begun."""
        if not starts.all():
            return memory
        return self.start(len(starts)) if self.start else None
