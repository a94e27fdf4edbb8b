"""SB3's PPO and DQN, set up from a recipe and the scales that probing measured."""

import math
import warnings
from typing import Any, cast

import numpy as np
import torch
from scipy.linalg import block_diag
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from fb_gym import checks
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.learner import linear_layers
from fb_gym.training.policies import Layers
from fb_gym.training.recipes import DQNRecipe, PPORecipe, Recipe
from fb_gym.training.structured.buffers import CentredRollouts, LaggedReplay
from fb_gym.training.structured.features import ERROR, LEAKAGE, history_columns
from fb_gym.training.structured.networks import Actor, ActorCritic, ChoiceHead, QPolicy, ValueHead
from fb_gym.training.structured.scales import Scales
from fb_gym.training.structured.task import LinkEnvs

# The spread of the sizes tried, in units of ``positions``. PPO ends as it will be used, with hardly
# any. DQN needs some to the end, to see the shape of its parabola.
_FIRST_SPREAD, _LAST_PPO_SPREAD, _LAST_DQN_SPREAD = 0.8, 0.1, 0.25

_TYPICAL_SIZES_PER_UNIT = 1 / 4  # on the axis of bits; so the first spread tries ±20% of a size
# The spread of a steep first layer's weights, and the inputs over which its steps lie.
_STEEPNESS, _STEEP_REACH = 2.0, 1.5
# Beyond this many standard deviations of log(g·δ), a sample's weight falls, and this fast.
_TYPICAL_REACH, _WEIGHT_FALL = 2.0, 4
_HISTORY_OPENS = (0.1, 0.4)  # the part of the training over which PPO's actor gets its history
_ADAM = {"fused": True, "eps": 1e-7}  # the fused step is the quickest for so small a network


def positions(sizes: np.ndarray, typical: float) -> np.ndarray:
    """Where the positive ``sizes`` lie on the networks' axis of bits, with 0 at ``typical``.

    The two nearest lie within half a unit, however far apart the sizes are, so both get tried.
    """
    second_nearest = np.sort(np.abs(sizes - typical))[:2][-1]
    unit = max(_TYPICAL_SIZES_PER_UNIT * typical, 2 * second_nearest, 1)
    return np.asarray((sizes - typical) / unit)


def _annealed(first: float, last: float, remaining: float) -> float:
    """From ``first`` to ``last`` geometrically, as the ``remaining`` share falls from 1 to 0."""
    return float(last * (first / last) ** remaining)


def _actor(model: PPO) -> tuple[Actor, ChoiceHead]:
    policy = model.policy
    return cast(Actor, policy.mlp_extractor.policy_net), cast(ChoiceHead, policy.action_net)


class _PPO(PPO):
    """PPO whose policy is made steadily more decisive, so that it ends as it will be used.

    A hesitant policy stops at the first of many chances, well before its odds are even. Its most
    likely action would then wait too long.

    Attributes:
        softness: the threshold's width at the start and at the end.
        actor_rate: the actor's step size as a share of the critic's.
        history_columns: where the history starts and ends among the features.
    """

    softness = (1.0, 1.0)
    actor_rate = 1.0
    history_columns = (0, 0)

    def collect_rollouts(self, *args: Any, **kwargs: Any) -> bool:
        actor, head = _actor(self)
        remaining = 1 - self.num_timesteps / self._total_timesteps
        head.softness.fill_(_annealed(*self.softness, remaining))
        head.spread.fill_(_annealed(_FIRST_SPREAD, _LAST_PPO_SPREAD, remaining))
        # Shown its last feedback's age from the start, a policy settles on a fixed period.
        opening = np.interp(1 - remaining, _HISTORY_OPENS, (0, 1))
        actor.gate[slice(*self.history_columns)] = float(opening)
        return super().collect_rollouts(*args, **kwargs)

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        self.policy.optimizer.param_groups[0]["lr"] *= self.actor_rate


class _DQN(DQN):
    """DQN that explores near its greedy action, in each env on its own.

    Uniform random actions are nearly all feedback, and would cut every long wait short.

    Attributes:
        postponing_chance: the chance of waiting where it would send.
        hastening_chance: the chance of sending where it would wait, for each env.
        discounts_large_errors: whether states far above the typical leakage weigh less in the loss.
    """

    postponing_chance = 0.0
    hastening_chance: np.ndarray | float = 0.0
    discounts_large_errors = False

    def _on_step(self) -> None:
        super()._on_step()
        # SB3 has just logged its own schedule, which plays no part here.
        self.logger.record("rollout/exploration_rate", self.postponing_chance)

    def _sample_action(self, *args: Any, **kwargs: Any) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            values = self.q_net(torch.as_tensor(self._last_obs))
            places = cast(ValueHead, self.q_net.q_net[-1]).positions
            would_send, coin = values.argmax(dim=1) > 0, torch.rand(len(values))
            hastened = coin < torch.as_tensor(self.hastening_chance)
            sends = torch.where(would_send, coin >= self.postponing_chance, hastened)
            spread = _annealed(_FIRST_SPREAD, _LAST_DQN_SPREAD, self._current_progress_remaining)
            wanted = places[values[:, 1:].argmax(dim=1)] + spread * torch.randn(len(values))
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
            errors = taken - batch.rewards - self.gamma * ahead
            if self.discounts_large_errors:
                # A correction's outcome scatters in proportion to the error that it starts from,
                # so the blind starts of episodes would drown the states that matter.
                excess = (batch.observations[:, LEAKAGE, None] - _TYPICAL_REACH).relu()
                weights = 1 / (1 + _WEIGHT_FALL * excess**2)
                errors = weights * (errors - (weights**2 * errors).sum() / (weights**2).sum())
            loss = errors.var()
            self.policy.optimizer.zero_grad()
            loss.backward()
            self.policy.optimizer.step()
        self._n_updates += gradient_steps
        self.logger.record("train/loss", loss.item())


def decision_network(model: PPO | DQN, features: int) -> tuple[Layers, np.ndarray]:
    """The layers from the features to the decision, and the shortcut that goes past them.

    They are ``Agent``'s ``layers`` and ``shortcut``, for a model with that many ``features``.
    """
    shortcut = np.zeros(features, np.float32)
    if isinstance(model, DQN):
        return linear_layers(model.q_net), shortcut
    actor, head = _actor(model)
    # The actor's first layer skips some features. Here it takes all, with weights of 0 for those.
    (narrow, biases), *rest = linear_layers(actor.hidden, head)
    weights = np.zeros((features, len(biases)), np.float32)
    weights[actor.columns], shortcut[ERROR] = narrow, 1
    layers = [(weights, biases), *rest]
    if actor.sizer is not None:
        layers = _with_sizer(layers, linear_layers(actor.sizer))
    (weights, biases), *rest = layers
    return [(weights * actor.gate.numpy()[:, None], biases), *rest], shortcut


def _with_sizer(main: Layers, sizer: Layers) -> list[tuple[np.ndarray, np.ndarray]]:
    """Two networks of three layers as one, in which the sizer adds to the second output."""
    (first, middle, last), biases = zip(*main, strict=True)
    (its_first, its_middle, its_last), its_biases = zip(*sizer, strict=True)
    its_outputs = np.hstack([0 * its_last, its_last])
    return [
        (np.hstack([first, its_first]), np.r_[biases[0], its_biases[0]]),
        (block_diag(middle, its_middle), np.r_[biases[1], its_biases[1]]),
        (np.vstack([last, its_outputs]), biases[2] + np.r_[0 * its_biases[2], its_biases[2]]),
    ]


def build(
    scenario: Scenario,
    recipe: Recipe,
    task: LinkEnvs,
    scales: Scales,
    places: np.ndarray,
    seed: int,
) -> PPO | DQN:
    """The untrained model for a settled ``recipe``. ``places`` are the sizes' ``positions``."""
    corrects = not coding_of(scenario).starts_afresh
    network = {
        "net_arch": [recipe.width] * 2,
        "activation_fn": torch.nn.Tanh,
        "positions": places.tolist(),
        "optimizer_kwargs": dict(_ADAM),
    }
    shared = {
        "env": SB3VecEnv(task),
        "learning_rate": LinearSchedule(recipe.learning_rate, 0.0, 1.0),
        "seed": seed,
        "device": "cpu",
    }
    model: PPO | DQN
    if isinstance(recipe, PPORecipe):
        network |= {"threshold": scales.threshold, "refines": corrects}
        model = _build_ppo(recipe, scales, shared | {"policy_kwargs": network})
        cast(CentredRollouts, model.rollout_buffer).follow(task.rewards, model)
    else:
        assert isinstance(recipe, DQNRecipe)
        model = _build_dqn(recipe, scales, shared | {"policy_kwargs": network})
        model.discounts_large_errors = corrects
        cast(LaggedReplay, model.replay_buffer).follow(task.rewards, model)
    model.set_logger(Logger(None, []))
    return model


def steepen(model: PPO | DQN) -> None:
    """Make the first layers' units steep, and spread them over their inputs.

    A differential report's steps are powers of two, which puts stairs into the best policy. Gentle
    units would take far longer than the training to follow them.
    """
    if isinstance(model, DQN):
        networks = [model.q_net.q_net]
    else:
        actor, _ = _actor(model)
        networks = [each for each in (actor.hidden, actor.sizer) if each is not None]
    for network in networks:
        first = cast(torch.nn.Linear, network[0])
        torch.nn.init.normal_(first.weight, std=_STEEPNESS)
        torch.nn.init.uniform_(first.bias, -_STEEP_REACH * _STEEPNESS, _STEEP_REACH * _STEEPNESS)
    if isinstance(model, DQN):
        model.q_net_target.load_state_dict(model.q_net.state_dict())


def _sample_bytes(scales: Scales) -> int:
    """The memory of a transition: two float32 observations, and a few numbers."""
    return 8 * scales.features.size + 32


def _build_ppo(recipe: PPORecipe, scales: Scales, shared: dict[str, Any]) -> PPO:
    assert recipe.rollout and recipe.horizon and recipe.gae_horizon is not None
    samples = recipe.rollout * shared["env"].num_envs
    checks.fits_in_memory(f"a rollout of {samples:,} steps", 2 * samples * _sample_bytes(scales))
    with warnings.catch_warnings():
        # Batches are equal to within a few samples, which SB3 takes for a truncated last one.
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        ppo = _PPO(
            ActorCritic,
            n_steps=recipe.rollout,
            batch_size=math.ceil(samples / max(1, round(samples / recipe.batch_size))),
            n_epochs=recipe.epochs,
            gamma=1 - 1 / (recipe.horizon * float(scales.cycles.max())),
            gae_lambda=1 - 1 / max(1.0, recipe.gae_horizon * float(scales.cycles.min())),
            clip_range=recipe.clip_range,
            rollout_buffer_class=CentredRollouts,
            rollout_buffer_kwargs={"links": len(scales.cycles)},
            **shared,
        )
    ppo.softness = recipe.first_softness, recipe.last_softness
    ppo.actor_rate = recipe.actor_rate
    ppo.history_columns = history_columns(scales.features.mean.shape[1], recipe.history)
    return ppo


def _build_dqn(recipe: DQNRecipe, scales: Scales, shared: dict[str, Any]) -> _DQN:
    checks.fits_in_memory(
        f"buffer_size={recipe.buffer_size:,}", recipe.buffer_size * _sample_bytes(scales)
    )
    envs = shared["env"].num_envs
    dqn = _DQN(
        QPolicy,
        buffer_size=recipe.buffer_size,
        replay_buffer_class=LaggedReplay,
        learning_starts=0,
        batch_size=recipe.batch_size,
        gamma=1 - 1 / (recipe.horizon * float(scales.cycles.max())),
        train_freq=1,
        gradient_steps=recipe.gradient_steps,
        tau=recipe.target_rate,
        target_update_interval=envs,
        **shared,
    )
    dqn.postponing_chance = recipe.exploration
    dqn.hastening_chance = recipe.exploration / np.resize(scales.cycles, envs)
    return dqn
