"""General: one learner, with one setting, for all ten tasks of the score card.

It is given the spaces, the rewards, the steps and the budget, and never the task's name. When it
acts, it sees observations alone. It is PPO, with four additions that suit any such env:

- **A short history** of each entry of the observation stands in for a recurrent network.
- **A network of products** learns each action's reward, and its predictions are features.
- **Rewards are centred and scaled** in each copy of the env, and advantages are divided by their
  predicted size. Cheap contexts and quiet states then count as much as costly ones.
- **A budget moves a price** on ``info["cost"]``.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from torch import Tensor, nn

from fb_gym import checks
from fb_gym.simulation.actor import Actor
from fb_gym.training.card.protocol import Checkpoints, Report, copies_within, endless_envs
from fb_gym.training.learner import single_threaded

if TYPE_CHECKING:
    from fb_gym.scorecards.tasks import Task

# All settings were chosen on seeds from 100 up.
_COPIES, _LEAST_SLOTS = 512, 512  # a short run has fewer copies, so that each plays these slots
_ROLLOUT_SLOTS, _EPOCHS, _MINIBATCHES = 8, 2, 4
_GAE_LAMBDA, _CLIP_RANGE = 0.6, 0.2
_ENTROPY_BONUS = (0.1, 0.01)  # at first and at last
_WIDTH = 48
_VALUE_UNIT = 10.0  # values differ by tens of a slot's mean reward
_NEIGHBOURS = 2.0  # actions this near to each other share what is learnt of them

_MEMORY_SLOTS = 128  # the span of the running means over one copy's slots
_FORGETTING = 1 / 64  # the chance in a rollout that a history starts anew, as an episode's does
_FLOOR = 1e-4  # added before a logarithm

# The reward model is fitted after a sixteenth, a sixth and a third of the run, at these step sizes.
_FITS = {16: 5e-3, 6: 2.5e-3, 3: 1.25e-3}
_FIT_UPDATES, _FIT_BATCH, _QUADRATIC_FORMS = 2000, 256, 32
_STEPS_AN_UPDATE = 128  # a short run has fewer of those updates
_LINEAR_REWARDS = 1 / 30  # below this share of the mean, a prediction is not taken as a logarithm

_FIRST_PRICE = 0.1  # of a whole budget, in mean rewards of random play
_PRICE_SPEED = 12.8  # how far an excess that lasted the whole run would move the log of the price


def general(
    task: Task, seed: int, report: Report, *, discount: float = 0.99, learning_rate: float = 5e-3
) -> None:
    """Learn ``task``, and report at each checkpoint. The step size falls linearly to zero."""
    checks.real("discount", discount, 0, 1)
    checks.real("learning_rate", learning_rate, 0)
    envs = endless_envs(task, copies_within(task, _COPIES, _LEAST_SLOTS), per_link=False)
    rollout_steps, checkpoints = envs.num_envs * _ROLLOUT_SLOTS, Checkpoints(task)
    rollouts = task.steps // rollout_steps
    fits = {rollouts // part: step_size for part, step_size in _FITS.items()}
    price = None if task.budget is None else _Price(task.budget, _PRICE_SPEED / max(rollouts, 1))

    with single_threaded():
        torch.manual_seed(seed)
        learner = _Learner(envs, seed, discount, price)
        for rollout in range(rollouts):
            if checkpoints.passed(rollout * rollout_steps):
                report(learner.policy.actor(), discount=discount)
            progress = rollout / rollouts
            bonus = math.exp(np.interp(progress, (0, 1), np.log(_ENTROPY_BONUS)))
            learner.improve(learning_rate * (1 - progress), bonus)
            if rollout in fits:
                learner.fit_rewards(
                    fits[rollout], min(_FIT_UPDATES, task.steps // _STEPS_AN_UPDATE)
                )
        report(learner.policy.actor(), discount=discount)


class _History:
    """What an agent remembers of the observations of some envs.

    Each entry gives its value, its last value other than zero and that one's age. An entry that is
    never negative also gives its logarithm. Last come the typical sizes of their changes.
    """

    def __init__(self, space: spaces.Box, envs: int) -> None:
        self._positive = space.low >= 0
        entries = len(self._positive)
        self.change_columns = entries + int(self._positive.sum())
        self.columns = 2 * (entries + self.change_columns)
        self._slots = np.zeros((envs, 1))
        self._held, self._age = np.zeros((2, envs, entries))
        self._last, self._log_change = np.zeros((2, envs, self.change_columns))

    def see(self, observations: np.ndarray) -> Tensor:
        """Take in the next observations, and return all that is remembered, (envs, columns)."""
        levels = np.hstack([observations, np.log(observations[:, self._positive] + _FLOOR)])
        self._held = np.where(observations != 0, observations, self._held)
        self._age = np.where(observations != 0, 0, self._age + 1)
        weight = (self._slots > 0) / self._slots.clip(1, _MEMORY_SLOTS)
        self._log_change += weight * (np.log(abs(levels - self._last) + _FLOOR) - self._log_change)
        self._last, self._slots = levels, self._slots + 1
        parts = levels, self._held, np.log1p(self._age), self._log_change
        return torch.as_tensor(np.hstack(parts), dtype=torch.float32)

    def forget(self, envs: np.ndarray) -> None:
        for memory in self._slots, self._held, self._age, self._log_change:
            memory[envs] = 0


class Quadratic(nn.Module):
    """(batch, inputs) to (batch, outputs): a linear map of the inputs and of all their products."""

    def __init__(self, inputs: int, outputs: int, scale: float = 1.0) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs)
        self.forms = nn.Parameter(torch.empty(inputs * inputs, outputs).uniform_(-1, 1) / inputs)
        for weights in self.parameters():
            weights.data *= scale

    def forward(self, inputs: Tensor) -> Tensor:
        products = (inputs[:, :, None] * inputs[:, None, :]).flatten(1)
        return self.linear(inputs) + products @ self.forms


def _network(inputs: int, outputs: int) -> nn.Module:
    """Two hidden layers. The outputs start near zero."""
    last = nn.Linear(_WIDTH, outputs)
    last.weight.data *= 0.1
    last.bias.data *= 0
    hidden = nn.Linear(inputs, _WIDTH), nn.Tanh(), nn.Linear(_WIDTH, _WIDTH), nn.Tanh()
    return nn.Sequential(*hidden, last)


class _Policy:
    """From histories to features, and from those to the chances of each part of an action.

    Args:
        envs: as they were reset.
        observations: what they then showed, which sets the reward model's scale.
    """

    def __init__(self, envs: Any, observations: np.ndarray) -> None:
        self._space, actions = envs.single_observation_space, envs.single_action_space
        self.action_shape, self.entries = actions.shape, observations.shape[1]
        self._parts = math.prod(actions.shape)
        self._choices = int(actions.nvec.max() if actions.shape else actions.n)
        outputs = self._parts * self._choices
        self.columns = outputs + self.history(1).columns
        self.network = _network(self.columns, outputs)
        self.reward_model = nn.Sequential(
            Quadratic(self.entries, _QUADRATIC_FORMS, 0.3), Quadratic(_QUADRATIC_FORMS, outputs, 0)
        )
        self._entry_size = torch.as_tensor(observations).square().mean(0).sqrt()
        self._entry_size[self._entry_size == 0] = 1
        self._mean, self._variance = torch.zeros(self.columns), torch.ones(self.columns)
        distances = (
            torch.arange(self._choices)[:, None] - torch.arange(self._choices)
        ) / _NEIGHBOURS
        self._sharing = 2 * (torch.eye(self._choices) + (-0.5 * distances**2).exp())

    def history(self, envs: int) -> _History:
        return _History(self._space, envs)

    def rewards(self, observations: Tensor) -> Tensor:
        """What each choice adds to the reward, as the model has it, (batch, parts, choices)."""
        predicted = self.reward_model(observations / self._entry_size)
        return predicted.view(-1, self._parts, self._choices)

    def features(self, histories: Tensor) -> Tensor:
        """The predicted rewards and the histories, standardised, (batch, columns)."""
        spread = (self._variance + 0.01).sqrt()
        return ((self._unscaled(histories) - self._mean) / spread).clamp(-6, 6)

    def rescale(self, histories: Tensor, weight: float) -> None:
        """Move the features' statistics by ``weight`` toward those of ``histories``."""
        variance, mean = torch.var_mean(self._unscaled(histories), dim=0)
        self._mean.lerp_(mean, weight)
        self._variance.lerp_(variance, weight)

    def _unscaled(self, histories: Tensor) -> Tensor:
        predicted = self.rewards(histories[:, : self.entries]).flatten(1)
        return torch.cat([(predicted / _LINEAR_REWARDS).asinh(), histories], dim=1)

    def log_chances(self, features: Tensor) -> Tensor:
        """(batch, parts, choices)."""
        logits = self.network(features).view(-1, self._parts, self._choices) @ self._sharing
        return logits.log_softmax(dim=-1)

    def actor(self) -> Actor:
        """The agent that takes the likeliest actions."""

        @torch.no_grad()
        def act(observations: np.ndarray, history: _History, rng: Any) -> tuple[np.ndarray, Any]:
            best = self.log_chances(self.features(history.see(observations))).argmax(dim=-1)
            return best.view(-1, *self.action_shape).numpy(), history

        return Actor(act, start=self.history)


class _Price:
    """A Lagrangian price, whose logarithm follows the excess over a budget and its running sum."""

    def __init__(self, budget: float, step_size: float) -> None:
        self._budget, self._step_size, self._sum = budget, step_size, 0.0

    def charge(self, costs: Tensor) -> Tensor:
        """What ``costs`` take off the rewards, in mean rewards of random play."""
        excess = float((costs.mean() / self._budget).log().clamp(-1, 1))
        self._sum += self._step_size * excess
        return _FIRST_PRICE * math.exp(self._sum + excess) * costs / self._budget


class _Rollout(NamedTuple):
    """Each is (slots, envs, …). ``histories`` and ``features`` go on for one more slot."""

    histories: Tensor
    features: Tensor
    actions: Tensor
    log_chances: Tensor
    rewards: Tensor
    costs: Tensor


class _Batch(NamedTuple):
    """Each is (steps, …). ``surprises`` are the sizes of the advantages before they were scaled."""

    features: Tensor
    critic_inputs: Tensor
    actions: Tensor
    log_chances: Tensor
    advantages: Tensor
    surprises: Tensor
    returns: Tensor


class _Learner:
    """PPO's state. Making one resets ``envs``, in which no episode may end."""

    def __init__(self, envs: VectorEnv, seed: int, discount: float, price: _Price | None) -> None:
        self._envs, self._discount, self._price = envs, discount, price
        observations: Any = envs.reset(seed=seed)[0]
        self.policy = _Policy(envs, observations)
        self._history = self.policy.history(envs.num_envs)
        self._seen = self._latest = self._history.see(observations)
        # The critic is not shown the typical changes. Actions move them too little for it to learn
        # their true effect, and it would blame actions for what they only go along with.
        self._critic_columns = self.policy.columns - self._history.change_columns
        self._critic = _network(self._critic_columns + 1, 2)
        weights = [*self.policy.network.parameters(), *self._critic.parameters()]
        self._optimizer = torch.optim.Adam(weights, betas=(0.8, 0.95), fused=True)
        self._mean_reward, self._reward_size = torch.zeros(2, envs.num_envs)
        self._unit = 1.0  # the size of a reward in random play
        self._past: list[tuple[Tensor, Tensor, Tensor]] = []  # observations, actions and rewards

    def improve(self, step_size: float, entropy_bonus: float) -> None:
        """Play one rollout, and learn from it. The first two only set the scales."""
        with torch.no_grad():
            rollout = self._play()
            if not self._past:
                self._unit = float(rollout.rewards.abs().mean()) or 1.0
            observations = rollout.histories[:-1, :, : self.policy.entries].clone()
            self._past.append((observations, rollout.actions, rollout.rewards / self._unit))
            steps = self._judged(rollout)
            self._latest = rollout.histories.flatten(0, 1)
            self.policy.rescale(self._latest, np.clip(2 / len(self._past), 0.03, 1))
        if len(self._past) <= 2:
            return
        self._optimizer.param_groups[0]["lr"] = step_size
        for _ in range(_EPOCHS):
            for rows in torch.randperm(len(steps.actions)).chunk(_MINIBATCHES):
                minibatch = _Batch(*(column[rows] for column in steps))
                _descend(self._optimizer, self._loss(minibatch, entropy_bonus))

    def fit_rewards(self, step_size: float, updates: int) -> None:
        """Fit the reward model to all steps so far. It gets precise only as the step size ends."""
        seen, actions, rewards = (torch.cat(x).flatten(0, 1) for x in zip(*self._past, strict=True))
        weights = self.policy.reward_model.parameters()
        optimizer = torch.optim.Adam(weights, betas=(0.9, 0.99), fused=True)
        for update in range(updates):
            optimizer.param_groups[0]["lr"] = step_size * (1 - update / updates)
            rows = torch.randint(len(rewards), (_FIT_BATCH,))
            predicted = self.policy.rewards(seen[rows]).gather(2, actions[rows]).sum((1, 2))
            _descend(optimizer, nn.functional.smooth_l1_loss(predicted, rewards[rows], beta=0.05))
        with torch.no_grad():
            self.policy.rescale(self._latest, weight=1)

    def _play(self) -> _Rollout:
        """The next slots of every copy, with actions drawn from the policy."""
        policy, envs = self.policy, self._envs
        self._history.forget(torch.rand(envs.num_envs).numpy() < _FORGETTING)
        histories, features, steps = [self._seen], [policy.features(self._seen)], []
        for _ in range(_ROLLOUT_SLOTS):
            log_chances = policy.log_chances(features[-1])
            draws = torch.rand(*log_chances.shape[:2], 1)
            actions = (log_chances.exp().cumsum(-1)[..., :-1] < draws).sum(-1, keepdim=True)
            chosen = actions.view(-1, *policy.action_shape).numpy()
            observations, rewards, *_, info = envs.step(chosen)
            self._seen = self._history.see(observations)
            histories.append(self._seen)
            features.append(policy.features(self._seen))
            costs = info["cost"] if self._price else 0 * rewards
            paid = (torch.as_tensor(x, dtype=torch.float32) for x in (rewards, costs))
            steps.append((actions, log_chances.gather(2, actions), *paid))
        columns = map(torch.stack, zip(*steps, strict=True))
        return _Rollout(torch.stack(histories), torch.stack(features), *columns)

    def _judged(self, rollout: _Rollout) -> _Batch:
        """The steps of ``rollout`` with their advantages, in units of each copy's own rewards."""
        rewards = rollout.rewards / self._unit
        if self._price:
            rewards = rewards - self._price.charge(rollout.costs)
        weight = np.clip(3 / len(self._past), _ROLLOUT_SLOTS / _MEMORY_SLOTS, 1)
        self._mean_reward.lerp_(rewards.mean(dim=0), weight)
        self._reward_size.lerp_(rewards.abs().mean(dim=0), weight)
        scale = self._reward_size + 0.1 * self._reward_size.mean() + 1e-9
        told_scale = (scale / scale.mean()).log().expand(_ROLLOUT_SLOTS + 1, -1)[..., None]
        inputs = torch.cat([rollout.features[..., : self._critic_columns], told_scale], dim=-1)
        values, log_surprises = self._criticise(inputs)

        standardised = (rewards - self._mean_reward) / scale
        advantages = standardised + self._discount * values[1:] - values[:-1]
        for slot in reversed(range(_ROLLOUT_SLOTS - 1)):
            advantages[slot] += self._discount * _GAE_LAMBDA * advantages[slot + 1]
        scaled = advantages / log_surprises[:-1].exp()
        played = rollout.features[:-1], inputs[:-1], rollout.actions, rollout.log_chances
        judged = scaled - scaled.mean(), advantages.abs(), advantages + values[:-1]
        return _Batch(*(column.flatten(0, 1) for column in (*played, *judged)))

    def _criticise(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The values, and the logarithms of the advantages' expected sizes."""
        values, log_surprises = self._critic(inputs).unbind(dim=-1)
        return _VALUE_UNIT * values, log_surprises

    def _loss(self, batch: _Batch, entropy_bonus: float) -> Tensor:
        """PPO's clipped loss, the critic's error, and a term that is least at the mean surprise."""
        log_chances = self.policy.log_chances(batch.features)
        ratios = (log_chances.gather(2, batch.actions) - batch.log_chances).exp()
        clipped = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
        advantages = batch.advantages[:, None, None]
        gain = torch.min(ratios * advantages, clipped * advantages).mean()
        entropy = -(log_chances.exp() * log_chances).sum(dim=-1).mean()
        values, log_surprises = self._criticise(batch.critic_inputs)
        errors = (values - batch.returns) ** 2 / log_surprises.detach().exp()
        misjudged = log_surprises + batch.surprises / log_surprises.exp()
        return (errors + misjudged).mean() - gain - entropy_bonus * entropy


def _descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
