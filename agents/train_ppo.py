"""Train a PPO agent, save it under runs/, and measure it against the optimum.

    python agents/train_ppo.py
    python agents/train_ppo.py --fading clarke --history 2

The method is Stable-Baselines3's PPO with a policy that is a soft threshold on the error. It learns
from rewards alone. The code is in fb_gym/training/structured/, and docs/training.md says what it
builds in.

It takes the flags of ``fb-gym train ppo``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["train", "ppo", *sys.argv[1:]]))
