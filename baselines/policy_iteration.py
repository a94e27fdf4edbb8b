"""Solve the paper's dynamic program, simulate its policy, and draw it.

    python baselines/policy_iteration.py
    python baselines/policy_iteration.py --fading clarke --distances 1 1 --budget 12

The method cuts gain and error into cells, and counts from a simulation how the link moves between
them. On that finite MDP it evaluates a policy and makes it greedy, in turn, until nothing changes.
The code is in ``fb_gym/solvers/finite/``: the counting in ``estimation.py``, and the iteration in
``mdp.py``. Under a coding other than absolute, the best policy that we can find takes its place.

It takes the flags of ``fb-gym solve``; see ``--help``.
"""

import sys

from fb_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["solve", *sys.argv[1:]]))
