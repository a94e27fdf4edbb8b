"""Stable-Baselines3's ``VecEnv`` over a Gymnasium vector env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from fb_gym import checks


class SB3VecEnv(VecEnv):
    """Lets any SB3 algorithm train on a Gymnasium vector env.

    SB3 expects an env to reset in the step that ends it, so make ``env`` with
    ``gym.make_vec(..., autoreset_mode="SameStep")``. Gymnasium's looped envs, which
    ``vectorization_mode="sync"`` or ``"async"`` gives, take that as
    ``vector_kwargs={"autoreset_mode": "SameStep"}``.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import A2C
        >>> env = SB3VecEnv(gym.make_vec("FeedbackControl-v0", 8, autoreset_mode="SameStep"))
        >>> A2C("MlpPolicy", env).learn(80).num_timesteps
        80
    """

    def __init__(self, env: VectorEnv) -> None:
        # In Gymnasium 1.1, looped envs of one id share their metadata, so ask the env itself first.
        stated = getattr(env, "metadata", {}).get("autoreset_mode")
        mode = getattr(getattr(env, "unwrapped", env), "autoreset_mode", stated)
        if mode is not AutoresetMode.SAME_STEP:
            allowed = f"'SameStep' for SB3: use {_how_to_make(env)}"
            checks.refuse("the vector env's autoreset_mode", mode, allowed)
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        # SB3 seeds env i with seed + i, which would make neighbouring runs share channels.
        observations, _ = self.env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        infos, dones = _by_env(info, self.num_envs), terminated | truncated
        for row in np.flatnonzero(dones):
            # SB3 wants the info of the step that ended, where Gymnasium puts that of the reset.
            infos[row] |= infos[row].pop("final_info", {})
            infos[row]["terminal_observation"] = info["final_obs"][row]
            infos[row]["TimeLimit.truncated"] = bool(truncated[row] and not terminated[row])
        # A fresh array, because SB3 adds the bootstrapped value to it in place.
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() or [None] * self.num_envs  # type: ignore[return-value]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        holder = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        return [getattr(holder, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_everyone(indices)
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._check_everyone(indices)
        return [self.get_attr(method_name, 0)[0](*args, **kwargs)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _check_everyone(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            checks.refuse("indices", indices, "None, because the envs are one object")


def _how_to_make(env: VectorEnv) -> str:
    """A call that makes this kind of vector env reset in the same step."""
    for mode, kind in ("sync", SyncVectorEnv), ("async", AsyncVectorEnv):
        if isinstance(getattr(env, "unwrapped", env), kind):
            return (
                f"gym.make_vec(..., vectorization_mode='{mode}', "
                "vector_kwargs={'autoreset_mode': 'SameStep'}), or "
                f"{kind.__name__}(..., autoreset_mode='SameStep')"
            )
    return "gym.make_vec(..., autoreset_mode='SameStep')"


def _by_env(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """A vector env's ``info`` as a dict for each env, with the entries that its masks mark."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for name, values in info.items():
        if name.startswith("_") or name == "final_obs":
            continue
        if isinstance(values, dict):
            values = _by_env(values, count)
        elif not isinstance(values, np.ndarray) or values.shape[:1] != (count,):
            values = [values] * count
        elif values.ndim == 1:
            values = values.tolist()
        mask = info.get(f"_{name}")
        for row in range(count) if mask is None else np.flatnonzero(mask).tolist():
            infos[row][name] = values[row]
    return infos
