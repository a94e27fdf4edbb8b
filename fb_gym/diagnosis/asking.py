"""Asking an agent what it does in chosen states, through whatever wrappers its env has."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fb_gym.adapters import critics, forms
from fb_gym.adapters.values import as_numbers, check_finite
from fb_gym.channel import draws
from fb_gym.evaluation.agents import Entry
from fb_gym.evaluation.rollouts import Rollout
from fb_gym.simulation.links import State


class Asker:
    """Starts runs of one slot on the env of ``entry``, which has to be ``isolated`` meanwhile.

    Attributes:
        interface: what the agent meets of the env.
    """

    def __init__(self, entry: Entry) -> None:
        self._stack, self._rng = entry.stack, np.random.default_rng(0)
        self.interface = entry.stack.interface(entry.task, entry.pair.deterministic, [])
        self._shown: Any = None
        actor = forms.in_env(entry.pair.agent, self.interface, self._rng)

        def act(observations: Any, memory: Any, rng: np.random.Generator) -> tuple[Any, Any]:
            self._shown = copy.copy(observations)
            return actor.act(observations, memory, rng)

        self._actor = replace(actor, act=act)

    def ask(self, states: State, reader: critics.Reader | None = None) -> np.ndarray:
        """The agent's bits in ``states``, (n, links), or what ``reader`` makes of them, (n, ·)."""
        stack, count, answers = self._stack, len(states["gain"]), []
        streams = np.zeros((stack.batch, stack.scenario.links), np.int64)
        for first in range(0, count, stack.batch):
            rows = np.arange(first, first + stack.batch) % count
            state = {name: part[rows] for name, part in states.items()}
            stack.start_runs(draws.keys(self._rng, stack.batch), streams, None, state)
            bits = Rollout(self._actor, self._rng, stack, None, None).record(1)["bits"][0]
            answers.append(bits if reader is None else by_row(reader(self._shown), stack.batch))
        return np.concatenate(answers)[:count]


def by_row(answer: Any, rows: int) -> np.ndarray:
    """A critic's ``answer`` for so many states, as finite numbers (rows, ·)."""
    numbers = as_numbers(answer)
    check_finite("the critic's values", numbers)
    if rows > 1 and numbers.shape[:1] != (rows,):
        raise ValueError(f"a critic must answer for each of {rows} states, got {numbers.shape}")
    return numbers.reshape(rows, -1).astype(float)
