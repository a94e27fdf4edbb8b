"""Copy the seed-0 runs of our PPO and DQN from sweeps into the package as its pretrained agents.

    python benchmarks/package_agents.py results/suite results/suite-history

``make pretrained`` runs the sweeps first.
"""

import sys
from pathlib import Path

from fb_gym import storage
from fb_gym.training import runs
from fb_gym.training.loading import PRETRAINED

PACKAGED = ("ppo", "dqn")


def package(sweep: Path) -> None:
    for name in storage.read_record(sweep / "sweep.json", "sweep")["jobs"]:
        job = storage.read_record(sweep / "jobs" / f"{name}.json", "job")
        if job["seed"] == 0 and job["algorithm"] in PACKAGED:
            scenario = f"-{job['scenario_name']}".removesuffix("-default")
            history = "-history" if job["recipe"]["history"] else ""
            folder = PRETRAINED / f"{job['algorithm']}{scenario}{history}"
            folder.mkdir(parents=True, exist_ok=True)
            run = runs.load_run(sweep / "runs" / name)
            runs.save_run(folder, run.record, run.policy)
            print(folder.name)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        package(Path(argument))
