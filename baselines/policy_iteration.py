"""Solve the paper's dynamic program, simulate its policy, and draw it.

    python baselines/policy_iteration.py
    python baselines/policy_iteration.py --fading clarke --distances 1 1 --budget 12

It takes the flags of ``fb-gym solve``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["solve", *sys.argv[1:]]))
