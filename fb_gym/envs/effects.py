"""One way to write a wrapper: its effect on a batch, which serves single and vector envs alike."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from fb_gym.envs import interface
from fb_gym.envs.interface import Info, Step

Rows = np.ndarray | slice


class Effect:
    """What a wrapper does to ``env``, which is a single env or a native vector env.

    Observations and actions come as ``env`` has them, so with a leading axis only for a vector
    env. As it stands this class changes nothing, and a subclass overrides what it needs.

    Attributes:
        scenario: that of the fb-gym env beneath.
        batch: the number of envs, which is 1 for a single env.
        observation_space, action_space: those of one env. A subclass replaces what it changes.
    """

    remembers = False
    """Whether observations pass through ``start``, ``record`` and ``shown``."""
    measures: tuple[str, ...] = ()
    """The keys that ``measure`` adds to the info."""

    def __init__(self, env: Any) -> None:
        self.scenario = interface.scenario_of(env)
        vector = isinstance(env, VectorEnv)
        self.batch = env.num_envs if vector else 1
        self.observation_space = env.single_observation_space if vector else env.observation_space
        self.action_space = env.single_action_space if vector else env.action_space

    def act(self, actions: Any) -> Any:
        """Called before each step. Returns the actions for the env beneath."""
        return actions

    def measure(self) -> dict[str, np.ndarray]:
        """Called after each step. Returns floats (batch,) for each of ``measures``."""
        return {}

    def start(self, observations: np.ndarray, rows: Rows = slice(None)) -> None:
        """The envs of ``rows`` begin an episode, with their part of ``observations``."""

    def record(self, observations: np.ndarray, info: Info) -> None:
        """Every env has played a slot, which led to ``observations``."""

    def shown(self) -> np.ndarray:
        """The wrapper's observations, as a new array with a row for each env."""
        raise NotImplementedError


class EffectWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A single env under an ``effect``. ``arguments`` are the wrapper's own, for the env's spec."""

    def __init__(self, env: gym.Env[Any, Any], effect: Effect, **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self._effect = effect
        self.observation_space, self.action_space = effect.observation_space, effect.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        effect = self._effect
        observation, info = self.env.reset(seed=seed, options=options)
        if effect.remembers:
            effect.start(observation)
            observation = effect.shown()[0]
        return observation, info | dict.fromkeys(effect.measures, 0.0)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Info]:
        effect = self._effect
        observation, reward, terminated, truncated, info = self.env.step(effect.act(action))
        for name, values in effect.measure().items():
            info[name] = float(values[0])
        if effect.remembers:
            effect.record(observation, info)
            observation = effect.shown()[0]
        return observation, reward, terminated, truncated, info


class VectorEffectWrapper(VectorWrapper):
    """A native vector env under an ``effect``, in any autoreset mode."""

    def __init__(self, env: VectorEnv, effect: Effect) -> None:
        super().__init__(env)
        self._effect = effect
        if effect.observation_space is not env.single_observation_space:
            self.single_observation_space = effect.observation_space
            self.observation_space = batch_space(effect.observation_space, env.num_envs)
        if effect.action_space is not env.single_action_space:
            self.single_action_space = effect.action_space
            self.action_space = batch_space(effect.action_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        effect = self._effect
        observations, info = self.env.reset(seed=seed, options=options)
        for name in effect.measures:
            info[name], info[f"_{name}"] = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        if effect.remembers:
            effect.start(observations, (options or {}).get("reset_mask", slice(None)))
            observations = effect.shown()
        return observations, info

    def step(self, actions: Any) -> Step:
        effect = self._effect
        observations, rewards, terminated, truncated, info = self.env.step(effect.act(actions))
        for name, values in effect.measure().items():
            for each in (info, info["final_info"]) if "final_info" in info else (info,):
                # The mask of the bits marks the envs that have played a slot.
                each[name], each[f"_{name}"] = values * each["_bits"], each["_bits"].copy()
        if effect.remembers:
            observations = self._follow(observations, truncated, info)
        return observations, rewards, terminated, truncated, info

    def _follow(self, observations: np.ndarray, truncated: np.ndarray, info: Info) -> np.ndarray:
        """Take the effect through a step, and through the resets that came with it."""
        effect = self._effect
        same_step = self.metadata["autoreset_mode"].value == "SameStep"
        restarted = truncated if same_step else ~info["_bits"]
        # Under same-step, an episode's last observation is in the info.
        finished = np.flatnonzero(restarted & same_step)
        reached = observations.copy()
        for row in finished:
            reached[row] = info["final_obs"][row]
        effect.record(reached, info)
        if restarted.any():
            finals = effect.shown()
            for row in finished:
                info["final_obs"][row] = finals[row]
            effect.start(observations, restarted)
        return effect.shown()
