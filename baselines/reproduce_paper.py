"""Redraw the paper's figures as PNG, PDF and CSV, and check its claims.

    python baselines/reproduce_paper.py
    python baselines/reproduce_paper.py --quick

Each figure solves the paper's controller and its baselines, and simulates them on the same
channels. Each claim is then a test on those curves. The code is in ``fb_gym/paper/``: the
simulations in ``experiments.py``, and the tests in ``claims.py``.

It takes the flags of ``fb-gym reproduce``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["reproduce", *sys.argv[1:]]))
