"""One PPO for every link of every receiver, where the receivers share one feedback channel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.logger import Logger

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.envs.vector import Step
from fb_gym.scenario import Scenario, check_scenario, usable_bits
from fb_gym.simulation.medium import AccessPolicy, Medium
from fb_gym.simulation.network import with_users
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.learner import single_threaded
from fb_gym.training.recipes import PPORecipe
from fb_gym.training.structured import algorithms, buffers, rule_pilot
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.features import LIMIT, Features
from fb_gym.training.structured.task import Rewards, Scales


def train_shared(
    scenario: Scenario, *, users: int = 3, steps: int = 2_000_000, seed: int = 0
) -> AccessPolicy:
    """Train one PPO that all receivers follow in ``parallel_env(collisions=True)``.

    It is the structured PPO, with the slot's place as one more input. One rule is built in: after
    a failed attempt a receiver waits for its own turn. Without it all receivers start out blind,
    send at once, and never see a reward that tells them why. In every other slot PPO may send.

    Returns:
        ``policy(g, delta, outcome, place) -> bits``, for ``fb_gym.collisions.evaluate`` or
        ``env.actions_of``.
    """
    network = with_users(check_scenario(scenario), users)
    recipe = PPORecipe(steps=steps, envs=384).settled(network)
    seed = checks.integer("seed", seed, 0)
    scales = rule_pilot.measure(network, recipe, None, draws.generator(seed, draws.Purpose.PILOT))
    source = draws.generator(seed, draws.Purpose.TRAINING)
    task, sizes = _SharedTask(network, recipe, scales, source), usable_bits(network)[1:]
    positions = algorithms.positions(sizes, scales.bits)
    with single_threaded():
        model = algorithms.build(
            recipe, SB3VecEnv(task), scales, positions, int(source.integers(2**32))
        )
        buffers.follow(model, task.rewards)
        model.set_logger(Logger(None, []))
        model.learn(max(1, steps - scales.steps))
    layers, shortcut = algorithms.decision_network(model, scales.features.size + users)
    agent = Agent(scales.features, layers, shortcut, sizes, positions, 0, network.slot_bits)
    return SharedAgent(agent, users)


@dataclass(frozen=True, eq=False)
class SharedAgent:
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
    places = np.eye(gain.shape[1] + 1, dtype=np.float32)[np.broadcast_to(place, gain.shape)]
    return np.concatenate([features(gain, error, None), places], axis=-1)


def _may_send(outcome: np.ndarray, place: np.ndarray) -> np.ndarray:
    return np.asarray((outcome >= 0) | (place == 0))


class _SharedTask(VectorEnv):
    """Every link is an env of its own, and is rewarded with its own cost. It never ends."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012

    def __init__(
        self, network: Scenario, recipe: PPORecipe, scales: Scales, source: np.random.Generator
    ) -> None:
        users = network.links + 1
        receivers = users * max(1, recipe.envs // (users * network.links))
        self._medium = Medium(replace(network, bit_price=0), receivers)
        self._medium.seed(draws.keys(source, receivers))
        self._features, self._bits = scales.features, usable_bits(network)
        self.rewards = Rewards(scales, network.delay, receivers)
        self.num_envs = receivers * network.links
        self.single_observation_space = spaces.Box(-LIMIT, LIMIT, (scales.features.size + users,))
        self.single_action_space = spaces.Discrete(len(self._bits))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        self._medium.reset()
        return self._observe(), {}

    def step(self, actions: np.ndarray) -> Step:
        medium, gain = self._medium, self._medium.gain.copy()
        allowed = _may_send(medium.outcome, medium.place)
        medium.bits[...] = self._bits[actions].reshape(gain.shape) * allowed
        medium.step()
        rewards, never = (
            self.rewards(gain, medium.cost, medium.spent),
            np.zeros(self.num_envs, bool),
        )
        return self._observe(), rewards, never, never, {}

    def _observe(self) -> np.ndarray:
        medium = self._medium
        inputs = _inputs(self._features, medium.gain, medium.error, medium.place)
        return inputs.reshape(self.num_envs, -1)
