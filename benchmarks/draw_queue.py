"""Draw the manual's picture of the queue's optimal policy, and print its table of rules.

    python benchmarks/draw_queue.py FOLDER

``make figures`` writes it to docs/images.
"""

import sys
from pathlib import Path

import gymnasium as gym

import fb_gym
from fb_gym import Scenario, solvers, storage
from fb_gym.presentation import plots


def main(folder: str) -> None:
    best = solvers.queue_optimum(Scenario())
    storage.write_bytes(Path(folder, "queue_policy.png"), plots.image(best.picture()))
    print(f"optimum: cost {best.cost:.5f}, {best.rate:.2f} bits, {best.mean_queue:.2f} waiting")
    envs = gym.make_vec("FeedbackControlQueue-v0", 256)
    for rule in solvers.queue_rules(Scenario()).values():
        result = fb_gym.evaluate_agent(rule.policy, envs)
        print(f"{rule.policy}: gap {result.gap:.1%}, {result.rate:.2f} bits")


if __name__ == "__main__":
    main(sys.argv[1])
