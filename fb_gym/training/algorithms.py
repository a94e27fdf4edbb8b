"""SB3's PPO and DQN, set up from a recipe and the pilot's scales."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from fb_gym import checks
from fb_gym.training.networks import ActorCritic, QPolicy
from fb_gym.training.recipes import DQNRecipe, PPORecipe, Recipe
from fb_gym.training.task import Scales

# The spread of the sizes tried, in units of ``positions``. PPO ends as it will be used, with hardly
# any. DQN needs some to the end, to see the shape of its parabola.
_FIRST_SPREAD, _LAST_PPO_SPREAD, _LAST_DQN_SPREAD = 0.8, 0.1, 0.25


def positions(sizes: np.ndarray, typical: float) -> np.ndarray:
    """Where the positive ``sizes`` lie on the networks' axis of bits, with 0 at ``typical``."""
    gaps = np.sort(np.abs(sizes - typical))
    return np.asarray((sizes - typical) / max(typical / 4, 2 * gaps[:2][-1], 1))


def _spread(remaining: float, last: float) -> float:
    return float(last * (_FIRST_SPREAD / last) ** remaining)


class _PPO(PPO):
    """PPO whose policy is made steadily more decisive, so that it ends as it will be used.

    A hesitant policy stops at the first of many chances, well before its odds are even. Its most
    likely action would then wait too long.
    """

    sharpening = 1.0

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> bool:
        remaining = 1 - self.num_timesteps / self._total_timesteps
        self.policy.action_net.sharpness.fill_(self.sharpening ** (1 - remaining))
        self.policy.action_net.spread.fill_(_spread(remaining, _LAST_PPO_SPREAD))
        return super().collect_rollouts(*args, **kwargs)


class _DQN(DQN):
    """DQN that explores near its greedy action, in each env on its own.

    Uniform random actions are nearly all feedback, and would cut every long wait short.
    """

    delay = 0.0
    early: np.ndarray | float = 0.0

    def _sample_action(self, *args: Any, **kwargs: Any) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            values = self.q_net(torch.as_tensor(self._last_obs))
            places = self.q_net.q_net[-1].positions
            greedy = values.argmax(dim=1) > 0
            coin = torch.rand(len(values))
            sends = torch.where(greedy, coin >= self.delay, coin < torch.as_tensor(self.early))
            noise = _spread(self._current_progress_remaining, _LAST_DQN_SPREAD) * torch.randn(len(values))
            wanted = places[values[:, 1:].argmax(dim=1)] + noise
            actions = sends * (1 + (places - wanted[:, None]).abs().argmin(dim=1))
        return actions.numpy(), actions.numpy()

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """SB3's update, with another loss.

        The loss is the variance of the TD error. Its mean moves all values together, which changes
        no decision and would take many horizons to settle. And Huber's loss would discount the
        rare, very accurate quantizations that make a second feedback worth its price.
        """
        assert self.replay_buffer is not None
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            batch = self.replay_buffer.sample(batch_size)
            with torch.no_grad():
                ahead = self.q_net_target(batch.next_observations).amax(dim=1, keepdim=True)
            taken = self.q_net(batch.observations).gather(1, batch.actions.long())
            # The task never terminates, so every target bootstraps.
            loss = (taken - batch.rewards - self.gamma * ahead).var()
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
        self._n_updates += gradient_steps
        self.logger.record("train/loss", loss.item())


class BetweenRounds(BaseCallback):
    """Calls ``hook`` after each update, and stops the training when it returns false."""

    def __init__(self, hook: Callable[[], bool]) -> None:
        super().__init__()
        self._hook, self._going = hook, True

    def _on_rollout_start(self) -> None:
        self._going = self._hook()

    def _on_step(self) -> bool:
        if not self._going:
            # The step that SB3 takes before it asks is not learnt from.
            self.model.num_timesteps -= self.training_env.num_envs
        return self._going


def decision_layers(model: PPO | DQN) -> list[torch.nn.Linear]:
    """The layers that lead from the features to the decision."""
    parts: list[torch.nn.Module]
    if isinstance(model, PPO):
        parts = [model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        parts = [model.q_net]
    return [m for part in parts for m in part.modules() if isinstance(m, torch.nn.Linear)]


def build(recipe: Recipe, env: VecEnv, scales: Scales, places: np.ndarray, seed: int) -> PPO | DQN:
    cycle = float(scales.cycles.max())
    network = {
        "net_arch": [recipe.width] * 2,
        "activation_fn": torch.nn.Tanh,
        "positions": places.tolist(),
        "optimizer_kwargs": {"fused": True, "eps": 1e-7},
    }
    shared: dict[str, Any] = {
        "env": env,
        "learning_rate": LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        "gamma": 1 - 1 / (recipe.horizon * cycle),
        "seed": seed,
        "device": "cpu",
    }
    sample_bytes = 8 * scales.features.size + 32
    if isinstance(recipe, PPORecipe):
        samples = recipe.rollout * env.num_envs
        checks.fits_in_memory(f"a rollout of {samples:,} steps", 2 * samples * sample_bytes)
        ppo = _PPO(
            ActorCritic,
            n_steps=recipe.rollout,
            batch_size=math.ceil(samples / max(1, round(samples / recipe.batch_size))),
            n_epochs=recipe.epochs,
            gae_lambda=1 - 1 / max(1.0, recipe.gae_horizon * float(scales.cycles.min())),
            clip_range=recipe.clip_range,
            policy_kwargs=network | {"cycle": float(scales.cycles.min())},
            **shared,
        )
        ppo.sharpening = recipe.sharpening
        return ppo
    assert isinstance(recipe, DQNRecipe)
    checks.fits_in_memory(f"buffer_size={recipe.buffer_size:,}", recipe.buffer_size * sample_bytes)
    dqn = _DQN(
        QPolicy,
        buffer_size=recipe.buffer_size,
        learning_starts=0,
        batch_size=recipe.batch_size,
        train_freq=1,
        gradient_steps=recipe.gradient_steps,
        tau=recipe.target_rate,
        target_update_interval=env.num_envs,
        policy_kwargs=network,
        **shared,
    )
    dqn.delay = recipe.exploration
    dqn.early = recipe.exploration / np.resize(scales.cycles, env.num_envs)
    return dqn
