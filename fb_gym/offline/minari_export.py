"""A log as a Minari dataset."""

import math
from typing import Any

import numpy as np

from fb_gym.offline.collecting import collect
from fb_gym.offline.logs import Log
from fb_gym.solvers.yardsticks import yardstick
from fb_gym.terminal import how_to_install

_REFERENCE_STEPS = 10**6  # behind a reference score, which is then known to about half a percent


def to_minari(log: Log, dataset_id: str, details: dict[str, Any]) -> Any:
    """See ``Log.to_minari``."""
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError as error:
        raise ImportError(f"exporting a log needs Minari; {how_to_install('minari')}") from error

    slots = log.rewards.shape[1]
    last = np.arange(slots) == slots - 1
    episodes = [
        EpisodeBuffer(
            id=number,
            observations=log.observations[number],
            actions=log.actions[number],
            rewards=log.rewards[number].tolist(),
            terminations=np.zeros_like(last).tolist(),
            truncations=last.tolist(),
            infos={"propensity": np.r_[0.0, propensities]},
        )
        for number, propensities in enumerate(log.propensities)
    ]
    env = log.make_env()
    known = {
        "env": env,
        "eval_env": env,
        "description": "Logged by fb-gym. infos['propensity'][t + 1] is the chance of actions[t].",
        **_reference_scores(log),
    }
    return minari.create_dataset_from_buffers(dataset_id, episodes, **known | details)


def _reference_scores(log: Log) -> dict[str, float]:
    """The mean returns of random actions and of the optimum, where that is known."""
    best, slots = yardstick(log.scenario, traffic=log.traffic), log.rewards.shape[1]
    if best.label != "optimum":
        return {}
    sizes = math.ceil(_REFERENCE_STEPS / slots), slots
    return {
        name: float(collect(policy, log.scenario, *sizes, traffic=log.traffic).returns(1).mean())
        for name, policy in (("ref_min_score", "random"), ("ref_max_score", best.policy))
    }
