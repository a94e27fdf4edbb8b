"""Train a PPO agent, save it under runs/, and measure it against the optimum.

    python agents/train_ppo.py
    python agents/train_ppo.py --fading clarke --history 2

It takes the flags of ``fb-gym train ppo``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["train", "ppo", *sys.argv[1:]]))
