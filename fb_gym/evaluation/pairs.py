"""A user's agent together with its own env, and the loop that steps the two."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from fb_gym import checks


class Pair(NamedTuple):
    """``agent`` maps ``env``'s observations to its actions, or has SB3's ``predict``.

    ``any_price`` lets it be scored at another bit price than its env's, as a budget requires.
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
    pair = Pair(*player)
    if getattr(pair.agent, "__name__", None) == "predict":
        pair = pair._replace(agent=getattr(pair.agent, "__self__", pair.agent))
    if not (callable(pair.agent) or hasattr(pair.agent, "predict")):
        allowed = "a callable from observations to actions, or a model with predict()"
        checks.refuse("agent", pair.agent, allowed)
    return pair


def restart(env: Any, seed: int | None = None) -> Any:
    """Reset any kind of env, and return its observation."""
    if isinstance(env, gym.Env | VectorEnv):
        return (env.reset() if seed is None else env.reset(seed=seed))[0]
    if seed is not None:
        env.seed(seed)
    return env.reset()


def steps(pair: Pair, seed: int) -> Iterator[None]:
    """Reset the env, then let the agent take one step for each item, through every episode."""
    agent, env, predicts = pair.agent, pair.env, hasattr(pair.agent, "predict")
    single, vector = isinstance(env, gym.Env), isinstance(env, VectorEnv)
    mode = _autoreset_mode(env) if vector else None
    observation, state = restart(env, seed), None
    starts = np.ones(1 if single else env.num_envs, bool)
    ended = ~starts
    while True:
        if predicts:
            action, state = agent.predict(
                observation, state=state, episode_start=starts, deterministic=pair.deterministic
            )
        else:
            if hasattr(agent, "reset") and starts.all():
                agent.reset()
            action = agent(observation)
        if single:
            observation, _, terminated, truncated, _ = env.step(action)
            starts = np.array([terminated or truncated], bool)
            if terminated or truncated:
                observation = restart(env)
        elif vector:
            observation, _, terminations, truncations, _ = env.step(action)
            starts = np.logical_or(terminations, truncations)
            if mode is AutoresetMode.NEXT_STEP:
                starts, ended = ended, starts
            elif mode is AutoresetMode.DISABLED and starts.any():
                observation, _ = env.reset(options={"reset_mask": starts.copy()})
        else:
            observation, _, starts, _ = env.step(np.asarray(action))
        yield


def _autoreset_mode(env: VectorEnv) -> AutoresetMode:
    declared = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    return AutoresetMode(getattr(env.unwrapped, "autoreset_mode", declared))
