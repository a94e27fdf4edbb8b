"""SB3's buffers, for rewards whose mean does not matter and whose leakage may come late."""

import copy
from collections import deque
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer

from fb_gym.training.structured.task import Rewards

# Where the reward stands among the arguments of each SB3 buffer's ``add``.
_REPLAY_REWARD, _ROLLOUT_REWARD = 3, 2


class _Lagged:
    """Holds each transition back until the delayed leakage that it caused is known."""

    _rewards: Rewards | None = None

    def follow(self, rewards: Rewards, model: PPO | DQN) -> None:
        """Say where to find the late part of each of the ``model``'s rewards."""
        self._rewards, self._model = rewards if rewards.delay else None, model
        self._waiting: deque[list[Any]] = deque()

    def _released(self, transition: tuple[Any, ...], reward: int) -> list[Any]:
        """Take ``transition`` in, and give out the one whose entry ``reward`` is now complete."""
        if self._rewards is None:
            return list(transition)
        # At the start, copies of the first transition stand in for those before it.
        while len(self._waiting) <= self._rewards.delay:
            self._waiting.append([copy.copy(part) for part in transition])
        oldest = self._waiting.popleft()
        oldest[reward] = oldest[reward] + self._rewards.late
        return oldest


class LaggedReplay(_Lagged, ReplayBuffer):
    """DQN's buffer."""

    def add(self, *transition: Any) -> None:
        super().add(*self._released(transition, _REPLAY_REWARD))


class CentredRollouts(_Lagged, RolloutBuffer):
    """Takes each link's mean TD error out of its rewards, as average-reward methods do.

    That changes no policy's rank. Left in, it builds up over the long horizon into values far
    larger than the differences that the critic has to resolve.
    """

    def __init__(self, *args: Any, links: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._links = links

    def add(self, *transition: Any) -> None:
        super().add(*self._released(transition, _ROLLOUT_REWARD))

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        if self._rewards is not None:
            # The rollout ends where the waiting begins, and some of its values predate an update.
            observation, _, _, dones, *_ = self._waiting[0]
            states = torch.as_tensor(np.vstack([*self.observations, observation]))
            with torch.no_grad():
                values = self._model.policy.predict_values(states).reshape(-1, self.n_envs, 1)  # type: ignore[operator]
            self.values[...], last_values = values[:-1, :, 0].numpy(), values[-1]
        ahead = np.vstack([self.values[1:], last_values.numpy().T])
        ahead *= 1 - np.vstack([self.episode_starts[1:], dones])
        errors = (self.rewards + self.gamma * ahead - self.values).reshape(-1, self._links)
        self.rewards -= np.resize(errors.mean(axis=0), self.n_envs)
        super().compute_returns_and_advantage(last_values, dones)
