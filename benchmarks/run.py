"""Measure the speed and memory targets, each as a ratio of two things run side by side.

    python benchmarks/run.py             # everything, in about half an hour
    python benchmarks/run.py envs        # some of: envs, solvers, waits, training, jax

Run it on an idle Linux machine. The exit status is 1 if a target is missed.
"""

import os
import subprocess
import sys
from pathlib import Path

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
    checks.known("group", names, [*GROUPS, "jax"])
    met = True
    for name in names or GROUPS:
        for benchmark in GROUPS.get(name, ()):
            for ratio in benchmark():
                print(ratio, flush=True)
                met &= ratio.met
    if not names or "jax" in names:
        # It takes one core, and `make bench` names a Python that has the extra.
        python = os.environ.get("JAX_PYTHON", sys.executable)
        met &= subprocess.call([python, Path(__file__).with_name("jitted.py")]) == 0
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
