"""A Stable-Baselines3 callback that logs how far a model is from the optimum."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import sync_envs_normalization

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.evaluation.agents import evaluate_agent
from fb_gym.evaluation.results import Evaluation
from fb_gym.evaluation.stacks import WrapperStack, as_env
from fb_gym.simulation.layout import layout_of

_CURVE_SIZES = {"channels": 32, "slots": 500}  # enough to place a point on a learning curve


class GapCallback(BaseCallback):
    """Logs ``eval/gap``, ``eval/cost`` and ``eval/rate`` every ``every`` steps, and at the end.

    They go to the model's logger, and so to TensorBoard if it has a ``tensorboard_log``. The gap is
    left out where no optimum is known. ``results`` keeps each (steps, evaluation).

    Args:
        env: an id, or an env of its own that is wrapped as the training env is. It is given the
            statistics of that env's ``VecNormalize``. 32 copies or more make scoring quick.
        every: steps between evaluations, counted over all training envs.
        deterministic: passed to the model's ``predict``.
        seed: picks the channels, which are not those that ``evaluate_agent`` reports on.
        sizes: ``channels``, ``slots`` and ``burn_in``, by default small enough for a curve.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> from fb_gym.training import SB3VecEnv
        >>> def make_env():
        ...     return SB3VecEnv(gym.make_vec("FeedbackControl-v0", 32, autoreset_mode="SameStep"))
        >>> callback = GapCallback(make_env(), deterministic=False, slots=20, burn_in=20)
        >>> _ = PPO("MlpPolicy", make_env(), n_steps=2, n_epochs=1, seed=0).learn(64, callback)
        >>> [(steps, result.gap > 1) for steps, result in callback.results]
        [(64, True)]
    """

    def __init__(
        self,
        env: Any,
        every: int = 100_000,
        deterministic: bool = True,
        seed: int = 0,
        **sizes: int,
    ) -> None:
        super().__init__()
        checks.known("size", sizes, ("channels", "slots", "burn_in"))
        self.results: list[tuple[int, Evaluation]] = []
        self._env = env = as_env(env, _CURVE_SIZES["channels"])
        self._every = checks.integer("every", every, 1)
        self._seed = int(draws.generator(seed, draws.Purpose.MONITORING).integers(2**62))
        self._deterministic = deterministic
        self._sizes = layout_of(WrapperStack(env).scenario).sizes(**_CURVE_SIZES)
        self._sizes.update(sizes)

    def _on_training_start(self) -> None:
        own, trained = WrapperStack(self._env), WrapperStack(self.training_env)
        if {id(layer) for layer in own.layers} & {id(layer) for layer in trained.layers}:
            raise ValueError("GapCallback needs an env of its own, not the one that is trained on")
        self._sync()
        self._due = self.model.num_timesteps + self._every

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._due += self._every
            self._log()
        return True

    def _on_training_end(self) -> None:
        self._log()

    def _sync(self) -> None:
        """Give the scoring env the training env's present statistics."""
        if self.model.get_vec_normalize_env() is None:
            return
        try:
            sync_envs_normalization(self.training_env, self._env)
        except (AssertionError, AttributeError) as error:
            message = (
                "GapCallback's env must have the training env's wrappers, VecNormalize included"
            )
            raise ValueError(message) from error

    def _log(self) -> None:
        self._sync()
        result = evaluate_agent(
            self.model, self._env, self._seed, self._deterministic, **self._sizes
        )
        self.results.append((self.num_timesteps, result))
        for name in ("gap", "cost", "rate"):
            if (value := getattr(result, name)) is not None:
                self.logger.record(f"eval/{name}", value)
        self.logger.dump(self.num_timesteps)
