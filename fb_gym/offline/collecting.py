"""Logging a policy in the native vector env."""

from typing import Any

import gymnasium as gym
import numpy as np

from fb_gym import checks, combinations
from fb_gym.adapters.chances import RandomPolicy, draw, why_unknown_chances
from fb_gym.adapters.forms import chances_of
from fb_gym.channel import draws
from fb_gym.envs.interface import env_arguments
from fb_gym.offline.logs import Log, layout
from fb_gym.offline.policies import behaviour
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.policies import reset_policy
from fb_gym.traffic import Traffic, check_traffic

_WORKING_COPIES = 5  # of one slot's chances, while they are checked and drawn from


def collect(
    policy: Any,
    scenario: Scenario,
    episodes: int = 1000,
    slots: int = 200,
    seed: int = 0,
    *,
    traffic: Traffic | None = None,
) -> Log:
    """Play ``policy`` from the env's resets, and log each action with its exact propensity.

    Args:
        policy: a ``policy(g, delta) -> bits``, which may have memory; a random one with
            ``probabilities(g, delta)``, such as ``exploring`` makes; or one of the ``BEHAVIOURS``.
        scenario: the problem, with modelled fading.
        episodes, slots: how many episodes, and how long each is.
        seed: settles the channels and the actions.
        traffic: the queue of ``FeedbackControlQueue-v0``, if there is one.

    Raises:
        ValueError: if the policy draws without saying how, or the log would not fit in memory.

    Examples:
        >>> data = collect("random", Scenario(), episodes=3, slots=10)
        >>> data.observations.shape, data.actions.shape, set(data.propensities.flat) == {1 / 16}
        ((3, 11, 2), (3, 10), True)
    """
    combinations.check(combinations.Feature.LOGS, check_scenario(scenario))
    traffic = None if traffic is None else check_traffic(traffic)
    episodes, slots = checks.integer("episodes", episodes, 1), checks.integer("slots", slots, 1)
    rng, links = draws.generator(seed, draws.Purpose.LOGGING), scenario.links
    parts = layout(scenario, traffic, episodes, slots)
    size = sum(np.prod(shape, dtype=float) * dtype().itemsize for shape, dtype in parts.values())
    working = _WORKING_COPIES * 8 * episodes * links * len(scenario.bits)
    checks.fits_in_memory(f"a log of {episodes:,} episodes of {slots:,} slots", size + working)
    envs = gym.make_vec(
        num_envs=episodes, max_episode_steps=slots, **env_arguments(scenario, traffic)
    )

    if isinstance(policy, str):
        policy = behaviour(policy, scenario, traffic)
    chances = chances_of(policy, scenario, traffic is not None)
    declared = hasattr(policy, "probabilities") and not isinstance(policy, RandomPolicy)
    if not declared and (reason := why_unknown_chances(policy, chances, scenario, traffic)):
        raise ValueError(f"this policy's propensities are unknown: {reason}")

    arrays: dict[str, Any] = {name: np.empty(*part) for name, part in parts.items()}
    log = Log(scenario=scenario, traffic=traffic, seed=int(seed), **arrays)
    reset_policy(policy)
    log.observations[:, 0] = seen = envs.reset(seed=log.seed)[0]
    for slot in range(slots):
        # The policy is shown just what is logged, so the propensities can be worked out again.
        gain, error = (seen[:, first : 2 * links : 2].astype(float) for first in (0, 1))
        offered = chances(gain, error, {"queue": seen[:, 2 * links :].astype(np.int64)})
        actions = draw(offered, rng)
        taken = np.take_along_axis(offered, actions[..., None], axis=-1)
        log.propensities[:, slot] = taken.prod(axis=(1, 2))
        log.actions[:, slot] = actions = actions.reshape(log.actions[:, slot].shape)
        seen, log.rewards[:, slot], *_ = envs.step(actions)
        log.observations[:, slot + 1] = seen
    return log
