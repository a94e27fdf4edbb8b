"""Two off-policy estimators, judged on a log whose answers are known. Copy it, and add yours.

    python agents/offline_estimators.py
    python agents/offline_estimators.py --behaviour random --episodes 500

They are importance sampling and fitted Q evaluation, and all of both is in this file. Each sees the
log and a target policy's probabilities, and nothing else.
"""

import argparse
from typing import Any

import numpy as np

from fb_gym import Scenario, offline

DISCOUNT, SLOTS = 0.95, 200
GAIN_CELLS, LEAKAGE_CELLS = 6, 32
SWEEPS = 150  # after which the discount has left next to nothing


def importance_sampling(data: offline.Log, policy: Any, discount: float) -> float:
    """Per-decision and weighted: a slot's reward counts by how likely the actions so far were."""
    states = data.observations[:, :-1]
    chances = policy.probabilities(states[..., :1], states[..., 1:])[:, :, 0]
    taken = np.take_along_axis(chances, data.actions[..., None], axis=-1)[..., 0]
    weights = np.cumprod(taken / data.propensities, axis=1)
    # Once every episode has done what the policy never does, the log's own rewards stand in.
    weights[:, ~weights.any(axis=0)] = 1
    rewards = np.average(data.rewards, axis=0, weights=weights)
    return float(rewards @ discount ** np.arange(len(rewards)))


def fitted_q_evaluation(data: offline.Log, policy: Any, discount: float) -> float:
    """Fits a table of Q to the reward plus the policy's value of the next state, over and over."""
    gain, error = data.observations[..., :1], data.observations[..., 1:]
    chances = policy.probabilities(gain, error)[:, :, 0]
    gain_edges = np.quantile(gain, np.linspace(0, 1, GAIN_CELLS + 1)[1:-1])
    leakage_edges = np.geomspace(3e-3, 5, LEAKAGE_CELLS - 1)
    cells = np.digitize(gain, gain_edges) * LEAKAGE_CELLS + np.digitize(gain * error, leakage_edges)
    cells = cells[..., 0]

    q = np.zeros((GAIN_CELLS * LEAKAGE_CELLS, chances.shape[-1]))
    pairs = np.ravel_multi_index((cells[:, :-1], data.actions), q.shape).ravel()
    visits = np.bincount(pairs, minlength=q.size).reshape(q.shape)
    for _ in range(SWEEPS):
        values = np.einsum("esa,esa->es", chances, q[cells])
        # An episode ends only by its time limit, so every step bootstraps.
        targets = data.rewards + discount * values[:, 1:]
        sums = np.bincount(pairs, targets.ravel(), q.size).reshape(q.shape)
        # Where an action was never tried, it gets its mean over all states.
        elsewhere = sums.sum(axis=0) / np.maximum(visits.sum(axis=0), 1)
        q = np.where(visits > 0, sums / np.maximum(visits, 1), elsewhere)
    return float(values[:, 0].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description="Judge two off-policy estimators on one log.")
    parser.add_argument("--behaviour", choices=offline.BEHAVIOURS, default="medium")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    try:
        data = offline.collect(flags.behaviour, Scenario(), flags.episodes, SLOTS, flags.seed)
    except ValueError as error:
        parser.error(str(error))
    for estimator in importance_sampling, fitted_q_evaluation:
        print(f"\n{estimator.__name__}\n{offline.judge(estimator, data, DISCOUNT)}", flush=True)


if __name__ == "__main__":
    main()
