"""Stepping an actor in its own env, and recording what the links beneath that env do."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym.evaluation.stacks import WrapperStack
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.playing import Record

_IDLE_STEPS = 10_000  # without a slot, after which the steps are taken not to reach a base env
_LONGEST_STRIDE = 256  # steps between two looks at the base envs, which may be in other processes
# A swapped env is looked for in each of a run's first episodes, and then in each stride.
_WATCHED_EPISODES = 8

_RESET = ("observation", "info")
_STEP = ("observation", "reward", "terminated", "truncated", "info")
_SB3_STEP = ("observations", "rewards", "dones", "infos")


class Rollout:
    """One run of every receiver of ``stack``, on the channels that ``start_runs`` has given it.

    The base envs need not keep step, as when their episodes end at different times. Each one's
    slots wait here until the others have caught up.

    Args:
        actor, rng: the agent, and the generator that it draws from.
        stack: the env.
        contexts: each receiver's, if the task has any.
        seed: for the env's reset.
    """

    def __init__(
        self,
        actor: Actor,
        rng: np.random.Generator,
        stack: WrapperStack,
        contexts: np.ndarray | None,
        seed: int | None,
    ) -> None:
        self._stack, self._contexts = stack, contexts
        self._steps = _steps(actor, rng, stack.env, seed)
        self._waiting: list[Record] = [{} for _ in stack.rows]
        self._episodes = 0
        self.size = stack.batch * stack.scenario.links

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
            name: np.concatenate([own[name][:slots] for own in self._waiting], axis=1)
            for name in self._waiting[0]
        }
        self._waiting = [{k: v[slots:] for k, v in own.items()} for own in self._waiting]
        if self._contexts is not None:
            record["context"] = np.broadcast_to(self._contexts, record["gain"].shape[:2])
        return record

    def skip(self, slots: int) -> None:
        """Play ``slots``, in pieces that are small enough to hold in memory."""
        for first in range(0, slots, _LONGEST_STRIDE):
            self.record(min(_LONGEST_STRIDE, slots - first))

    def _ready(self) -> int:
        """The slots that every base env has waiting."""
        return min(len(own.get("gain", ())) for own in self._waiting)

    def _step(self, count: int) -> None:
        """Take ``count`` steps, and add the slots that they played to those waiting."""
        for _ in range(count):
            if next(self._steps):
                self._episodes += 1
                if self._episodes <= _WATCHED_EPISODES:
                    self._stack.check_unswapped()
        if self._episodes > _WATCHED_EPISODES:
            self._stack.check_unswapped()
        for waiting, played in zip(self._waiting, self._stack.collect(), strict=True):
            for name, new in played.items():
                old = waiting.get(name, ())
                waiting[name] = np.concatenate([old, new]) if len(old) else new


def reset(env: Any, seed: int | None) -> Any:
    """Reset any kind of env, and return its observation."""
    if isinstance(env, gym.Env | VectorEnv):
        return _checked("reset", env.reset(seed=seed), _RESET)[0]
    if seed is not None:
        env.seed(seed)
    return env.reset()


def _steps(actor: Actor, rng: np.random.Generator, env: Any, seed: int | None) -> Iterator[bool]:
    """Reset ``env``, then let ``actor`` take one step for each item, through every episode.

    An item says whether an episode has just begun.
    """
    step, observations = _stepper(env), reset(env, seed)
    memory = actor._memory_at(np.ones(1 if isinstance(env, gym.Env) else env.num_envs, bool))
    while True:
        actions, memory = actor.act(observations, memory, rng)
        observations, starts = step(actions)
        if begun := bool(starts.any()):
            memory = actor._memory_at(starts, memory)
        yield begun


def _stepper(env: Any) -> Callable[[Any], tuple[Any, np.ndarray]]:
    """``step(action) -> (observation, starts)``, which resets whatever ``env`` does not."""

    def single(action: Any) -> tuple[Any, np.ndarray]:
        observation, _, terminated, truncated, _ = _checked("step", env.step(action), _STEP)
        if terminated or truncated:
            return env.reset()[0], np.ones(1, bool)
        return observation, np.zeros(1, bool)

    def stable_baselines(action: Any) -> tuple[Any, np.ndarray]:
        observation, _, dones, _ = _checked("step", env.step(np.asarray(action)), _SB3_STEP)
        return observation, dones

    if not isinstance(env, VectorEnv):
        return single if isinstance(env, gym.Env) else stable_baselines
    mode, ended_before = _autoreset_mode(env), np.zeros(env.num_envs, bool)

    def vector(action: Any) -> tuple[Any, np.ndarray]:
        nonlocal ended_before
        observation, _, terminations, truncations, _ = _checked("step", env.step(action), _STEP)
        ended = np.logical_or(terminations, truncations)
        if mode == "NextStep":
            starts, ended_before = ended_before, ended
            return observation, starts
        if mode == "Disabled" and ended.any():
            observation, _ = env.reset(options={"reset_mask": ended.copy()})
        return observation, ended

    return vector


def _checked(method: str, result: Any, names: tuple[str, ...]) -> Any:
    """What the env's ``method`` returned, if that has the usual form."""
    several = isinstance(result, tuple | list)
    if not several or len(result) != len(names):
        raise ValueError(
            f"the env's {method} returns {len(result) if several else 1} value(s), and scoring "
            f"needs the usual ({', '.join(names)}); pass the env beneath the wrapper that changes "
            "that, since no reward or cost is read"
        )
    return result


def _autoreset_mode(env: VectorEnv) -> str:
    """The mode by name, because Gymnasium 1.0 has no ``AutoresetMode``, and only next-step."""
    declared = env.metadata.get("autoreset_mode", "NextStep")
    mode = getattr(env.unwrapped, "autoreset_mode", declared)
    return str(getattr(mode, "value", mode))
