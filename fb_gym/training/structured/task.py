"""The scenario as the learners meet it: every link is an env of its own, with scaled rewards.

All links share one network, so its size does not depend on their number. Each link is rewarded
with its own term of the env's reward.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fb_gym.channel.fading import fading_of
from fb_gym.envs.history import VectorHistory
from fb_gym.envs.vector import FeedbackControlMultiLinkVectorEnv, Step
from fb_gym.scenario import EPISODE_SLOTS, Scenario, usable_bits
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured.features import LIMIT
from fb_gym.training.structured.scales import Scales

# Waiting with no CSI at all costs many times more than any sensible slot. Uncut, those few
# rewards would dominate the value loss.
_REWARD_LIMIT = 4.0

# Short episodes spread the training evenly over a short recording.
_EPISODES_PER_RECORDING, _SHORTEST_EPISODE = 4, 8
_DELAYS_ADDED = 4  # to an episode, whose first and last slots teach nothing under a delay


class Rewards:
    """Scales each link's costs. ``price`` may be moved, to steer the rate towards a budget.

    Under a delay, a decision's leakage shows that many slots later. A step's reward then leaves it
    out, and ``late`` is the part that belongs to the decision of ``delay`` steps before.

    Attributes:
        ages: the slots that each receiver's episode has lasted, (receivers, 1).
    """

    def __init__(self, scales: Scales, delay: int, receivers: int) -> None:
        self._scales, self.delay, self.price = scales, delay, scales.price
        self.ages = np.zeros((receivers, 1), np.int64)

    def __call__(self, gain: np.ndarray, leakage: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """A reward for each link, (receivers · links,), from a slot's arrays (receivers, links)."""
        scales = self._scales
        if self.delay:
            # An episode's first slots leak whatever was decided.
            self.late = self._scaled(np.where(self.ages < self.delay, 0, scales.level - leakage))
            leakage = scales.level
        self.ages += 1
        return self._scaled(scales.level + scales.slope * gain - (leakage + self.price * bits))

    def _scaled(self, savings: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(savings / self._scales.unit, -_REWARD_LIMIT).ravel())


class Receivers:
    """The multi-link vector env, with observations and rewards taken apart by link."""

    def __init__(self, scenario: Scenario, count: int, history: int) -> None:
        slots = max(_SHORTEST_EPISODE, fading_of(scenario).slots // _EPISODES_PER_RECORDING)
        slots = min(slots, EPISODE_SLOTS) + _DELAYS_ADDED * scenario.delay
        self._base_env = FeedbackControlMultiLinkVectorEnv(
            count, scenario, slots, AutoresetMode.SAME_STEP
        )
        self.env = VectorHistory(self._base_env, history) if history else self._base_env
        self._links = scenario.links
        self._actions = np.array([scenario.bits.index(size) for size in usable_bits(scenario)])

    def parts(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Gain and error, each (receivers, links), and memory (receivers, links, ·) or ``None``."""
        rows = observations.reshape(len(observations), self._links, -1)
        return rows[..., 0], rows[..., 1], rows[..., 2:] if rows.shape[-1] > 2 else None

    def step(self, choices: np.ndarray) -> Step:
        """Step with indices into ``usable_bits``. Each link's cost stands in for the reward."""
        step = self.env.step(self._actions[choices.reshape(-1, self._links)])
        return step[0], self._base_env.link_costs(), *step[2:]


class LinkEnvs(VectorEnv):
    """A vector env with one env for each link of ``receivers``, and ``inputs`` features for each.

    An action is an index into ``usable_bits``.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012

    def __init__(self, scenario: Scenario, scales: Scales, receivers: int, inputs: int) -> None:
        self.rewards = Rewards(scales, scenario.delay, receivers)
        self.num_envs = receivers * scenario.links
        self.single_observation_space = spaces.Box(-LIMIT, LIMIT, (inputs,))
        self.single_action_space = spaces.Discrete(len(usable_bits(scenario)))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)


class LinkTask(LinkEnvs):
    """About ``recipe.envs`` links of ``scenario``, on channels from ``source``.

    Attributes:
        bits_sent: the total over all links, since it was last set to 0.
    """

    def __init__(
        self, scenario: Scenario, recipe: Recipe, scales: Scales, source: np.random.Generator
    ) -> None:
        receivers = max(1, recipe.envs // scenario.links)
        super().__init__(scenario, scales, receivers, scales.features.size)
        self._receivers = Receivers(replace(scenario, bit_price=0), receivers, recipe.history)
        self._scales, self._links, self._source = scales, scenario.links, source
        self.bits_sent = 0

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        # Channels come from the training's own stream, never from a seed that a user might reuse.
        observations, _ = self._receivers.env.reset(seed=int(self._source.integers(2**63)))
        self._gain = self._receivers.parts(observations)[0]
        return self._features(observations), {}

    def step(self, actions: np.ndarray) -> Step:
        observations, leakage, terminated, truncated, info = self._receivers.step(actions)
        rewards = self.rewards(self._gain, leakage, info["bits"])
        self.rewards.ages[truncated] = 0
        self._gain = self._receivers.parts(observations)[0]
        self.bits_sent += int(info["bits"].sum())
        ends, extra = truncated.repeat(self._links), {}
        if "final_obs" in info:
            finals = np.zeros((self.num_envs, self._scales.features.size), np.float32)
            finals[ends] = self._features(np.stack(info["final_obs"][truncated]))
            extra = {"final_obs": finals, "_final_obs": ends}
        return self._features(observations), rewards, terminated.repeat(self._links), ends, extra

    def _features(self, observations: np.ndarray) -> np.ndarray:
        features = self._scales.features(*self._receivers.parts(observations))
        return features.reshape(-1, features.shape[-1])
