"""The stock learners' arguments for each task of the score card.

Each algorithm starts from its recipe in ``training.recipes``, and a task lists only what it
changes. All were chosen on seeds from 100 up; docs/baselines.md has the method.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How one stock algorithm plays one task.

    Attributes:
        arguments: keywords for the algorithm's class, under Stable-Baselines3's names.
        copies: envs side by side.
        learning_rate: Adam's first step size. It falls linearly to zero.
        gamma: the discount, for the algorithm and for ``VecNormalize``.
        layers: the units of each hidden layer.
        activation: theirs, ``"tanh"`` or ``"relu"``.
        lstm_units: the size of a recurrent policy's memory.
        per_link: play each link as an env of its own, through ``VectorPerLink``.
        deterministic: score the best action, and not one drawn as in training.
        budget_share: the share of a budget that the price steers toward.
    """

    arguments: dict[str, Any] = field(default_factory=dict)
    copies: int = 256
    learning_rate: float = 1e-2
    gamma: float = 0.99
    layers: tuple[int, ...] = (32, 32)
    activation: str = "tanh"
    lstm_units: int | None = None
    per_link: bool = False
    deterministic: bool = True
    budget_share: float = 1.0

    def but(self, **changes: Any) -> "Settings":
        """A copy with ``changes``. Names that are not fields go to ``arguments``.

        >>> changed = Settings(arguments={"n_steps": 4}).but(copies=64, ent_coef=0.1)
        >>> changed.copies, changed.arguments
        (64, {'n_steps': 4, 'ent_coef': 0.1})
        """
        own = {name: changes.pop(name) for name in vars(self) if name in changes}
        return replace(self, arguments=self.arguments | changes, **own)


_PPO = Settings().but(n_steps=4, batch_size=1024, n_epochs=2, gae_lambda=0.5, ent_coef=0.07)
_A2C = Settings().but(n_steps=2, gae_lambda=0.5, ent_coef=0.07)
_DQN = Settings(copies=512, learning_rate=3e-3, layers=(64, 64), activation="relu").but(
    buffer_size=300_000,
    learning_starts=5000,
    batch_size=1024,
    tau=0.2,
    exploration_fraction=0.1,
    exploration_final_eps=0.02,
)
_RECURRENT_PPO = Settings(copies=64, layers=(32,), lstm_units=32).but(
    n_steps=32, batch_size=1024, n_epochs=4, gae_lambda=0.8, ent_coef=0.02
)

# Where a feed-forward network cannot see the state, its best action is the same in every slot. Its
# best policy is then a random one, which needs long rollouts to judge, and is scored as it is.
_UNSEEN = {"deterministic": False, "n_steps": 32}
_RAW_VECTORS = _UNSEEN | {
    "layers": (64, 64),
    "learning_rate": 2e-3,
    "gamma": 0.93,
    "gae_lambda": 1.0,
    "ent_coef": 0.01,
}

# The critic cannot tell a long wait from a fast channel, so trusting it teaches never to wait.
_HIDDEN_CONTEXT = _UNSEEN | {"n_steps": 16, "learning_rate": 5e-3, "gamma": 0.9, "gae_lambda": 1.0}
# A random action is nearly always a report, and cuts a long wait short.
_LONG_WAITS = {"n_steps": 3, "exploration_final_eps": 0.005}
# DQN's only randomness is its exploration. Without the state, its best action may be never to send.
_RANDOM_REPORTS = {
    "n_steps": 8,
    "gamma": 0.9,
    "exploration_final_eps": 0.12,
    "deterministic": False,
}

# The price steers the actions drawn in training, and ``budget_share`` allows for the best ones.
PPO = defaultdict(
    lambda: _PPO,
    representation=_PPO.but(**_RAW_VECTORS, copies=512),
    memory=_PPO.but(**_UNSEEN, gamma=0.95, gae_lambda=0.95, ent_coef=0.005),
    generalisation=_PPO.but(copies=1024, gamma=0.97),
    adaptation=_PPO.but(**_HIDDEN_CONTEXT, copies=512),
    constraint=_PPO.but(budget_share=0.98),
)
A2C = defaultdict(
    lambda: _A2C,
    representation=_A2C.but(**_RAW_VECTORS, copies=64),
    memory=_A2C.but(**_UNSEEN, copies=64, gae_lambda=0.95),
    adaptation=_A2C.but(**_HIDDEN_CONTEXT, copies=128),
    constraint=_A2C.but(budget_share=0.96),
)
DQN = defaultdict(
    lambda: _DQN,
    credit=_DQN.but(**_LONG_WAITS),
    noise=_DQN.but(**_LONG_WAITS),
    links=_DQN.but(per_link=True, copies=256),
    representation=_DQN.but(**_RANDOM_REPORTS),
    memory=_DQN.but(**_RANDOM_REPORTS),
    generalisation=_DQN.but(**_LONG_WAITS, gamma=0.95),
    constraint=_DQN.but(exploration_final_eps=0.003, budget_share=1.02),
    planning=_DQN.but(**_LONG_WAITS),
)
RECURRENT_PPO = {
    "memory": _RECURRENT_PPO,
    "adaptation": _RECURRENT_PPO.but(
        copies=128, n_steps=16, n_epochs=2, ent_coef=0.07, gamma=0.95, deterministic=False
    ),
}
