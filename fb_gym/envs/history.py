"""Wrappers that add each link's recent past to the observation."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym import checks
from fb_gym.envs import interface
from fb_gym.envs.effects import Effect, EffectWrapper, Rows, VectorEffectWrapper
from fb_gym.envs.interface import Info
from fb_gym.scenario import Scenario, most_spent
from fb_gym.simulation.history import Memory


def history_space(scenario: Scenario, length: int, space: gym.spaces.Box) -> gym.spaces.Box:
    """``space`` with a memory of ``length`` after each link's part."""
    low, high = (bound.reshape(scenario.links, -1) for bound in (space.low, space.high))
    counts = np.tile([interface.NO_LIMIT, most_spent(scenario)], (scenario.links, 1))
    memory = np.hstack([counts, np.tile(high[:, :2], length)])
    low, high = np.hstack([low, 0 * memory]), np.hstack([high, memory])
    return gym.spaces.Box(low.ravel().astype(np.float32), high.ravel().astype(np.float32))


class _Remembering(Effect):
    remembers = True

    def __init__(self, env: Any, length: int) -> None:
        super().__init__(env)
        view, links = env.unwrapped._view, self.scenario.links
        if not view.shows_state or self.observation_space != view.space(env.unwrapped._task):
            allowed = "an fb-gym env that shows (g, δ), whose observations no wrapper has changed"
            checks.refuse("env", env, allowed)
        self._memory = Memory(self.batch, links, length)
        # Each link's part of the latest observation, which starts with its g and δ.
        self._latest = np.zeros((self.batch, links, self.observation_space.shape[0] // links))
        self.observation_space = history_space(self.scenario, length, self.observation_space)

    def start(self, observations: np.ndarray, rows: Rows = slice(None)) -> None:
        self._latest[rows] = observations.reshape(self._latest.shape)[rows]
        self._memory.start(self._latest[..., 0], self._latest[..., 1], rows)

    def record(self, observations: np.ndarray, info: Info) -> None:
        sent = np.reshape(info["bits"], self._latest.shape[:2])
        self._memory.record(self._latest[..., 0], self._latest[..., 1], sent)
        self._latest[...] = observations.reshape(self._latest.shape)

    def shown(self) -> np.ndarray:
        both = np.concatenate([self._latest, self._memory.values], axis=-1, dtype=np.float32)
        return both.reshape(self.batch, -1)


class History(EffectWrapper):
    """Adds memory, which helps where (g, δ) is not Markov: Clarke fading, traces, hidden contexts.

    Each link's ``[g, δ]`` becomes ``[g, δ, slots since feedback, last bits, g₋₁, δ₋₁, …]``. Where
    the env also shows a context or a queue, that keeps its place after δ.

    Args:
        env: an fb-gym env that shows (g, δ), with no wrapper that changes observations.
        length: the number of earlier pairs, from 1 to 32.

    Examples:
        >>> env = History(gym.make("fb_gym:FeedbackControl-v0"), length=1)
        >>> _ = env.reset(seed=0), env.step(14)
        >>> env.step(0)[0][2:4].tolist()  # 28 bits, two slots ago
        [2.0, 28.0]
    """

    def __init__(self, env: gym.Env[np.ndarray, Any], length: int = 2) -> None:
        super().__init__(env, _Remembering(env, length), length=length)


class VectorHistory(VectorEffectWrapper):
    """``History`` for the native vector envs.

    Examples:
        >>> VectorHistory(gym.make_vec("fb_gym:FeedbackControl-v0", 3)).reset(seed=0)[0].shape
        (3, 8)
    """

    def __init__(self, env: VectorEnv, length: int = 2) -> None:
        super().__init__(env, _Remembering(env, length))
