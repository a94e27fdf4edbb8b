"""Wrappers that give an env continuous actions, for SAC, TD3 and others that take nothing else."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym import checks
from fb_gym.envs import interface
from fb_gym.envs.effects import Effect, EffectWrapper, VectorEffectWrapper


class _Rounding(Effect):
    """Turns numbers from −1 to 1 into indices of sizes."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        discrete = self.action_space
        if discrete != interface.action_space(self.scenario, bool(discrete.shape)):
            checks.refuse("env", env, "an fb-gym env whose actions are still indices into bits")
        self.action_space = gym.spaces.Box(-1, 1, discrete.shape or (1,), np.float32)
        self._indices_shape = env.action_space.shape
        self._box_shape = self._indices_shape + (() if discrete.shape else (1,))
        self._by_size = np.argsort(self.scenario.bits)

    def act(self, actions: Any) -> Any:
        try:
            numbers = np.asarray(actions)
        except ValueError:  # a ragged list
            numbers = np.asarray(None)
        shapes = self._box_shape, self._indices_shape
        if (
            numbers.shape not in shapes
            or numbers.dtype.kind not in "iuf"
            or np.isnan(numbers).any()
        ):
            allowed = f"an array of shape {self._box_shape} of numbers from -1 to 1"
            checks.refuse("action", actions, allowed)
        shares = np.clip(numbers.astype(float), 0, 1).reshape(self._indices_shape)
        return self._by_size[np.ceil(shares * (len(self._by_size) - 1)).astype(np.intp)]


class BoxActions(EffectWrapper):
    """Gives any id a ``Box`` action: a number from −1 to 1 for each link.

    Up to 0, nothing is sent. The sizes above 0 share the rest equally, in rising order. Silence
    has half the range because a good policy is silent in most slots, and because an exploring
    agent that slipped into a small report would wipe out what the transmitter knows. Numbers
    beyond the range count as its ends.

    Args:
        env: an fb-gym env whose actions are indices into its sizes.

    Examples:
        >>> env = BoxActions(gym.make("fb_gym:FeedbackControl-v0"))
        >>> _ = env.reset(seed=0)
        >>> [env.step([number])[4]["bits"] for number in (-1, 0, 0.01, 0.5, 1)]
        [0, 0, 2, 16, 30]
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        super().__init__(env, _Rounding(env))


class VectorBoxActions(VectorEffectWrapper):
    """``BoxActions`` for the native vector envs.

    Examples:
        >>> VectorBoxActions(gym.make_vec("fb_gym:FeedbackControl-v0", 3)).action_space
        Box(-1.0, 1.0, (3, 1), float32)
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, _Rounding(env))
