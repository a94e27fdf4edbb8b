"""Wrappers that put each slot's regret in ``info``."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym.doubts import warn_of
from fb_gym.envs.effects import Effect, EffectWrapper, VectorEffectWrapper
from fb_gym.envs.task import TaskSpec
from fb_gym.solvers.yardsticks import Yardstick


def _yardstick(task: TaskSpec) -> Yardstick:
    """The yardstick of ``task``, solved. Raises ``ValueError`` if it has no regret."""
    best = task.yardstick()
    if best.why_no_regret:
        raise ValueError(best.why_no_regret)
    warn_of(best.doubts, stacklevel=4)
    return best


class _Regret(Effect):
    """Reads the state from under any other wrappers, which may have changed the observation."""

    measures = ("regret",)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._env = env.unwrapped
        self._task = self._env._task
        self._yardstick = _yardstick(self._task)
        self._state: dict[str, np.ndarray] = {}

    def act(self, actions: Any) -> Any:
        task, links = self._env._task, self._env._links
        if task is not self._task:  # scoring may try other contexts
            self._task, self._yardstick = task, _yardstick(task)
        self._state = {"gain": links.gain.copy(), "error": links.error.copy()}
        if task.contexts:
            self._state["context"] = links.context.copy()
        if task.traffic is not None:
            self._state["queue"] = links.queue.copy()
        return actions

    def measure(self) -> dict[str, np.ndarray]:
        record = self._state | {"bits": self._env._links.bits}
        return {"regret": self._yardstick.regret(record).sum(axis=1)}


class RecordRegret(EffectWrapper):
    """Adds ``info["regret"]``: how much the slot's decision adds to the long-run cost.

    Its long-run mean is the ``regret`` of ``evaluate_agent``: the cost above the task's optimum. On
    the blind id that is the best periodic feedback, so single slots can be negative. With contexts
    it is the episode's own. With a budget, bits have the price at which the optimum spends it.
    It comes from the solver, so it is for measuring an agent and not for training one.

    Args:
        env: an fb-gym env, with any wrappers.

    Raises:
        ValueError: if the env's task has no known optimum.

    Examples:
        >>> env = RecordRegret(gym.make("fb_gym:FeedbackControl-v0"))
        >>> _ = env.reset(seed=0)
        >>> env.step(0)[4]["regret"] > 0.1  # the transmitter knew nothing, and was told nothing
        True
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env, _Regret(env))


class VectorRecordRegret(VectorEffectWrapper):
    """``RecordRegret`` for the native vector envs. ``info["_regret"]`` marks the real slots.

    Examples:
        >>> envs = VectorRecordRegret(gym.make_vec("fb_gym:FeedbackControl-v0", 3))
        >>> _ = envs.reset(seed=0)
        >>> envs.step([0, 7, 14])[4]["regret"].shape
        (3,)
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, _Regret(env))
