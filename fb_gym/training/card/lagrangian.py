"""The plain Lagrangian method, which turns a budget into a bit price."""

from typing import Any

from gymnasium.vector import VectorEnv, VectorWrapper

from fb_gym.envs.vector import Step


class LagrangianPrice(VectorWrapper):
    """Takes ``price · info["cost"]`` off each reward, and moves the price by dual ascent.

    The price starts at zero. After every step it becomes ``max(0, price + step_size · excess)``,
    where the excess is the bits spent above ``target``, summed over the envs.

    Args:
        env: a vector form of ``FeedbackControlBudget-v0``, with same-step autoreset.
        target: the bits a slot to spend.
        step_size: the change of price for each bit of excess.
    """

    def __init__(self, env: VectorEnv, target: float, step_size: float = 1e-7) -> None:
        super().__init__(env)
        self.price = 0.0
        self._target, self._step_size = target, step_size

    def step(self, actions: Any) -> Step:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        rewards = rewards - self.price * info["cost"]
        excess = float((info["cost"] - self._target).sum())
        self.price = max(0.0, self.price + self._step_size * excess)
        return observations, rewards, terminated, truncated, info
