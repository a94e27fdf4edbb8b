"""Wrappers that put each slot's regret in ``info``."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym.envs.effects import Effect, EffectWrapper, VectorEffectWrapper
from fb_gym.envs.task import Task
from fb_gym.solvers.continuous.optimum import why_no_optimum
from fb_gym.solvers.queue import why_no_queue_optimum
from fb_gym.solvers.yardsticks import Yardstick, yardstick


def _yardstick(task: Task) -> Yardstick:
    """The yardstick of ``task``, solved. Raises ``ValueError`` if it has no regret."""
    if task.traffic is not None:
        reasons = [why_no_queue_optimum(task.scenario, task.traffic)]
    else:
        reasons = [why_no_optimum(each) for each in task.contexts or [task.scenario]]
    if reason := next(filter(None, reasons), None):
        raise ValueError(reason)
    best = yardstick(task.scenario, task.budget, contexts=task.contexts, traffic=task.traffic)
    for doubt in best.doubts:
        warnings.warn(doubt, stacklevel=4)
    return best


class _Judging(Effect):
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

    Its mean under a policy is that policy's cost minus the optimum. With contexts, that is the
    optimum of the episode's own. With a budget, bits have the price at which the optimum spends it.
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
        super().__init__(env, _Judging(env))


class VectorRecordRegret(VectorEffectWrapper):
    """``RecordRegret`` for the native vector envs. ``info["_regret"]`` marks the real slots.

    Examples:
        >>> envs = VectorRecordRegret(gym.make_vec("fb_gym:FeedbackControl-v0", 3))
        >>> _ = envs.reset(seed=0)
        >>> envs.step([0, 7, 14])[4]["regret"].shape
        (3,)
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, _Judging(env))
