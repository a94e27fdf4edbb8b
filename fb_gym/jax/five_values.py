"""The step of gymnax 0.x, which many libraries still expect."""

from dataclasses import dataclass
from typing import Any

from jax import Array


@dataclass(frozen=True)
class FiveValues:
    """``env``, with a ``step`` that gives ``(observation, state, reward, done, info)``.

    It is for rejax, PureJaxRL and Stoix, and can be copied and pickled. They take ``done`` for the
    end of the world, though here it is only ever a time limit, so train them without one.

    Args:
        env: from ``make``, with any of gymnax's wrappers. All its other attributes show through.
    """

    env: Any

    def step(
        self, key: Array, state: Any, action: Any, params: Any = None
    ) -> tuple[Array, Any, Array, Array, dict[str, Array]]:
        """One slot. The info still has ``truncated`` and ``final_observation``."""
        observation, state, reward, terminated, truncated, info = self.env.step(
            key, state, action, params
        )
        return observation, state, reward, terminated | truncated, info

    def __getattr__(self, name: str) -> Any:
        # A copy is asked for special names before it has its ``env``.
        if name == "env" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.env, name)
