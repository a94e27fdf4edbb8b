"""A whole learner for the score card, in plain PyTorch. Copy it, and put your algorithm in.

    python agents/card_learner.py                     # the quick card: one seed, fewer steps
    fb-gym scorecard agents/card_learner.py:learn     # the full card
    fb-gym scorecard agents/card_learner.py:learn --settings discount=0.9 discount=0.99

The method is a one-step actor-critic, and all of it is in this file. The learners behind the
stored curves are in fb_gym/training/card/.
"""

import argparse
from typing import Any

import numpy as np
import torch
from gymnasium.wrappers.vector import NormalizeObservation
from torch import nn
from torch.distributions import Categorical

import fb_gym

ENVS = 256
WIDTH = 32
DISCOUNT = 0.99  # a report pays off over many slots: 0.95 alone would cost 12% on `credit`
LEARNING_RATE = 1e-2  # at first; it falls to zero
ENTROPY_BONUS = 0.07  # keeps the larger sizes in play until the agent has learnt to wait


def network(inputs: int, outputs: int) -> nn.Module:
    hidden = nn.Linear(inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
    return nn.Sequential(*hidden, nn.Linear(WIDTH, outputs))


def learn(task: Any, seed: int, report: Any, discount: float = DISCOUNT) -> None:
    """Train for ``task.steps`` steps, and call ``report`` at each of ``task.checkpoints``."""
    if task.budget is not None:
        task.decline("it has no way to keep a budget")

    # The task's envs count the steps. With no time limit, no episode ends.
    env: Any = task.make_vec(ENVS, max_episode_steps=-1)
    if task.name == "links":
        env = fb_gym.wrappers.VectorPerLink(env)  # one Discrete action for each link
    env = NormalizeObservation(env)

    torch.manual_seed(seed)
    inputs = env.single_observation_space.shape[0]
    actor, critic = network(inputs, env.single_action_space.n), network(inputs, 1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], betas=(0.8, 0.95))

    @torch.no_grad()
    def agent(observations: np.ndarray) -> np.ndarray:
        return Categorical(logits=actor(torch.as_tensor(observations))).sample().numpy()

    states, steps = torch.as_tensor(env.reset(seed=seed)[0]), 0
    for checkpoint in task.checkpoints:
        while steps < checkpoint:
            policy = Categorical(logits=actor(states))
            actions = policy.sample()
            observations, rewards, *_ = env.step(actions.numpy())
            next_states = torch.as_tensor(observations)

            # Centred rewards keep the values small, however near to 1 the discount is.
            centred = torch.as_tensor(rewards - rewards.mean()).float()
            targets = centred + discount * critic(next_states)[:, 0]
            errors = targets.detach() - critic(states)[:, 0]
            advantages = ((errors - errors.mean()) / errors.std()).detach()
            gains = policy.log_prob(actions) * advantages + ENTROPY_BONUS * policy.entropy()
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - steps / task.steps)
            optimizer.zero_grad()
            (errors**2 - gains).mean().backward()
            optimizer.step()
            states, steps = next_states, steps + ENVS
        report(agent, env, discount=discount)  # it costs no steps, and leaves the env as it stood


def main() -> None:
    parser = argparse.ArgumentParser(description="Run this learner on the quick score card.")
    parser.add_argument("--tasks", nargs="+", help="by default all ten")
    parser.add_argument("--out", help="the folder for the results")
    flags = parser.parse_args()
    card = fb_gym.scorecard({"actor-critic": learn}, flags.tasks, quick=True, out=flags.out)
    print(card)
    print(f"The curves are in {card.folder / 'report.html'}")


if __name__ == "__main__":
    main()
