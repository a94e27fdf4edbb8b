"""Measure the speed and memory targets, each as a ratio of two things run side by side.

    python benchmarks/run.py             # everything, in about twenty minutes
    python benchmarks/run.py envs        # some of: envs, solvers, waits, training

Run it on an idle Linux machine. The exit status is 1 if a target is missed.
"""

import sys

import card_scoring
import learning
import solving
import stepping
import waiting

from fb_gym import checks

GROUPS = {
    "envs": (stepping.against_cartpole, stepping.scaling),
    "solvers": (solving.against_quantecon, solving.optimum, solving.values, solving.scaling),
    "waits": (waiting.evaluating, waiting.diagnosing, waiting.comparing),
    "training": (learning.training, learning.starting, card_scoring.overhead),
}


def main(names: list[str]) -> int:
    checks.known("group", names, GROUPS)
    met = True
    for name in names or GROUPS:
        for benchmark in GROUPS[name]:
            for ratio in benchmark():
                print(ratio, flush=True)
                met &= ratio.met
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
