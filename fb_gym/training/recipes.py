"""The recipes. Each is at once the settings, the flags and a saved run's record.

Ours give time scales in cycles: the slots between feedbacks, which a short probing measures from
rewards. That is what lets one recipe serve fast and slow fading alike. The stock ones hold
Stable-Baselines3's own arguments, under its names.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from fb_gym import checks
from fb_gym.scenario import Scenario
from fb_gym.simulation.history import MAX_LENGTH
from fb_gym.terminal import option

SAMPLING_NOTE = (
    "scored by the likeliest action (deterministic=True); "
    "sampled is the gap with actions drawn, as in training"
)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The settings that every learner has.

    Each class also states its ``algorithm``'s name, whether that draws its actions in training
    (``stochastic``), and a ``note`` that goes wherever the learner's figure does.
    """

    algorithm: ClassVar[str]
    stochastic: ClassVar[bool] = False
    note: ClassVar[str] = "fb-gym's own, with Theorem 1's structure and probing built in"

    steps: int = 1_000_000
    """Decisions to learn from, those of probing included. A slot has one for each link."""
    history: int = 0
    """Earlier slots that the agent sees, with its last feedback's age and bits. 0 is no memory."""
    envs: int = 256
    """Links simulated side by side."""
    learning_rate: float = 3e-3
    """Adam's first step size. It falls linearly to zero."""
    width: int = 64
    """Units in each of the two hidden layers."""

    def __new__(cls, **settings: Any) -> Self:
        checks.known(f"{cls.algorithm} setting", settings, [field.name for field in fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic):  # which JSON could not store
                object.__setattr__(self, name, value.item())
        checks.integer("steps", self.steps, 1, 10**10)
        checks.integer("history", self.history, 0, MAX_LENGTH)
        checks.integer("envs", self.envs, 1, 2**16)
        checks.real("learning_rate", self.learning_rate, 0, 1, open=True)
        checks.integer("width", self.width, 1, 1024)

    def settled(self, scenario: Scenario) -> Self:
        """This recipe with a value for each setting that was left to the scenario."""
        return self

    def check_budget(self, budget: float | None) -> None:
        """Refuse a ``budget`` that the learner could not keep."""


@dataclass(frozen=True, kw_only=True)
class _BatchedRecipe(Recipe):
    batch_size: int = 1024
    """Samples in a gradient step."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("batch_size", self.batch_size, 2, 2**16)


@dataclass(frozen=True, kw_only=True)
class PPORecipe(_BatchedRecipe):
    """Our PPO, which builds in Theorem 1's structure and probing.

    Its policy is a soft threshold on δ that hardens over the training. Where (g, δ) is not Markov,
    it takes longer rollouts and leans less on its critic. History is let in gradually, or it would
    lock on to a fixed period. It shares the rest with our DQN:

    - **Probing sets the scales.** Probes send once and then wait. Their rewards give the length
      and the cost of a feedback cycle, and so the discount, the scale of rewards, and the
      standardisation of log g, log gδ and log δ. Under other codings and on an imperfect link,
      the probes follow threshold rules. Probing counts towards the steps.
    - **All links share one network**, and each is rewarded with its own term of the cost. Under a
      cap a link also sees its two worst rivals. Under a delay, a decision is credited with the
      leakage of that many slots later.
    - **The network has two outputs:** whether to send, and a point on the axis of bits, which picks
      the nearest size on offer.
    - **Under differential coding** the size may depend on δ, and the first layers start steep,
      because the best policy has stairs.
    - **With a budget**, the price follows the rate that the agent spends. After training, the
      threshold and the sizes are shifted by simulation until the budget is met. On a trace or with
      a predictor, they and the threshold's slope are set for the best reward in training. Neither
      counts towards the steps.

    Examples:
        >>> PPORecipe(steps=200_000, history=2).settled(Scenario(fading="clarke")).rollout
        32
    """

    algorithm = "ppo"

    rollout: int | None = None
    """Slots that each env plays between updates: 8, or 32 where the state is not Markov."""
    horizon: float | None = None
    """The discount's horizon, 1 / (1 - gamma), in cycles: 30, or 8 there."""
    gae_horizon: float | None = None
    """GAE's reach, 1 / (1 - lambda), in cycles: 0.3, or 1000 there."""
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
        from fb_gym.simulation.markov import why_not_markov

        # Where (g, δ) is not Markov, the critic mistakes one situation for another, so advantages
        # have to rest on long stretches of rewards. Elsewhere the critic is the more precise.
        defaults: dict[str, Any] = {"rollout": 8, "horizon": 30.0, "gae_horizon": 0.3}
        if why_not_markov(scenario):
            defaults = {"rollout": 32, "horizon": 8.0, "gae_horizon": 1000.0}
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})


@dataclass(frozen=True, kw_only=True)
class DQNRecipe(_BatchedRecipe):
    """Our DQN, which builds in Theorem 1's structure and probing.

    It explores near its greedy action, and minimises the variance of the TD error. It relies on the
    Markov property. ``PPORecipe`` describes what the two have in common.

    Examples:
        >>> DQNRecipe(steps=200_000, exploration=0.2).algorithm
        'dqn'
    """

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


@dataclass(frozen=True, kw_only=True)
class StockRecipe(Recipe):
    """What the stock learners share. The fields that a subclass adds go to SB3 as they are."""

    note = "stock Stable-Baselines3, scored by its best action (deterministic=True)"

    steps: int = 1_000_000
    """Decisions to learn from. A slot has one for each link."""
    learning_rate: float = 1e-2
    """Adam's first step size. It falls linearly to zero."""
    width: int = 32
    """Units in each of the two hidden layers."""
    activation: str = "tanh"
    """tanh or relu."""
    gamma: float = 0.99
    """The discount, for the learner and for VecNormalize."""
    adam_betas: tuple[float, float] = (0.8, 0.95)
    """How long Adam remembers gradients and their squares."""
    adam_eps: float = 1e-7
    """Adam's epsilon."""
    clip_obs: float = 10.0
    """VecNormalize's limit on observations, in standard deviations."""
    clip_reward: float = 10.0
    """VecNormalize's limit on rewards, in standard deviations of the return."""
    max_episode_steps: int | None = None
    """The env's time limit. Each reset shows an error near 1, which swells VecNormalize's scale."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("activation", self.activation, ("tanh", "relu"))
        checks.real("gamma", self.gamma, 0, 1, open=True)
        if not isinstance(self.adam_betas, tuple | list) or len(self.adam_betas) != 2:
            checks.refuse("adam_betas", self.adam_betas, "two numbers")
        betas = tuple(checks.real("each of adam_betas", b, 0, 0.999999) for b in self.adam_betas)
        object.__setattr__(self, "adam_betas", betas)
        for name in ("adam_eps", "clip_obs", "clip_reward"):
            checks.real(name, getattr(self, name), 0, open=True)
        if self.max_episode_steps is not None:
            checks.integer("max_episode_steps", self.max_episode_steps, 1, 2**62)

    @property
    def round_slots(self) -> int:
        """Slots that each env plays between updates."""
        return 1

    def arguments(self) -> dict[str, Any]:
        """The keywords for SB3's class, beside those of its policy and its step size."""
        shared = {field.name for field in fields(StockRecipe)} - {"gamma"}
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in shared}

    def check_budget(self, budget: float | None) -> None:
        if budget is not None:
            raise ValueError(
                f"{self.algorithm} learns from the env's own rewards and cannot be told a budget; "
                f"give it a {option('bit_price')}, or train ppo or dqn"
            )


@dataclass(frozen=True, kw_only=True)
class _StockOnPolicyRecipe(StockRecipe):
    note = f"stock Stable-Baselines3, {SAMPLING_NOTE}"
    stochastic = True

    n_steps: int = 2
    """Slots that each env plays between updates."""
    gae_lambda: float = 0.5
    """GAE's lambda."""
    ent_coef: float = 0.07
    """The weight of the entropy bonus, which keeps the larger sizes in play."""
    vf_coef: float = 0.5
    """The weight of the critic's loss."""
    max_grad_norm: float = 0.5
    """The limit on the gradient's norm."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("n_steps", self.n_steps, 2, 2**16)
        checks.real("gae_lambda", self.gae_lambda, 0, 1)
        checks.real("ent_coef", self.ent_coef, 0, 100)
        checks.real("vf_coef", self.vf_coef, 0, 1e6)
        checks.real("max_grad_norm", self.max_grad_norm, 0, open=True)

    @property
    def round_slots(self) -> int:
        return self.n_steps


@dataclass(frozen=True, kw_only=True)
class SB3PPORecipe(_StockOnPolicyRecipe, _BatchedRecipe):
    """Stable-Baselines3's own PPO.

    What matters most, for all three stock learners:

    - **Many small updates on fresh data**: hundreds of native envs, rollouts of a few slots, and
      Adam with a short memory and a large step that falls to zero.
    - **A large entropy bonus** for PPO and A2C. A new policy sends in every slot, where small sizes
      are best, and would drop the large ones before it learns to wait.
    - **A slow target and little exploration** for DQN. A random action is nearly always a report,
      and cuts a long wait short. Slow fading is its weak point.
    - **No time limit.** Each reset shows δ near 1, which swells ``VecNormalize``'s scale until the
      errors that matter look alike.

    Examples:
        >>> SB3PPORecipe(n_epochs=4).arguments()["n_epochs"]
        4
    """

    algorithm = "sb3-ppo"

    n_steps: int = 4
    """Slots that each env plays between updates."""
    n_epochs: int = 2
    """Passes over each rollout."""
    clip_range: float = 0.2
    """PPO's limit on the change of an action's probability."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("n_epochs", self.n_epochs, 1, 100)
        checks.real("clip_range", self.clip_range, 0, 1, open=True)


@dataclass(frozen=True, kw_only=True)
class SB3A2CRecipe(_StockOnPolicyRecipe):
    """Stable-Baselines3's own A2C, with Adam and normalised advantages.

    Examples:
        >>> SB3A2CRecipe(ent_coef=0.01).arguments()["ent_coef"]
        0.01
    """

    algorithm = "sb3-a2c"


@dataclass(frozen=True, kw_only=True)
class SB3DQNRecipe(StockRecipe, _BatchedRecipe):
    """Stable-Baselines3's own DQN.

    Examples:
        >>> SB3DQNRecipe(tau=0.1).arguments()["tau"]
        0.1
    """

    algorithm = "sb3-dqn"

    envs: int = 512
    """Links simulated side by side."""
    learning_rate: float = 3e-3
    """Adam's first step size. It falls linearly to zero."""
    width: int = 64
    """Units in each of the two hidden layers."""
    activation: str = "relu"
    """tanh or relu."""
    buffer_size: int = 300_000
    """Transitions kept for replay."""
    learning_starts: int = 5000
    """Random steps before the first update."""
    gradient_steps: int = 1
    """Updates after each step of the envs."""
    n_steps: int = 1
    """Rewards in each target."""
    tau: float = 0.2
    """How far the target network moves towards the learning one after each step of the envs."""
    exploration_fraction: float = 0.1
    """The part of the training over which epsilon falls from 1."""
    exploration_final_eps: float = 0.02
    """The chance of a random action after that."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("buffer_size", self.buffer_size, self.envs, 10**8)
        checks.integer("learning_starts", self.learning_starts, 0, 10**10)
        checks.integer("gradient_steps", self.gradient_steps, 1, 100)
        checks.integer("n_steps", self.n_steps, 1, 1000)
        checks.real("tau", self.tau, 1e-6, 1)
        checks.real("exploration_fraction", self.exploration_fraction, 1e-6, 1)
        checks.real("exploration_final_eps", self.exploration_final_eps, 0, 1)


RECIPES: dict[str, type[Recipe]] = {
    kind.algorithm: kind
    for kind in (PPORecipe, DQNRecipe, SB3PPORecipe, SB3DQNRecipe, SB3A2CRecipe)
}


def recipe_for(algorithm: str, **changes: Any) -> Recipe:
    """The recipe of ``algorithm``, with ``changes`` to its defaults."""
    return RECIPES[checks.choice("algorithm", algorithm, RECIPES)](**changes)
