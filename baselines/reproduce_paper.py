"""Redraw the paper's figures as PNG, PDF and CSV, and check its claims.

    python baselines/reproduce_paper.py
    python baselines/reproduce_paper.py --quick

It takes the flags of ``fb-gym reproduce``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["reproduce", *sys.argv[1:]]))
