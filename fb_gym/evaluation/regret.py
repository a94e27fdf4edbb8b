"""Wrappers that put each slot's regret in ``info``."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from fb_gym.envs.interface import scenario_of
from fb_gym.envs.vector import Step
from fb_gym.solvers.continuous.optimum import optimum


class _Judge:
    """Reads the state from under any other wrappers, which may have changed the observation."""

    def __init__(self, env: Any) -> None:
        self._best = optimum(scenario_of(env))
        self._env = env.unwrapped

    def state(self) -> tuple[np.ndarray, np.ndarray]:
        return self._env._links.gain.copy(), self._env._links.error.copy()

    def regret(self, state: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return np.asarray(self._best.regret(*state, self._env._links.bits).sum(axis=1))


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds ``info["regret"]``: how much the slot's decision adds to the long-run cost.

    Its mean under a policy is that policy's cost minus the optimum. It comes from the solver, so
    it is for measuring an agent and not for training one. Raises ``ValueError`` for a scenario
    without a known optimum.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._judge = _Judge(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        state = self._judge.state()
        observation, reward, terminated, truncated, info = self.env.step(action)
        info["regret"] = float(self._judge.regret(state)[0])
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """``RecordRegret`` for the native vector envs. ``info["_regret"]`` marks the real slots."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._judge = _Judge(env)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        nothing = np.zeros(self.num_envs)
        return observations, info | {"regret": nothing, "_regret": nothing.astype(bool)}

    def step(self, actions: Any) -> Step:
        state = self._judge.state()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        regret = self._judge.regret(state)
        for each in (info, info["final_info"]) if "final_info" in info else (info,):
            each["regret"], each["_regret"] = regret * each["_bits"], each["_bits"].copy()
        return observations, rewards, terminated, truncated, info
