"""Wrappers that add each link's recent past to the observation."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from fb_gym import checks
from fb_gym.envs import interface
from fb_gym.envs.vector import Step
from fb_gym.scenario import Scenario
from fb_gym.simulation.history import Memory


def history_space(scenario: Scenario, length: int) -> gym.spaces.Box:
    pair = interface.observation_space(scenario).high[:2]
    link = np.concatenate(
        [pair, [2.0**62, max(*scenario.bits, 1) + scenario.overhead_bits], np.tile(pair, length)]
    )
    high = np.tile(link, scenario.links).astype(np.float32)
    return gym.spaces.Box(np.zeros_like(high), high, dtype=np.float32)


def _scenario(env: gym.Env[Any, Any] | VectorEnv, space: gym.Space[Any]) -> Scenario:
    scenario = interface.scenario_of(env)
    if space != interface.observation_space(scenario):
        checks.refuse("env", env, "an fb-gym env whose observations no other wrapper has changed")
    return scenario


class _Tracker:
    """Follows a batch of observations and extends them with their memory."""

    def __init__(self, batch: int, links: int, length: int) -> None:
        self._memory = Memory(batch, links, length)
        self._latest = np.zeros((batch, links, 2))

    def start(self, observations: np.ndarray, rows: np.ndarray | slice = slice(None)) -> None:
        self._latest[rows] = observations.reshape(self._latest.shape)[rows]
        self._memory.start(self._latest[..., 0], self._latest[..., 1], rows)

    def record(self, observations: np.ndarray, bits: Any) -> None:
        sent = np.reshape(bits, self._latest.shape[:2])
        self._memory.record(self._latest[..., 0], self._latest[..., 1], sent)
        self._latest[...] = observations.reshape(self._latest.shape)

    def extended(self) -> np.ndarray:
        both = np.concatenate([self._latest, self._memory.values], axis=-1, dtype=np.float32)
        return both.reshape(len(both), -1)


class History(gym.Wrapper[np.ndarray, Any, np.ndarray, Any], gym.utils.RecordConstructorArgs):
    """Adds memory, which helps where (g, δ) is not Markov: Clarke fading and traces.

    Each link's ``[g, δ]`` becomes ``[g, δ, slots since feedback, last bits, g₋₁, δ₋₁, …]``, with
    ``length`` earlier pairs.
    """

    def __init__(self, env: gym.Env[np.ndarray, Any], length: int = 2) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, length=length)
        gym.Wrapper.__init__(self, env)
        scenario = _scenario(env, env.observation_space)
        self._tracker = _Tracker(1, scenario.links, length)
        self.observation_space = history_space(scenario, length)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._tracker.start(observation)
        return self._tracker.extended()[0], info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._tracker.record(observation, info["bits"])
        return self._tracker.extended()[0], reward, terminated, truncated, info


class VectorHistory(VectorWrapper):
    """``History`` for the native vector envs, under any autoreset mode."""

    def __init__(self, env: VectorEnv, length: int = 2) -> None:
        super().__init__(env)
        scenario = _scenario(env, env.single_observation_space)
        self._tracker = _Tracker(env.num_envs, scenario.links, length)
        self.single_observation_space = history_space(scenario, length)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        self._tracker.start(observations, (options or {}).get("reset_mask", slice(None)))
        return self._tracker.extended(), info

    def step(self, actions: Any) -> Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        same_step = self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
        restarted = truncated if same_step else ~info["_bits"]
        finished = np.flatnonzero(restarted & same_step)
        reached = observations.copy()
        for row in finished:
            reached[row] = info["final_obs"][row]
        self._tracker.record(reached, info["bits"])
        if restarted.any():
            finals = self._tracker.extended()
            for row in finished:
                info["final_obs"][row] = finals[row]
            self._tracker.start(observations, restarted)
        return self._tracker.extended(), rewards, terminated, truncated, info
