"""The PPO and DQN recipes. Each is at once the settings, the flags and a saved run's record.

Time scales are given in cycles: the slots between feedbacks, which a short pilot measures from
rewards. That is what lets one recipe serve fast and slow fading alike.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from fb_gym import checks
from fb_gym.scenario import Scenario
from fb_gym.simulation.history import MAX_LENGTH


@dataclass(frozen=True, kw_only=True)
class Recipe:
    algorithm: ClassVar[str]

    steps: int = 1_000_000
    """Decisions to learn from, the pilot's included. A slot has one for each link."""
    history: int = 0
    """Earlier slots that the agent sees, with its last feedback's age and bits. 0 is no memory."""
    envs: int = 256
    """Links simulated side by side."""
    batch_size: int = 1024
    """Samples in a gradient step."""
    learning_rate: float = 3e-3
    """Adam's first step size. It falls linearly to zero."""
    width: int = 64
    """Units in each of the two hidden layers."""

    def __new__(cls, **settings: Any) -> Self:
        checks.known(f"{cls.algorithm} setting", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        checks.integer("steps", self.steps, 1, 10**10)
        checks.integer("history", self.history, 0, MAX_LENGTH)
        checks.integer("envs", self.envs, 1, 2**16)
        checks.integer("batch_size", self.batch_size, 2, 2**16)
        checks.real("learning_rate", self.learning_rate, 0, 1, open=True)
        checks.integer("width", self.width, 1, 1024)

    def settled(self, scenario: Scenario) -> Self:
        """This recipe with a value for each setting that was left to the scenario."""
        return self


@dataclass(frozen=True, kw_only=True)
class PPORecipe(Recipe):
    algorithm = "ppo"

    rollout: int | None = None
    """Slots that each env plays between updates: 8, or 32 for Clarke fading and traces."""
    horizon: float | None = None
    """The discount's horizon, 1 / (1 - gamma), in cycles: 30, or 8 for those two."""
    gae_horizon: float | None = None
    """GAE's reach, 1 / (1 - lambda), in cycles: 0.3, or 1000 for those two."""
    epochs: int = 2
    """Passes over each rollout."""
    actor_rate: float = 0.5
    """The actor's step size as a share of the critic's."""
    clip_range: float = 0.2
    """PPO's limit on the change of an action's probability."""
    first_softness: float = 0.15
    """The width of the threshold on log error at the start, in standard deviations."""
    last_softness: float = 0.04
    """The same at the end."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rollout is not None:
            checks.integer("rollout", self.rollout, 2, 2**16)
        if self.horizon is not None:
            checks.real("horizon", self.horizon, 1, 1e6)
        checks.integer("epochs", self.epochs, 1, 100)
        checks.real("actor_rate", self.actor_rate, 0, 10, open=True)
        if self.gae_horizon is not None:
            checks.real("gae_horizon", self.gae_horizon, 0, 1e6)
        checks.real("clip_range", self.clip_range, 0, 1, open=True)
        checks.real("first_softness", self.first_softness, 1e-3, 10)
        checks.real("last_softness", self.last_softness, 1e-3, 10)

    def settled(self, scenario: Scenario) -> Self:
        from fb_gym.solvers.continuous.optimum import why_not_markov

        # Where (g, δ) is not Markov, the critic mistakes one situation for another, so advantages
        # have to rest on long stretches of rewards. Elsewhere the critic is the more precise.
        defaults: dict[str, Any] = {"rollout": 8, "horizon": 30.0, "gae_horizon": 0.3}
        if why_not_markov(scenario):
            defaults = {"rollout": 32, "horizon": 8.0, "gae_horizon": 1000.0}
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})


@dataclass(frozen=True, kw_only=True)
class DQNRecipe(Recipe):
    algorithm = "dqn"

    envs: int = 512
    """Links simulated side by side."""
    horizon: float = 16.0
    """The discount's horizon, 1 / (1 - gamma), in cycles."""
    buffer_size: int = 300_000
    """Transitions kept for replay."""
    gradient_steps: int = 2
    """Updates after each step of the envs."""
    target_rate: float = 0.15
    """How far the target network moves towards the learning one after each step of the envs."""
    exploration: float = 0.3
    """The share of feedbacks that are put off, and the chance per cycle of an early one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("horizon", self.horizon, 1, 1e6)
        checks.integer("buffer_size", self.buffer_size, self.envs, 10**8)
        checks.integer("gradient_steps", self.gradient_steps, 1, 100)
        checks.real("target_rate", self.target_rate, 1e-6, 1)
        checks.real("exploration", self.exploration, 0, 1)


RECIPES: dict[str, type[Recipe]] = {"ppo": PPORecipe, "dqn": DQNRecipe}


def recipe_for(algorithm: str, **changes: Any) -> Recipe:
    return RECIPES[checks.choice("algorithm", algorithm, RECIPES)](**changes)
