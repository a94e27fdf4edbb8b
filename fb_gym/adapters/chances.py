"""A policy as the chance that it gives each action, and what those chances depend on.

A random policy declares itself with ``probabilities(g, delta)``, of shape (batch, links, actions).
Any other gives the size that it returns a chance of 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from fb_gym.adapters.values import as_numbers
from fb_gym.channel.fading import fading_of
from fb_gym.channel.jit import kernel
from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import has_memory, reset_policy
from fb_gym.traffic import Traffic

Chances = Callable[[np.ndarray, np.ndarray, Mapping[str, Any]], np.ndarray]
"""``chances(g, delta, state)``, which is called as a ``Decide`` is: (batch, links, actions)."""

_ROUNDING = 1e-4  # of a sum of probabilities, which may have been worked out in single precision
_PROBE = 8, 512  # the slots and the batch on which a policy is tried
_LEAST_ERROR = 1e-4  # of the states tried, which are even in the error's logarithm

_UNDECLARED = (
    "it gives different answers in the same states; a random policy needs a method "
    "probabilities(g, delta) of shape (batch, links, actions), and one with memory a reset()"
)
_MEMORY = "it remembers earlier slots, or has a reset(), so a state alone does not settle its value"
_COUPLED = "its decision on one link depends on the others, so the links' values do not add up"


class RandomPolicy(ABC):
    """A random policy of ours, which has to be told the sizes on offer."""

    @abstractmethod
    def on(self, scenario: Scenario) -> Self:
        """This policy with the actions of ``scenario``."""


def checked_chances(answer: Any, shape: tuple[int, ...]) -> np.ndarray:
    """What a policy's ``probabilities`` returned, as an array of ``shape`` with exact sums."""
    chances = as_numbers(answer).astype(float)
    if chances.shape != shape and (chances.shape, 1) != (shape[::2], shape[1]):
        raise ValueError(
            f"a policy's probabilities must have the shape (batch, links, actions) = {shape}, got "
            f"{chances.shape}; there is one action for each of the scenario's bits"
        )
    chances = chances.reshape(shape)
    sums = chances @ np.ones((shape[-1], 1))
    if not (np.abs(sums - 1) <= _ROUNDING).all():
        worst = sums.flat[np.abs(sums - 1).argmax()]
        raise ValueError(f"a policy's probabilities must sum to 1 over the actions, got {worst:g}")
    if chances.min(initial=0) < 0:
        raise ValueError(f"a policy's probabilities must not be negative, got {chances.min():g}")
    chances /= sums
    return chances


def draw(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An action (...) for each row of ``chances``, (..., actions). None has a chance of 0."""
    rows = np.ascontiguousarray(chances).reshape(-1, chances.shape[-1])
    actions = np.zeros(len(rows), np.int64)
    _draw(rows, rng.random(len(rows)), actions)
    return actions.reshape(chances.shape[:-1])


@kernel
def _draw(chances: np.ndarray, levels: np.ndarray, actions: np.ndarray) -> None:
    for row, level in enumerate(levels):
        total = 0.0
        for action, chance in enumerate(chances[row]):
            if chance > 0 and total <= level:
                actions[row] = action
            total += chance


def why_unknown_chances(
    policy: Any,
    chances: Chances,
    scenario: Scenario,
    traffic: Traffic | None,
    by_state: bool = False,
) -> str | None:
    """The reason that ``chances`` do not say all about ``policy``; else ``None``.

    It is shown the same states in several orders, and each order must give the same answers.

    Args:
        policy, chances: a policy, and its chances.
        scenario, traffic: where it acts.
        by_state: whether each link's chances must also follow from that link's state alone.
    """
    if by_state and has_memory(policy):
        return _MEMORY
    source, shape = np.random.default_rng(0), (*_PROBE, scenario.links)
    gains = fading_of(scenario).gain_quantiles(source.uniform(0.001, 0.999, shape))
    errors = _LEAST_ERROR ** source.random(shape)
    queues = source.integers(traffic.buffer + 1 if traffic else 1, size=shape)
    places = np.arange(gains.size).reshape(shape)

    def answers(order: np.ndarray) -> np.ndarray:
        reset_policy(policy)
        slots = zip(gains.flat[order], errors.flat[order], queues.flat[order], strict=True)
        played = np.array([chances(g, delta, {"queue": queue}) for g, delta, queue in slots])
        return np.asarray(played.reshape(order.size, -1)[order.argsort(axis=None)])

    orders = {_UNDECLARED: places[:, ::-1]}
    if by_state:
        orders[_MEMORY] = places[::-1]
    if by_state and scenario.links > 1:
        orders[_COUPLED] = source.permuted(places, axis=1)
    first = answers(places)
    for reason, order in orders.items():
        if not np.allclose(answers(order), first, atol=_ROUNDING):
            return reason
    return None
