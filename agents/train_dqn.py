"""Train a DQN agent, save it under runs/, and measure it against the optimum.

    python agents/train_dqn.py
    python agents/train_dqn.py --distances 1 3 --seed 1

The method is Stable-Baselines3's DQN with a network that decides whether to send and how much,
and that explores near its greedy action. It learns from rewards alone. The code is in
fb_gym/training/structured/, and docs/training.md says what it builds in.

It takes the flags of ``fb-gym train dqn``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["train", "dqn", *sys.argv[1:]]))
