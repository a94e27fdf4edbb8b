"""Stock Stable-Baselines3 algorithms as learners for the score card.

Nothing of theirs is subclassed. They see the env's own observations and rewards, under
``VecNormalize``.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from fb_gym.terminal import how_to_install
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.card import settings as tuned
from fb_gym.training.card.lagrangian import LagrangianPrice
from fb_gym.training.card.protocol import (
    SCORING_COPIES,
    Checkpoints,
    Report,
    copies_within,
    endless_envs,
)
from fb_gym.training.learner import BetweenRounds, single_threaded
from fb_gym.training.stock.building import build

if TYPE_CHECKING:
    from fb_gym.scorecards.tasks import Task

_LEAST_ROLLOUTS = 32
"""Rollouts in even the shortest run, so that whole ones use nearly all of its steps."""
_ADAM: dict[str, Any] = {"adam_betas": (0.8, 0.95), "adam_eps": 1e-7}
"""A short memory suits many small updates on fresh data."""


def ppo(task: Task, seed: int, report: Report) -> None:
    """Stable-Baselines3's PPO, with ``MultiDiscrete`` actions on several links."""
    learn_with(PPO, tuned.PPO[task.name], task, seed, report)


def a2c(task: Task, seed: int, report: Report) -> None:
    """Stable-Baselines3's A2C, with Adam and normalised advantages."""
    learn_with(A2C, tuned.A2C[task.name], task, seed, report)


def dqn(task: Task, seed: int, report: Report) -> None:
    """Stable-Baselines3's DQN. It needs ``Discrete`` actions, so it plays link by link."""
    learn_with(DQN, tuned.DQN[task.name], task, seed, report)


def recurrent_ppo(task: Task, seed: int, report: Report) -> None:
    """sb3-contrib's PPO with an LSTM. It declines the tasks that need no memory."""
    if task.name not in tuned.RECURRENT_PPO:
        task.decline("this task needs no memory")
    try:
        from sb3_contrib import RecurrentPPO
    except ImportError as error:
        raise ImportError(
            f"RecurrentPPO needs sb3-contrib; {how_to_install('recurrent')}"
        ) from error
    learn_with(RecurrentPPO, tuned.RECURRENT_PPO[task.name], task, seed, report)


def learn_with(
    algorithm: Any, settings: tuned.Settings, task: Task, seed: int, report: Report
) -> None:
    """Train ``algorithm``, a class of Stable-Baselines3's kind, and report at each checkpoint."""
    rollout_slots = 1 if algorithm is DQN else settings.arguments["n_steps"]
    copies = copies_within(task, settings.copies, _LEAST_ROLLOUTS * rollout_slots)
    envs = endless_envs(task, copies, settings.per_link)
    if task.budget is not None:
        envs = LagrangianPrice(envs, settings.budget_share * task.budget)
    normalised = VecNormalize(SB3VecEnv(envs), gamma=settings.gamma)
    scoring_envs = endless_envs(task, SCORING_COPIES, settings.per_link)
    # Stable-Baselines3 counts a step for each link that is an env of its own. The card does not.
    links = envs.num_envs // copies
    rollouts = task.steps // (copies * rollout_slots)
    checkpoints = Checkpoints(task)

    with single_threaded():
        model = build(
            algorithm,
            normalised,
            seed,
            layers=settings.layers,
            activation=settings.activation,
            learning_rate=settings.learning_rate,
            lstm_units=settings.lstm_units,
            gamma=settings.gamma,
            **_ADAM,
            **settings.arguments,
        )
        agent = _NormalisingAgent(model, normalised)
        keywords = {"deterministic": settings.deterministic, "discount": settings.gamma}

        def report_if_due() -> bool:
            if checkpoints.passed(model.num_timesteps // links):
                report(agent, scoring_envs, **keywords)
            return True

        decisions = rollouts * rollout_slots * envs.num_envs
        model.learn(decisions, BetweenRounds(report_if_due), log_interval=None)
        report(agent, scoring_envs, **keywords)


class _NormalisingAgent:
    """A model that takes raw observations, so that it is scored without SB3's slower envs."""

    def __init__(self, model: Any, statistics: VecNormalize) -> None:
        self._model, self._statistics = model, statistics

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The model's actions and next state, as Stable-Baselines3's ``predict`` gives them."""
        normalised = self._statistics.normalize_obs(observation)
        if isinstance(self._model, PPO | A2C):
            return self._from_logits(normalised, deterministic), None
        return self._model.predict(normalised, state, episode_start, deterministic)

    @torch.no_grad()
    def _from_logits(self, observations: Any, deterministic: bool) -> np.ndarray:
        """What ``predict`` gives, in under half its time, without modes and distributions."""
        policy, features = self._model.policy, torch.as_tensor(observations)
        # These have no modes or buffers, so they need not pass through the hooks of scoring.
        for layer in policy.mlp_extractor.policy_net:
            features = layer.forward(features)
        logits = policy.action_net(features)
        shape = (len(observations), *policy.action_space.shape)
        by_link = logits.reshape(math.prod(shape), -1)
        actions = by_link.argmax(dim=1) if deterministic else by_link.softmax(dim=1).multinomial(1)
        return actions.numpy().reshape(shape)
