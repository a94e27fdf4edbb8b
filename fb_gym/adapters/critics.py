"""Critics as people have them: functions, torch modules, and Stable-Baselines3's models."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.adapters import values
from fb_gym.adapters.forms import FirstThatWorks, Interface, is_module

Reader = Callable[[Any], Any]
"""Takes an env's observations, and gives some numbers for each."""


def is_model(critic: Any) -> bool:
    """Whether ``critic`` is a model of Stable-Baselines3's, with a V or a Q for each action."""
    policy = getattr(critic, "policy", None)
    return is_module(policy) and any(hasattr(policy, name) for name in ("q_net", "predict_values"))


def checked_critic(critic: Any) -> Any:
    if not (is_model(critic) or (callable(critic) and not isinstance(critic, type))):
        allowed = "a function that gives V or Q, or a DQN, PPO or A2C of Stable-Baselines3"
        checks.refuse("critic", critic, allowed)
    return critic


def reader(critic: Any, env: Interface) -> Reader:
    """``critic`` as a function of what ``env`` shows. It may want a batch, even of one."""
    if is_model(critic):
        return of_model(critic)
    calls = [critic]
    if is_module(critic):
        calls.append(lambda seen: critic(sys.modules["torch"].as_tensor(seen)))
    if not env.leading:
        calls += [lambda seen, call=call: call(seen[None]) for call in calls]
    return FirstThatWorks(calls)


def of_model(model: Any) -> Reader:
    """The Q or the V of an SB3 ``model``."""
    policy = model.policy
    return from_model(policy, getattr(policy, "q_net", None) or policy.predict_values)


def from_model(policy: Any, part: Reader) -> Reader:
    """A ``part`` of an SB3 ``policy``, which takes tensors, as a function of observations."""

    def read(observations: Any) -> np.ndarray:
        with sys.modules["torch"].no_grad():
            return values.as_numbers(part(policy.obs_to_tensor(observations)[0]))

    return read


def normalising_scale(layers: Sequence[Any]) -> float | None:
    """The factor by which a ``VecNormalize`` among ``layers`` multiplies rewards, if one does."""
    for layer in layers:
        if getattr(layer, "__dict__", {}).get("norm_reward"):
            return float(layer.ret_rms.var + layer.epsilon) ** -0.5
    return None
