"""One run of an agent in its own env, read as if it were a policy played on a batch of links."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.envs.task import Task
from fb_gym.evaluation.forms import actor
from fb_gym.evaluation.pairs import Pair, steps
from fb_gym.evaluation.stacks import Stack
from fb_gym.scenario import Scenario
from fb_gym.simulation.playing import Player, Record

_IDLE_STEPS = 10_000  # without a slot, after which the steps are taken not to reach a core
_LONGEST_STRIDE = 256  # steps between two drains of the taps, which may be in other processes
# A swapped env is looked for in each of a run's first episodes, and then in each stride.
_WATCHED_EPISODES = 8

Slot = tuple[np.ndarray, np.ndarray, np.ndarray]
"""One slot's gains, errors and bits, each (receivers, links)."""


def begin(
    stack: Stack,
    task: Task,
    source: np.random.Generator,
    first_run: int = 0,
    first_streams: Any = 0,
) -> np.ndarray | None:
    """Give the borrowed ``stack`` new channels, and return each receiver's context, if any.

    Args:
        stack, task: the env, and what it has been borrowed for.
        source: settles the channels.
        first_run: the number of the first receiver's run. The contexts are dealt out in turn.
        first_streams: (receivers,), on a recording the stream of each receiver's first link.
    """
    scenario, contexts = task.scenario, None
    streams = np.broadcast_to(first_streams, stack.batch)[:, None] + np.arange(scenario.links)
    if task.contexts:
        contexts = (first_run + np.arange(stack.batch)) % len(task.contexts)
    stack.tap(draws.keys(source, stack.batch), streams % fading_of(scenario).streams, contexts)
    return contexts


class Run(Player):
    """Steps ``pair`` on the channels that ``begin`` has given ``stack``, whose ``contexts`` it got.

    The cores need not keep step, as when their episodes end at different times. Each one's slots
    wait here until the others have caught up.
    """

    def __init__(self, pair: Pair, stack: Stack, contexts: np.ndarray | None, seed: int) -> None:
        self._stack, self._contexts = stack, contexts
        self._steps = steps(actor(pair, stack), pair.env, seed)
        self._waiting: list[Record] = [{} for _ in stack.rows]
        self._episodes = 0
        self.links: Any = SimpleNamespace(bits=np.zeros((stack.batch, stack.scenario.links)))

    def record(self, slots: int) -> Record:
        """The next ``slots`` of every receiver, as arrays (slots, receivers, links)."""
        idle = 0
        while (ready := self._ready()) < slots:
            stride = min(slots - ready, _LONGEST_STRIDE)
            self._step(stride)
            idle = idle + stride if self._ready() == ready else 0
            if idle > _IDLE_STEPS:
                raise ValueError(
                    "the env's steps do not reach the fb-gym env found beneath it, so the agent's "
                    "true cost is unknown; does a wrapper replace that env, or step another?"
                )
        record = {
            name: np.concatenate([core[name][:slots] for core in self._waiting], axis=1)
            for name in self._waiting[0]
        }
        self._waiting = [{k: v[slots:] for k, v in core.items()} for core in self._waiting]
        if self._contexts is not None:
            record["context"] = np.broadcast_to(self._contexts, record["gain"].shape[:2])
        return record

    def _ready(self) -> int:
        """The slots that every core has waiting."""
        return min(len(core.get("gain", ())) for core in self._waiting)

    def _step(self, count: int) -> None:
        """Take ``count`` steps, and add the slots that they played to those waiting."""
        for _ in range(count):
            if next(self._steps):
                self._episodes += 1
                if self._episodes <= _WATCHED_EPISODES:
                    self._stack.check_unswapped()
        if self._episodes > _WATCHED_EPISODES:
            self._stack.check_unswapped()
        for waiting, played in zip(self._waiting, self._stack.drain(), strict=True):
            for name, new in played.items():
                old = waiting.get(name, ())
                waiting[name] = np.concatenate([old, new]) if len(old) else new


def slots_of(record: Record) -> Iterator[Slot]:
    """The slots of ``record``, one at a time."""
    return zip(record["gain"], record["error"], record["bits"], strict=True)


class Replayed(Player):
    """Shows ``settle`` the ``slots`` that an agent has played, as if it were playing them."""

    def __init__(self, scenario: Scenario, receivers: int, slots: Iterator[Slot]) -> None:
        self._slots = slots
        bits = np.zeros((receivers, scenario.links))
        self.links: Any = SimpleNamespace(scenario=scenario, bits=bits)

    def play(self) -> tuple[np.ndarray, np.ndarray]:
        gain, error, self.links.bits = next(self._slots)
        return gain, error
