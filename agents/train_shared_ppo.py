"""Train one PPO for all the receivers of a network whose reports collide, and set it beside rules.

    python agents/train_shared_ppo.py
    python agents/train_shared_ppo.py --users 4 --doppler 0.02

The method is our PPO, with one network that every receiver runs on its own observation. The code is
in fb_gym/training/structured/sharing.py, and the rules are in fb_gym/solvers/rules/access.py.
"""

import argparse
from collections.abc import Callable
from typing import Any

import fb_gym
from fb_gym import collisions
from fb_gym.training import train_shared


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a shared PPO under collisions.")
    parser.add_argument("--users", type=int, default=3)
    parser.add_argument("--doppler", type=float, default=0.01)
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    users, links = flags.users, flags.users - 1
    try:
        scenario = fb_gym.Scenario(doppler=flags.doppler)
        bound = collisions.lower_bound(scenario, users=users)
        print(f"training for {flags.steps:,} steps", flush=True)
        agent = train_shared(scenario, users=users, steps=flags.steps, seed=flags.seed)
    except ValueError as error:
        parser.error(str(error))
    policies: dict[str, Callable[..., Any]] = {
        "shared PPO": agent,
        "taking turns": collisions.taking_turns(scenario, users=users),
        "tuned ALOHA": collisions.aloha(scenario, users=users),
        "unaware optimum": fb_gym.solvers.optimum(scenario).policy,
    }
    print(f"{'':<17}cost per link, with its 95% interval")
    print(f"{'lower bound':<17}{bound / links:.4f}")
    for name, policy in policies.items():
        result = collisions.evaluate(policy, scenario, users=users)
        half = result.cost_interval[1] - result.cost
        print(f"{name:<17}{result.cost / links:.4f} ±{half / links:.4f}")
    print("PPO builds in Theorem 1's structure, probing, and waiting for its turn after a failure.")


if __name__ == "__main__":
    main()
