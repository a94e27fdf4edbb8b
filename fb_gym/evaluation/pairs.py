"""A user's agent together with its own env, and the loop that steps the two."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym import checks

Actor = Callable[[Any, np.ndarray], Any]
"""``actor(observation, starts) -> action``. ``starts``, (envs,), marks the episodes just begun."""


class Pair(NamedTuple):
    """An agent, in any form that ``evaluate_agent`` takes, and the env that it acts in.

    Attributes:
        deterministic: whether a model takes its likeliest action, or draws one.
        any_price: whether it may be scored at another bit price than its env's, as under a budget.
    """

    agent: Any
    env: Any
    deterministic: bool = True
    any_price: bool = False


def as_pair(player: Any) -> Pair | None:
    """``player`` as a ``Pair`` if it is an (agent, env), and ``None`` if it should be a policy."""
    if not isinstance(player, tuple | list) or callable(player):
        return None
    if not isinstance(player, Pair) and len(player) != 2:
        checks.refuse("policy", player, "a callable policy(g, delta) -> bits, or (agent, env)")
    return checked_pair(Pair(*player))


def checked_pair(pair: Pair) -> Pair:
    """``pair``, with a model in place of its bound ``predict``. Refuses what cannot act."""
    agent = pair.agent
    model = getattr(agent, "__self__", None)
    if model is not None and getattr(model, "predict", None) == agent:
        return pair._replace(agent=model)
    if isinstance(agent, type) or not (callable(agent) or hasattr(agent, "predict")):
        allowed = (
            "a callable from observations to actions, or a model with predict(); for another "
            "method, write evaluate_agent(lambda observations: agent.act(observations), env)"
        )
        checks.refuse("agent", agent, allowed)
    return pair


def restart(env: Any, seed: int) -> Any:
    """Reset any kind of env, and return its observation."""
    if isinstance(env, gym.Env | VectorEnv):
        return env.reset(seed=seed)[0]
    env.seed(seed)
    return env.reset()


def steps(actor: Actor, env: Any, seed: int) -> Iterator[bool]:
    """Reset ``env``, then let ``actor`` take one step for each item, through every episode.

    An item says whether an episode has just begun.
    """
    step = _stepper(env)
    observation = restart(env, seed)
    starts = np.ones(1 if isinstance(env, gym.Env) else env.num_envs, bool)
    while True:
        observation, starts = step(actor(observation, starts))
        yield bool(starts.any())


def _stepper(env: Any) -> Callable[[Any], tuple[Any, np.ndarray]]:
    """``step(action) -> (observation, starts)``, which resets whatever ``env`` does not."""

    def single(action: Any) -> tuple[Any, np.ndarray]:
        observation, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            return env.reset()[0], np.ones(1, bool)
        return observation, np.zeros(1, bool)

    def stable_baselines(action: Any) -> tuple[Any, np.ndarray]:
        observation, _, dones, _ = env.step(np.asarray(action))
        return observation, dones

    if not isinstance(env, VectorEnv):
        return single if isinstance(env, gym.Env) else stable_baselines
    mode, ended_before = _autoreset_mode(env), np.zeros(env.num_envs, bool)

    def vector(action: Any) -> tuple[Any, np.ndarray]:
        nonlocal ended_before
        observation, _, terminations, truncations, _ = env.step(action)
        ended = np.logical_or(terminations, truncations)
        if mode == "NextStep":
            starts, ended_before = ended_before, ended
            return observation, starts
        if mode == "Disabled" and ended.any():
            observation, _ = env.reset(options={"reset_mask": ended.copy()})
        return observation, ended

    return vector


def _autoreset_mode(env: VectorEnv) -> str:
    """The mode by name, because Gymnasium 1.0 has no ``AutoresetMode``, and only next-step."""
    declared = env.metadata.get("autoreset_mode", "NextStep")
    mode = getattr(env.unwrapped, "autoreset_mode", declared)
    return str(getattr(mode, "value", mode))
