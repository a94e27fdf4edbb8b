"""One PPO for every link of every receiver, where the receivers share one feedback channel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.envs.vector import Step
from fb_gym.scenario import Scenario, check_scenario, usable_bits
from fb_gym.simulation.medium import AccessPolicy, Medium
from fb_gym.simulation.network import with_users
from fb_gym.training.learner import single_threaded
from fb_gym.training.recipes import PPORecipe
from fb_gym.training.structured import algorithms, probing
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.features import Features
from fb_gym.training.structured.scales import Scales
from fb_gym.training.structured.task import LinkEnvs

_ENVS = 384  # links side by side; whole networks of two to four users fit into it


def train_shared(
    scenario: Scenario, *, users: int = 3, steps: int = 2_000_000, seed: int = 0
) -> AccessPolicy:
    """Train one PPO that all receivers follow in ``parallel_env(collisions=True)``.

    It is the structured PPO, with the slot's place as one more input. One rule is built in: after
    a failed attempt a receiver waits for its own turn. Without it all receivers start out blind,
    send at once, and never see a reward that tells them why. In every other slot PPO may send.

    Args:
        scenario: each receiver's problem.
        users: the receivers that share the feedback channel.
        steps: decisions to learn from, those of probing included.
        seed: settles the weights, the exploration and the channels.

    Returns:
        ``policy(g, delta, outcome, place) -> bits``, for ``fb_gym.collisions.evaluate`` or
        ``env.actions_of``.

    Examples:
        >>> policy = train_shared(Scenario(), users=3, steps=5000)  # far too short to be good
        >>> g, delta = np.full((1, 2), 4.0), np.ones((1, 2))
        >>> failed, out_of_turn = np.array([[-1]]), np.array([[1]])
        >>> policy(g, delta, failed, out_of_turn)
        array([[0, 0]])
    """
    network = with_users(check_scenario(scenario), users)
    recipe = PPORecipe(steps=steps, envs=_ENVS).settled(network)
    seed = checks.integer("seed", seed, 0)
    scales = probing.measure(network, recipe, None, seed, by_rules=True)
    source = draws.generator(seed, draws.Purpose.TRAINING)
    task, sizes = _SharedTask(network, recipe, scales, source), usable_bits(network)[1:]
    positions = algorithms.positions(sizes, scales.bits)
    with single_threaded():
        model_seed = int(source.integers(2**32))
        model = algorithms.build(network, recipe, task, scales, positions, model_seed)
        model.learn(max(1, steps - scales.steps))
    layers, shortcut = algorithms.decision_network(model, scales.features.size + users)
    agent = Agent(scales.features, layers, shortcut, sizes, positions, 0, network.slot_bits)
    return SharedAgent(agent, users)


@dataclass(frozen=True, eq=False)
class SharedAgent:
    """An ``AccessPolicy``: ``agent`` with the slot's place as a further input."""

    agent: Agent
    users: int

    def __call__(
        self, g: np.ndarray, delta: np.ndarray, outcome: np.ndarray, place: np.ndarray
    ) -> np.ndarray:
        checks.integer("the number of links", g.shape[-1], self.users - 1, self.users - 1)
        bits = self.agent.decide(_inputs(self.agent.features, g, delta, place))
        return np.asarray(bits * _may_send(outcome, place))


def _inputs(
    features: Features, gain: np.ndarray, error: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """Each link's features, followed by the slot's place in the round of turns as a one-hot row."""
    places = np.eye(gain.shape[1] + 1, dtype=np.float32)[np.broadcast_to(place, gain.shape)]
    return np.concatenate([features(gain, error, None), places], axis=-1)


def _may_send(outcome: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Whether a receiver's last attempt did not fail, or it is its own turn."""
    return np.asarray((outcome >= 0) | (place == 0))


class _SharedTask(LinkEnvs):
    """Every link is an env of its own, and is rewarded with its own cost. It never ends."""

    def __init__(
        self, network: Scenario, recipe: PPORecipe, scales: Scales, source: np.random.Generator
    ) -> None:
        users = network.links + 1
        receivers = users * max(1, recipe.envs // (users * network.links))
        super().__init__(network, scales, receivers, scales.features.size + users)
        self._medium = Medium(replace(network, bit_price=0), receivers)
        self._medium.seed(draws.keys(source, receivers))
        self._features, self._bits = scales.features, usable_bits(network)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        self._medium.reset()
        return self._observe(), {}

    def step(self, actions: np.ndarray) -> Step:
        medium, gain = self._medium, self._medium.gain.copy()
        allowed = _may_send(medium.outcome, medium.place)
        medium.bits[...] = self._bits[actions].reshape(gain.shape) * allowed
        medium.step()
        rewards = self.rewards(gain, medium.cost, medium.spent)
        never = np.zeros(self.num_envs, bool)
        return self._observe(), rewards, never, never, {}

    def _observe(self) -> np.ndarray:
        medium = self._medium
        inputs = _inputs(self._features, medium.gain, medium.error, medium.place)
        return inputs.reshape(self.num_envs, -1)
