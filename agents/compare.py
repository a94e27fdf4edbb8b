"""Score policies beside the optimum and the baselines, and write an HTML report.

    python agents/compare.py runs/ppo runs/dqn
    python agents/compare.py my_module:my_policy --doppler 0.02 --json

All policies play the same channels, so their differences are not luck. The code is in
fb_gym/comparisons/, and the scoring in fb_gym/evaluation/.

It takes the flags of ``fb-gym compare``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["compare", *sys.argv[1:]]))
