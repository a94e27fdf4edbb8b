"""Policies to log and to evaluate: any policy with exploration, and departures from the optimum."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks
from fb_gym.adapters.chances import RandomPolicy, draw
from fb_gym.adapters.forms import chances_of
from fb_gym.scenario import Scenario, check_scenario, usable_bits
from fb_gym.simulation.policies import has_memory, observed, reset_policy
from fb_gym.solvers.yardsticks import yardstick
from fb_gym.traffic import Traffic, check_traffic


class Departure(NamedTuple):
    """How a policy departs from the optimum.

    Attributes:
        lateness: it reports when the error is so many times the optimum's threshold.
        size: its reports are this share of the optimum's, or the nearest on offer.
        chance: that of taking any action in its place.
    """

    lateness: float = 1.0
    size: float = 1.0
    chance: float = 0.0


_BEHAVIOURS = {
    "random": Departure(chance=1),
    "poor": Departure(lateness=4, size=0.5, chance=0.3),
    "medium": Departure(lateness=2, size=0.75, chance=0.05),
    "expert": Departure(chance=0.002),
}

BEHAVIOURS = tuple(_BEHAVIOURS)
"""The names that ``behaviour`` and ``collect`` take, from the worst to the best."""


@dataclass(frozen=True, eq=False)
class Exploring(RandomPolicy):
    """Follows ``policy``, except that with the ``chance`` each link takes any of the actions."""

    policy: Any
    chance: float
    scenario: Scenario | None = None
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), repr=False)
    _chances: dict[bool, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def history(self) -> int | None:
        """0 if it remembers nothing."""
        return None if has_memory(self.policy) else 0

    def reset(self) -> None:
        reset_policy(self.policy)

    def on(self, scenario: Scenario) -> Self:
        return replace(self, scenario=scenario)

    def probabilities(
        self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike | None = None
    ) -> np.ndarray:
        """The chance of each action, on a new last axis after those of ``g`` (..., links)."""
        gain, error = observed(g, delta, None)
        queued, links = queue is not None, self.scenario.links if self.scenario else gain.shape[-1]
        if queued not in self._chances:
            self._chances[queued] = chances_of(self.policy, self.scenario or Scenario(), queued)
        state = {"queue": np.reshape(np.asarray(queue, np.int64), (-1, 1))} if queued else {}
        own = self._chances[queued](gain.reshape(-1, links), error.reshape(-1, links), state)
        mixed = (1 - self.chance) * own + self.chance / own.shape[-1]
        return np.asarray(mixed.reshape(*gain.shape, own.shape[-1]))

    def __call__(
        self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike | None = None
    ) -> np.ndarray:
        actions = draw(self.probabilities(g, delta, queue), self._rng)
        return np.take((self.scenario or Scenario).bits, actions)


@dataclass(frozen=True, eq=False)
class _Departing:
    """The ``optimum`` with the lateness and size of a ``departure``. All ``sizes`` exceed 0."""

    optimum: Any
    departure: Departure
    sizes: np.ndarray

    def __call__(self, g: np.ndarray, delta: np.ndarray, queue: Any = None) -> np.ndarray:
        seen = np.minimum(delta / self.departure.lateness, 1)
        bits = self.optimum(g, seen) if queue is None else self.optimum(g, seen, queue)
        nearest = np.searchsorted(
            (self.sizes[1:] + self.sizes[:-1]) / 2, self.departure.size * bits
        )
        return np.asarray(self.sizes[nearest] * (bits > 0))


def exploring(policy: Any, chance: float, scenario: Scenario | None = None) -> Exploring:
    """``policy``, except that with the ``chance`` each link takes any action, all equally likely.

    Args:
        policy: a ``policy(g, delta) -> bits``, or a random one with ``probabilities``.
        chance: from 0 to 1.
        scenario: has the sizes on offer when you call the result yourself; by default they are
            ``Scenario()``'s. Whatever scores, logs or solves it uses its own scenario's.

    Returns:
        A policy with ``probabilities(g, delta)``.

    Examples:
        >>> chances = exploring(lambda g, delta: 28 * (g * delta > 0.06), 0.1).probabilities(4, 0.5)
        >>> chances[0, [0, 14]].round(5).tolist()
        [0.00625, 0.90625]
    """
    if not (callable(policy) or hasattr(policy, "probabilities")):
        checks.refuse("policy", policy, "a callable policy(g, delta) -> bits")
    scenario = None if scenario is None else check_scenario(scenario)
    return Exploring(policy, checks.real("chance", chance, 0, 1), scenario)


def behaviour(name: str, scenario: Scenario, traffic: Traffic | None = None) -> Exploring:
    """One of the ``BEHAVIOURS``. Each gives every action a chance in every state.

    Raises:
        ValueError: for any but ``"random"``, if the task has no known optimum to depart from.

    Examples:
        >>> behaviour("expert", Scenario()).probabilities([[4.0]], [[0.001]]).max().round(3).item()
        0.998
    """
    traffic = None if traffic is None else check_traffic(traffic)
    departure = _BEHAVIOURS[checks.choice("behaviour", name, BEHAVIOURS)]
    return departing(departure, check_scenario(scenario), traffic)


def departing(departure: Departure, scenario: Scenario, traffic: Traffic | None) -> Exploring:
    """The task's optimum after a ``departure``."""
    if departure.chance == 1 or len(usable_bits(scenario)) == 1:
        return Exploring(_silent, departure.chance, scenario)
    best = yardstick(scenario, traffic=traffic)
    if best.why_no_regret:
        cause = checks.without_advice(best.why_no_regret)
        raise ValueError(f"this behaviour departs from the optimum, and {cause}; use exploring")
    policy = _Departing(best.policy, departure, usable_bits(scenario)[1:])
    return Exploring(policy, departure.chance, scenario)


def _silent(g: np.ndarray, delta: np.ndarray) -> int:
    return 0
