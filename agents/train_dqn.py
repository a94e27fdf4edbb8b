"""Train a DQN agent, save it under runs/, and measure it against the optimum.

    python agents/train_dqn.py
    python agents/train_dqn.py --distances 1 3 --seed 1

It takes the flags of ``fb-gym train dqn``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["train", "dqn", *sys.argv[1:]]))
