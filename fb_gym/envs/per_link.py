"""Wrappers that give the multi-link env ``Discrete`` actions, one link at a time."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from fb_gym import checks
from fb_gym.envs import interface
from fb_gym.envs.interface import Step
from fb_gym.scenario import cap_binds


class _Layout:
    """Takes observations apart into a row for each link, which starts with that link's part.

    The other links follow if ``whole`` is set, or if a cap ties them together.

    Attributes:
        links, choices: the number of links, and of sizes on offer.
        low, high: the bounds of a row.
    """

    def __init__(self, env: Any, observations: Any, actions: Any, whole: bool) -> None:
        scenario = interface.scenario_of(env)
        self.links, self.choices = scenario.links, len(scenario.bits)
        if not (
            isinstance(observations, gym.spaces.Box)
            and len(observations.shape) == 1
            and observations.shape[0] % self.links == 0
            and actions == interface.action_space(scenario, bool(actions.shape))
        ):
            allowed = "an fb-gym env with its own actions, and observations that run link by link"
            checks.refuse("env", env, allowed)
        shown = self.links if whole or cap_binds(scenario) else 1
        self._order = (np.arange(self.links)[:, None] + np.arange(shown)) % self.links
        self._weights = scenario.weights
        self.low = self.rows(observations.low, 0).min(axis=0)
        self.high = self.rows(observations.high, self._weights.max()).max(axis=0)

    def rows(self, observations: np.ndarray, weights: Any = None) -> np.ndarray:
        """(…, links · n) as (… · links, shown · (n + 1)), with each link's weight after its n."""
        parts = observations.reshape(-1, self.links, observations.shape[-1] // self.links)
        blocks = np.empty((*parts.shape[:2], parts.shape[2] + 1), np.float32)
        blocks[..., :-1], blocks[..., -1] = parts, self._weights if weights is None else weights
        return blocks[:, self._order].reshape(len(parts) * self.links, -1)


class PerLink(gym.Wrapper[np.ndarray, Any, np.ndarray, Any], gym.utils.RecordConstructorArgs):
    """The links take turns: a step decides one link, and the last link's step plays the slot.

    Observation:
        ``[g, δ, weight]`` of each link, starting from the one whose turn it is. Then each link's
        action in this slot, as a share of the largest, or −1 while it has none.
    Reward:
        The slot's on the last link's step, and 0 before.
    Info:
        The slot's on the last link's step, and zeros before.

    ``VectorPerLink`` is much easier to learn from, because it pays each link its own cost.

    Examples:
        >>> env = PerLink(gym.make("fb_gym:FeedbackControlMultiLink-v0"))
        >>> _ = env.reset(seed=0)
        >>> [env.step(action)[4]["bits"].tolist() for action in (14, 3)]
        [[0, 0], [28, 6]]
    """

    def __init__(self, env: gym.Env[np.ndarray, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._layout = layout = _Layout(env, env.observation_space, env.action_space, whole=True)
        ones = np.ones(layout.links, np.float32)
        self.observation_space = gym.spaces.Box(np.r_[layout.low, -ones], np.r_[layout.high, ones])
        self.action_space = gym.spaces.Discrete(layout.choices)
        self._chosen: list[int] = []
        self._rows: np.ndarray | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observation, self._idle_info = self.env.reset(seed=seed, options=options)
        self._rows, self._chosen = self._layout.rows(observation), []
        return self._observe(), copy.deepcopy(self._idle_info)

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        self._chosen.append(int(interface.checked_actions(action, (), self._layout.choices)))
        if len(self._chosen) < self._layout.links:
            return self._observe(), 0.0, False, False, copy.deepcopy(self._idle_info)
        actions = np.reshape(self._chosen, self.env.action_space.shape or ())
        self._chosen = []
        observation, reward, terminated, truncated, info = self.env.step(actions)
        self._rows = self._layout.rows(observation)
        return self._observe(), reward, terminated, truncated, info

    def _observe(self) -> np.ndarray:
        if self._rows is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        turn, chosen = len(self._chosen), np.full(self._layout.links, -1, np.float32)
        chosen[:turn] = np.divide(self._chosen, max(self._layout.choices - 1, 1))
        return np.concatenate([self._rows[turn], chosen])


class VectorPerLink(VectorWrapper):
    """Each link of a native vector env as an env of its own, so ``num_envs`` grows by ``links``.

    Env ``n · links + k`` is link k of receiver n, and one agent serves them all.

    Observation:
        The link's ``[g, δ, weight]``. Where ``slot_bits`` ties the links together, those of the
        receiver's other links follow.
    Reward:
        Minus the link's own cost. Wrappers that change rewards belong outside this one.

    Examples:
        >>> envs = VectorPerLink(gym.make_vec("fb_gym:FeedbackControlMultiLink-v0", 3))
        >>> envs.reset(seed=0)[0].shape
        (6, 3)
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        spaces = env.single_observation_space, env.single_action_space
        self._layout = layout = _Layout(env, *spaces, whole=False)
        self.single_observation_space = gym.spaces.Box(layout.low, layout.high)
        self.single_action_space = gym.spaces.Discrete(layout.choices)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def num_envs(self) -> int:  # type: ignore[override]
        return self.env.num_envs * self._layout.links

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        if options and "reset_mask" in options:
            mask, links = np.asarray(options["reset_mask"]), self._layout.links
            if mask.shape != (self.num_envs,) or (mask != mask[::links].repeat(links)).any():
                allowed = f"of shape ({self.num_envs},), and equal for the links of a receiver"
                checks.refuse("reset_mask", mask, allowed)
            options = options | {"reset_mask": mask[::links]}
        observations, info = self.env.reset(seed=seed, options=options)
        return self._layout.rows(observations), self._spread(info)

    def step(self, actions: Any) -> Step:
        layout, native = self._layout, self.env.unwrapped
        indices = interface.checked_actions(actions, (self.num_envs,), layout.choices)
        observations, _, terminated, truncated, info = self.env.step(
            indices.reshape(self.env.action_space.shape or ())
        )
        rewards = np.where(info["_bits"][:, None], -native.link_costs(), 0.0)  # type: ignore[attr-defined]
        ends = terminated.repeat(layout.links), truncated.repeat(layout.links)
        return layout.rows(observations), rewards.ravel(), *ends, self._spread(info)

    def _spread(self, info: dict[str, Any]) -> dict[str, Any]:
        """``info`` with a row for each link. What belongs to a whole receiver is repeated."""
        links, spread = self._layout.links, dict[str, Any]()
        for name, values in info.items():
            if isinstance(values, dict):
                spread[name] = self._spread(values)
            elif name == "final_obs":
                spread[name] = np.full(self.num_envs, None, object)
                for receiver in np.flatnonzero(info["_final_obs"]):
                    for link, row in enumerate(self._layout.rows(values[receiver])):
                        spread[name][receiver * links + link] = row
            elif values.shape[1:] == (links,):
                spread[name] = values.ravel()
            else:
                spread[name] = values.repeat(links, axis=0)
        return spread
