"""A small average-reward learner, written against the vector env alone. Copy it and make it yours.

    python agents/custom_agent.py
    fb-gym sweep --algorithms agents/custom_agent.py:train ppo --scenarios default fast

It is tabular differential Q-learning. There is no discount: a running estimate of the mean reward
is subtracted from every reward, so the table holds how much better than average each action is.
All of it is in this file.
"""

import argparse
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import fb_gym

GAIN_CELLS, LEAKAGE_CELLS = 8, 64
ENVS, SLOTS = 1024, 4000
EXPLORATION = 0.02


def train(
    scenario: fb_gym.Scenario, seed: int = 0, slots: int = SLOTS
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Learn from rewards alone, and return a policy ``policy(g, delta) -> bits``."""
    # Same-step autoreset keeps the zero reward of a reset step out of the average.
    envs = gym.make_vec("FeedbackControl-v0", ENVS, scenario=scenario, autoreset_mode="SameStep")
    rng = np.random.default_rng(seed)
    observations, _ = envs.reset(seed=int(rng.integers(2**32)))
    bits = np.array(scenario.bits)

    gain_edges = np.quantile(observations[:, 0], np.linspace(0, 1, GAIN_CELLS + 1)[1:-1])
    leakage_edges = np.geomspace(1e-3, scenario.antennas, LEAKAGE_CELLS - 1)

    def state(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        return np.digitize(g, gain_edges) * LEAKAGE_CELLS + np.digitize(g * delta, leakage_edges)

    q = np.zeros((GAIN_CELLS * LEAKAGE_CELLS, len(bits)))
    mean_reward, states = 0.0, state(*observations.T)
    for slot in range(slots):
        actions = q.argmax(axis=1)[states]
        # Put off some feedbacks, try other sizes for others, and now and then send early.
        coin = rng.random(ENVS)
        sends = np.where(bits[actions] > 0, coin > 0.3, coin < EXPLORATION)
        actions = np.where(rng.random(ENVS) < 0.5, rng.integers(len(bits), size=ENVS), actions)
        actions = np.where(sends, actions, scenario.bits.index(0))

        observations, rewards, _, truncated, _ = envs.step(actions)
        next_states = state(*observations.T)
        errors = rewards - mean_reward + q.max(axis=1)[next_states] - q[states, actions]
        # After a truncation the observation belongs to a new episode, so that step teaches nothing.
        cells, errors = (states * len(bits) + actions)[~truncated], errors[~truncated]

        step_size = 0.3 * (1 - slot / slots) ** 2
        visits = np.bincount(cells, minlength=q.size)
        mean_errors = np.bincount(cells, errors, q.size) / np.maximum(visits, 1)
        q += step_size * mean_errors.reshape(q.shape)
        mean_reward += 0.1 * step_size * errors.sum() / ENVS
        states = next_states

    decisions = bits[q.argmax(axis=1)]
    return lambda g, delta: decisions[state(g, delta)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a tabular learner and score it.")
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    scenario = fb_gym.Scenario()
    result = fb_gym.evaluate(train(scenario, seed), scenario)
    print(f"cost     {result.cost:.5f} at {result.rate:.2f} bits a slot")
    print(f"optimum  {fb_gym.solvers.optimum(scenario).cost:.5f}")
    print(f"gap      {result.gap:.2%}, by regret")


if __name__ == "__main__":
    main()
