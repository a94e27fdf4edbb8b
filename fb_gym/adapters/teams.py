"""A policy of its own for each receiver of a network, as one ``Actor``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.adapters import forms
from fb_gym.doubts import Doubt
from fb_gym.scenario import Scenario
from fb_gym.simulation.actor import Actor


def agent_names(users: int) -> list[str]:
    """What PettingZoo calls the receivers of a network."""
    return [f"receiver_{user}" for user in range(users)]


@dataclass(frozen=True)
class Team:
    """The ``members`` of a network, in the order of its receivers."""

    members: Sequence[Any]

    def on_links(self, scenario: Scenario, known: Sequence[str], warnings: list[Doubt]) -> Actor:
        """As ``forms.on_links``. Each member is shown the rows of its own receivers.

        One that stands in several places is still called once a slot, since it may keep a clock.
        """
        distinct = {id(member): member for member in self.members}.values()
        actors = [forms.on_links(member, scenario, known, warnings) for member in distinct]
        places = np.array([[member is each for each in self.members] for member in distinct])

        def rows(batch: int) -> np.ndarray:
            return np.tile(places, batch // len(self.members))

        def start(batch: int) -> list[Any]:
            pairs = zip(actors, rows(batch), strict=True)
            return [actor._memory_at(own[own]) for actor, own in pairs]

        def act(links: Any, memories: list[Any], rng: np.random.Generator) -> tuple[Any, Any]:
            bits = np.empty(links.gain.shape)
            names = "gain", "error", "observation", "estimate", "u", *known
            for n, own in enumerate(rows(links.batch)):
                shown = {name: getattr(links, name)[own] for name in names}
                part = SimpleNamespace(batch=int(own.sum()), **shown)
                bits[own], memories[n] = actors[n].act(part, memories[n], rng)
            return bits, memories

        return Actor(act, start)


def team_or_shared(given: Any, users: int) -> Any:
    """A list of policies, or a dict of them by the agents' names, as a ``Team``; else ``given``."""
    if not isinstance(given, Mapping | list | tuple) or callable(given):
        return given
    names = agent_names(users)
    if isinstance(given, Mapping) and given.keys() == set(names):
        return Team([given[name] for name in names])
    if isinstance(given, Mapping) or len(given) != users:
        allowed = f"one policy for all, a list of {users}, or a dict with one for each of {names}"
        checks.refuse("policy", given, allowed)
    return Team(given)
