"""The scenario as the learners meet it: every link is an env of its own, with scaled rewards.

All links share one network, so its size does not depend on their number. Each link is rewarded
with its own term of the env's reward.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fb_gym.envs.history import VectorHistory
from fb_gym.envs.vector import FeedbackControlMultiLinkVectorEnv, Step
from fb_gym.scenario import EPISODE_SLOTS, Scenario, usable_bits
from fb_gym.training.features import LEAKAGE, Features
from fb_gym.training.recipes import PPORecipe, Recipe

# Waiting with no CSI at all costs many times more than any sensible slot. Uncut, those few
# rewards would dominate the value loss.
_REWARD_LIMIT = 4.0
_MEAN_SLOTS = 8

HINDSIGHT = 4
"""The age and size of the last feedback, and the leakage's latest change and recent mean."""


@dataclass(frozen=True, eq=False)
class Scales:
    """What the pilot measured. Arrays have a value for each link.

    A link's reward is ``−(cost − level − slope·g) / unit``. No action moves g, so the centring
    changes no policy's rank.
    """

    features: Features
    cycles: np.ndarray
    bits: float
    level: np.ndarray
    slope: np.ndarray
    unit: np.ndarray
    steps: int


class Receivers:
    """The multi-link vector env, with observations and rewards taken apart by link."""

    def __init__(self, scenario: Scenario, count: int, history: int) -> None:
        # Short episodes spread the training evenly over a short recording.
        slots = EPISODE_SLOTS if scenario.trace is None else max(8, scenario.trace.shape[0] // 4)
        self._core = FeedbackControlMultiLinkVectorEnv(
            count, scenario, min(slots, EPISODE_SLOTS), AutoresetMode.SAME_STEP
        )
        self.env = VectorHistory(self._core, history) if history else self._core
        self._links = scenario.links
        self._actions = np.array([scenario.bits.index(size) for size in usable_bits(scenario)])

    def parts(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Gain, error and memory."""
        rows = observations.reshape(len(observations), self._links, -1)
        return rows[..., 0], rows[..., 1], rows[..., 2:] if rows.shape[-1] > 2 else None

    def step(self, choices: np.ndarray) -> Step:
        """Step with indices into ``usable_bits``. Each link's cost stands in for the reward."""
        step = self.env.step(self._actions[choices.reshape(-1, self._links)])
        return step[0], self._core.link_costs(), *step[2:]


class LinkTask(VectorEnv):
    """For PPO, each observation ends in ``HINDSIGHT`` values for a critic's eyes only.

    They sum up the link's own past. Where (g, δ) is not Markov, a critic without them mistakes one
    situation for another, and teaches the actor to send too early or too late.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario,
        recipe: Recipe,
        scales: Scales,
        source: np.random.Generator,
    ) -> None:
        receivers = max(1, recipe.envs // scenario.links)
        self._receivers = Receivers(scenario, receivers, recipe.history)
        self._scales, self._links, self._source = scales, scenario.links, source
        self.num_envs = receivers * scenario.links
        self._size = scales.features.size + HINDSIGHT * isinstance(recipe, PPORecipe)
        self._log_cycles = np.log(np.tile(scales.cycles, receivers))
        self._age = np.zeros(self.num_envs)
        self._seen = np.zeros((self.num_envs, scales.features.size + HINDSIGHT), np.float32)
        self.single_observation_space = spaces.Box(-np.inf, np.inf, (self._size,))
        self.single_action_space = spaces.Discrete(len(usable_bits(scenario)))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        # Channels come from the training's own stream, never from a seed that a user might reuse.
        observations, _ = self._receivers.env.reset(seed=int(self._source.integers(2**63)))
        self._restart(observations, np.ones(self.num_envs, bool))
        return self._seen[:, : self._size].copy(), {}

    def step(self, actions: np.ndarray) -> Step:
        observations, costs, terminated, truncated, info = self._receivers.step(actions)
        scales = self._scales
        rewards = (scales.level + scales.slope * self._gain - costs) / scales.unit
        rewards = np.maximum(rewards, -_REWARD_LIMIT).ravel()
        ends, extra = truncated.repeat(self._links), {}
        if "final_obs" not in info:
            self._advance(observations, info["bits"].ravel())
        else:
            reached = observations.copy()
            reached[truncated] = np.stack(info["final_obs"][truncated])
            self._advance(reached, info["bits"].ravel())
            extra = {"final_obs": self._seen[:, : self._size].copy(), "_final_obs": ends}
            self._restart(observations, ends)
        seen = self._seen[:, : self._size].copy()
        return seen, rewards, terminated.repeat(self._links), ends, extra

    def _features(self, observations: np.ndarray) -> np.ndarray:
        self._gain, error, memory = self._receivers.parts(observations)
        return self._scales.features(self._gain, error, memory).reshape(self.num_envs, -1)

    def _restart(self, observations: np.ndarray, rows: np.ndarray) -> None:
        self._age[rows], self._seen[rows] = 0, 0
        self._seen[rows, :-HINDSIGHT] = self._features(observations)[rows]

    def _advance(self, observations: np.ndarray, bits: np.ndarray) -> None:
        features, sent = self._features(observations), bits > 0
        if self._size > features.shape[1]:
            age, last_bits, change, mean = self._seen[:, -HINDSIGHT:].T
            self._age = np.where(sent, 1, self._age + 1)
            age[:] = np.log(self._age) - self._log_cycles
            last_bits[sent] = 4 * (bits[sent] / self._scales.bits - 1).clip(max=1)
            change[:] = features[:, LEAKAGE] - self._seen[:, LEAKAGE]
            mean += (features[:, LEAKAGE] - mean) / np.minimum(self._age, _MEAN_SLOTS)
        self._seen[:, :-HINDSIGHT] = features
