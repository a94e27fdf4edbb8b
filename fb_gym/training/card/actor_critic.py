"""The tailored learner: a small PPO that is given what each task of the score card needs.

It shows that every task can be solved from rewards alone. It is no general algorithm:
``features`` and ``networks`` hold what it knows of the problem.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv

from fb_gym.training.card.cost_model import fit_costs
from fb_gym.training.card.features import BY_TASK, Features, PredictedCosts
from fb_gym.training.card.lagrangian import LagrangianPrice
from fb_gym.training.card.networks import PolicyNetwork, ValueNetwork
from fb_gym.training.card.protocol import (
    SCORING_COPIES,
    Checkpoints,
    Report,
    copies_within,
    endless_envs,
)
from fb_gym.training.learner import single_threaded

if TYPE_CHECKING:
    from fb_gym.scorecards.tasks import Task


@dataclass(frozen=True)
class Recipe:
    """The learner's settings, chosen on seeds from 100 up. A pair runs from first to last.

    Attributes:
        copies: envs side by side.
        least_slots: slots that each plays in even the shortest run, which has fewer copies.
        warm_up: the share of the steps played at random, to set the features' scales.
        warm_up_sending: the chance of sending in those slots.
        rollout_slots: slots between updates.
        epochs, minibatches: passes over a rollout, and the parts of each pass.
        learning_rate: Adam's first step size. It falls linearly to zero.
        adam_betas: a short memory, which suits many small updates on fresh data.
        gamma, gae_lambda, clip_range: as in PPO.
        temperature: the weight of the entropy of sending, in mean costs of a slot.
        spread: the width of the bell over sizes, in actions.
    """

    copies: int = 512
    least_slots: int = 512
    warm_up: float = 1 / 64
    warm_up_sending: float = 0.2
    rollout_slots: int = 8
    epochs: int = 2
    minibatches: int = 4
    learning_rate: float = 5e-3
    adam_betas: tuple[float, float] = (0.8, 0.95)
    gamma: float = 0.99
    gae_lambda: float = 0.6
    clip_range: float = 0.2
    temperature: tuple[float, float] = (0.3, 0.02)
    spread: tuple[float, float] = (3.0, 1.2)


RECIPES = {
    # The model of costs is fitted to the warm-up.
    "representation": Recipe(warm_up=1 / 16),
    # More channels measure the rate better, and a colder policy spends what its best actions do.
    "constraint": Recipe(copies=1024, rollout_slots=4, temperature=(0.3, 0.01)),
}
"""The tasks that change the default recipe."""


class _Rollout(NamedTuple):
    """Steps to learn from. ``features`` is (steps, inputs), and the others are (steps,)."""

    features: torch.Tensor
    actions: torch.Tensor
    log_chances: torch.Tensor
    costs: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor


def tailored(task: Task, seed: int, report: Report) -> None:
    """Learn ``task`` with features that suit it, and report at each checkpoint."""
    recipe = RECIPES.get(task.name, Recipe())
    per_link = task.name == "links"
    copies = copies_within(task, recipe.copies, recipe.least_slots)
    envs = endless_envs(task, copies, per_link)
    if task.budget is not None:
        envs = LagrangianPrice(envs, task.budget)
    scoring_envs = endless_envs(task, SCORING_COPIES, per_link)
    slots = task.steps // copies
    rollouts = int(slots * (1 - recipe.warm_up)) // recipe.rollout_slots
    played = slots - rollouts * recipe.rollout_slots
    checkpoints = Checkpoints(task)

    with single_threaded():
        torch.manual_seed(seed)
        learner = _Learner(envs, task.name, recipe, seed, warm_up_slots=played)
        for rollout in range(rollouts):
            if checkpoints.passed(played * copies):
                report(learner.agent(), scoring_envs, discount=recipe.gamma)
            learner.improve(progress=rollout / rollouts)
            played += recipe.rollout_slots
        report(learner.agent(), scoring_envs, discount=recipe.gamma)


class _Agent:
    """Maps raw observations to the actor's best actions, with a memory of its own."""

    def __init__(
        self, actor: PolicyNetwork, new_features: Callable[[], Features], sample: np.ndarray
    ) -> None:
        self._actor, self._new_features = actor, new_features
        self._mean, self._deviation = sample.mean(axis=0), sample.std(axis=0) + 1e-6
        self.reset()

    def reset(self) -> None:
        """Forget the observations so far."""
        self._features = self._new_features()

    def see(self, observations: np.ndarray) -> torch.Tensor:
        """The next observations as standardised features, (envs, inputs)."""
        standardised = (self._features(observations) - self._mean) / self._deviation
        return torch.as_tensor(standardised, dtype=torch.float32)

    @torch.no_grad()
    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self._actor.best(self.see(observations)).numpy()


class _Learner:
    """PPO's state. Making one resets ``envs``, and plays ``warm_up_slots`` at random."""

    def __init__(
        self, envs: VectorEnv, task_name: str, recipe: Recipe, seed: int, warm_up_slots: int
    ) -> None:
        self._envs, self._recipe = envs, recipe
        choices = int(envs.single_action_space.n)  # type: ignore[attr-defined]
        observations, actions, costs = self._play_at_random(seed, warm_up_slots, choices)
        new_features: Callable[[], Features] = BY_TASK.get(task_name, Features)
        if task_name == "representation":
            steps = np.concatenate(observations[:-1]), actions.ravel(), costs.ravel()
            new_features = partial(PredictedCosts, fit_costs(*steps, choices))

        # The first half is left out of the scales: an episode starts with an error near 1.
        features, settled = new_features(), slice(warm_up_slots // 2, None)
        sample = np.concatenate([features(slot) for slot in observations][settled])
        inputs = sample.shape[1]
        self._actor = PolicyNetwork(inputs, choices)
        self._critic = ValueNetwork(inputs, features.context_columns, float(costs[settled].mean()))
        weights = [*self._actor.parameters(), *self._critic.parameters()]
        self._optimizer = torch.optim.Adam(weights, betas=recipe.adam_betas, fused=True)

        self.agent = partial(_Agent, self._actor, new_features, sample)
        self._player = self.agent()
        for slot in observations:
            self._features = self._player.see(slot)

    def improve(self, progress: float) -> None:
        """Play one rollout and learn from it. ``progress`` runs from 0 to 1 over the training."""
        recipe = self._recipe
        spread = float(np.interp(progress, (0, 1), recipe.spread))
        temperature = float(np.exp(np.interp(progress, (0, 1), np.log(recipe.temperature))))
        self._optimizer.param_groups[0]["lr"] = recipe.learning_rate * (1 - progress)
        rollout = self._play(spread)
        for _ in range(recipe.epochs):
            for rows in torch.randperm(len(rollout.actions)).chunk(recipe.minibatches):
                batch = _Rollout(*(column[rows] for column in rollout))
                self._optimizer.zero_grad()
                (self._actor_loss(batch, spread, temperature) + self._critic_loss(batch)).backward()
                self._optimizer.step()

    def _play_at_random(
        self, seed: int, slots: int, choices: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Observations, (slots + 1, envs, n), and the actions and costs, (slots, envs)."""
        shape = (slots, self._envs.num_envs)
        sends = torch.rand(shape) < self._recipe.warm_up_sending
        actions = (sends * torch.randint(1, choices, shape)).numpy()
        observations: list[Any] = [self._envs.reset(seed=seed)[0]]
        costs = np.empty(shape)
        for slot in range(slots):
            reached, rewards, *_ = self._envs.step(actions[slot])
            observations.append(reached)
            costs[slot] = -rewards
        return np.stack(observations), actions, costs

    @torch.no_grad()
    def _play(self, spread: float) -> _Rollout:
        """The next slots of every env, with actions drawn from the actor. No episode ends."""
        recipe = self._recipe
        seen, steps = [self._features], []
        for _ in range(recipe.rollout_slots):
            log_chances = self._actor.log_chances(seen[-1], spread)
            below = log_chances.exp().cumsum(dim=1)[:, :-1] < torch.rand(len(log_chances), 1)
            actions = below.sum(dim=1)
            observations, rewards, *_ = self._envs.step(actions.numpy())
            seen.append(self._player.see(observations))
            costs = torch.as_tensor(-rewards, dtype=torch.float32)
            steps.append((actions, log_chances.gather(1, actions[:, None])[:, 0], costs))
        self._features = seen[-1]
        actions, log_chances, costs = (torch.stack(column) for column in zip(*steps, strict=True))

        features = torch.stack(seen)
        values = self._critic(features)
        # How much cheaper than usual a slot was. Rewards centred so keep the values small.
        savings = 1 - costs / self._critic.log_mean_cost(features[:-1]).exp()
        advantages = savings + recipe.gamma * values[1:] - values[:-1]
        for slot in reversed(range(recipe.rollout_slots - 1)):
            advantages[slot] += recipe.gamma * recipe.gae_lambda * advantages[slot + 1]
        centred, returns = advantages - advantages.mean(), advantages + values[:-1]
        columns = features[:-1], actions, log_chances, costs, centred, returns
        return _Rollout(*(column.flatten(0, 1) for column in columns))

    def _actor_loss(self, batch: _Rollout, spread: float, temperature: float) -> torch.Tensor:
        """PPO's clipped loss, less a bonus for the entropy of whether to send."""
        log_chances = self._actor.log_chances(batch.features, spread)
        ratios = (log_chances.gather(1, batch.actions[:, None])[:, 0] - batch.log_chances).exp()
        clipped = ratios.clamp(1 - self._recipe.clip_range, 1 + self._recipe.clip_range)
        gain = torch.min(ratios * batch.advantages, clipped * batch.advantages)
        either = torch.stack([log_chances[:, 0], log_chances[:, 1:].logsumexp(dim=1)])
        entropy = -(either.exp() * either).sum(dim=0)
        return -(gain + temperature * entropy).mean()

    def _critic_loss(self, batch: _Rollout) -> torch.Tensor:
        """The values' squared error, plus a term that is least at each context's mean cost."""
        log_mean = self._critic.log_mean_cost(batch.features)
        squared_errors = (self._critic(batch.features) - batch.returns) ** 2
        return (squared_errors + log_mean + batch.costs / log_mean.exp()).mean()
