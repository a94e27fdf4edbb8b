"""A stock SB3 model on the native vector env, under ``VecNormalize``."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from fb_gym import checks
from fb_gym.adapters import critics
from fb_gym.channel import draws
from fb_gym.envs.history import VectorHistory
from fb_gym.envs.per_link import VectorPerLink
from fb_gym.envs.vector import FeedbackControlMultiLinkVectorEnv, FeedbackControlVectorEnv
from fb_gym.scenario import Scenario
from fb_gym.simulation.timescales import cycle_slots
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.learner import (
    BaseLearner,
    check_sizes_on_offer,
    linear_layers,
    saved_state,
    single_threaded,
)
from fb_gym.training.recipes import SB3DQNRecipe, StockRecipe
from fb_gym.training.stock.agent import StockAgent
from fb_gym.training.stock.building import build

_ALGORITHMS: dict[str, Any] = {"sb3-ppo": PPO, "sb3-dqn": DQN, "sb3-a2c": A2C}
_STATISTICS = ("mean", "var", "count")


class StockLearner(BaseLearner):
    """Nothing of SB3 is subclassed, and observations and rewards are the env's own.

    Args:
        scenario, recipe, seed: as for ``train``.
        checkpoint: the file to go on from, which has ``VecNormalize``'s statistics too.
    """

    def __init__(
        self, scenario: Scenario, recipe: StockRecipe, seed: int, checkpoint: Path | None = None
    ) -> None:
        check_sizes_on_offer(scenario)
        self._scenario, self._recipe = scenario, recipe
        self._env = env = VecNormalize(
            SB3VecEnv(training_env(scenario, recipe)),
            clip_obs=recipe.clip_obs,
            clip_reward=recipe.clip_reward,
            gamma=recipe.gamma,
        )
        done = 0
        if checkpoint is not None:
            with saved_state(checkpoint) as state:
                done = int(state["num_timesteps"])
                for name, saved in state["vec_normalize"].items():
                    vars(getattr(env, name)).update({k: np.array(saved[k]) for k in _STATISTICS})
        # A resumed run goes on with channels that it has not seen.
        source = draws.generator(seed, draws.Purpose.TRAINING, done)
        with single_threaded():
            self._adopt(_build(recipe, env, int(source.integers(2**32))), checkpoint)
        # SB3 would seed the channels with its own small seed, which a user might reuse.
        env.seed(int(source.integers(2**62)))
        size = env.num_envs * recipe.round_slots
        self.steps_planned = size * max(1, recipe.steps // size)

    @property
    def steps_done(self) -> int:
        return int(self.model.num_timesteps)

    @property
    def cycle(self) -> int:
        return cycle_slots(self._scenario)

    def agent(self) -> StockAgent:
        policy, env, scenario = self.model.policy, self._env, self._scenario
        if isinstance(self.model, DQN):
            layers = linear_layers(policy.q_net)
        else:
            layers = linear_layers(policy.mlp_extractor.policy_net, policy.action_net)
        statistics: Any = env.obs_rms
        return StockAgent(
            layers=layers,
            activation=self._recipe.activation,
            stochastic=self._recipe.stochastic,
            bits=np.array(scenario.bits),
            weights=scenario.weights,
            history=self._recipe.history,
            slot_bits=scenario.slot_bits,
            overhead=scenario.overhead_bits,
            mean=statistics.mean.copy(),
            scale=np.sqrt(statistics.var + env.epsilon),
            clip=env.clip_obs,
        )

    @property
    def reward_scale(self) -> float | None:
        """The factor by which ``VecNormalize`` multiplies the rewards."""
        return critics.normalising_scale([self._env])

    def critic(self, g: np.ndarray, delta: np.ndarray) -> Any:
        """The model's V or Q in the states (batch, 1) of one link that has no history."""
        return critics.of_model(self.model)(self._env.normalize_obs(np.hstack([g, delta])))

    def _state(self) -> dict[str, Any]:
        def listed(statistics: Any) -> dict[str, Any]:
            return {name: np.asarray(getattr(statistics, name)).tolist() for name in _STATISTICS}

        return {"vec_normalize": {k: listed(getattr(self._env, k)) for k in ("obs_rms", "ret_rms")}}


def training_env(scenario: Scenario, recipe: StockRecipe) -> VectorEnv:
    """About ``recipe.envs`` links, each with ``Discrete`` actions."""
    kind = FeedbackControlMultiLinkVectorEnv if scenario.links > 1 else FeedbackControlVectorEnv
    count = max(1, recipe.envs // scenario.links)
    env: VectorEnv = kind(count, scenario, recipe.max_episode_steps, AutoresetMode.SAME_STEP)
    if recipe.history:
        env = VectorHistory(env, recipe.history)
    return VectorPerLink(env) if scenario.links > 1 else env


def _build(recipe: StockRecipe, env: VecNormalize, seed: int) -> Any:
    """The untrained model. Its buffer must fit in memory, at two float32 observations a step."""
    held = env.num_envs * recipe.round_slots
    held = recipe.buffer_size if isinstance(recipe, SB3DQNRecipe) else held
    inputs = int(np.prod(env.observation_space.shape or ()))
    checks.fits_in_memory(f"a buffer of {held:,} steps", held * (8 * inputs + 64))
    return build(
        _ALGORITHMS[recipe.algorithm],
        env,
        seed,
        layers=[recipe.width] * 2,
        activation=recipe.activation,
        learning_rate=recipe.learning_rate,
        adam_betas=recipe.adam_betas,
        adam_eps=recipe.adam_eps,
        **recipe.arguments(),
    )
