"""Print the manual's table of the suite: the baselines, scored here, and the agents of sweeps.

    python benchmarks/suite_table.py results/suite results/suite-history

``make suite`` runs the sweeps first.
"""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import SUITE, compare, storage
from fb_gym.evaluation.intervals import interquartile_mean

BASELINES = ("periodic", "threshold", "policy iteration", "fitted controller", "knapsack")
AGENTS = ("ppo", "dqn", "sb3-ppo", "sb3-a2c", "sb3-dqn")


def evaluations(sweeps: list[Path]) -> dict[tuple[str, int, str], list[dict[str, Any]]]:
    """Each seed's evaluation, by scenario, history and algorithm."""
    found = defaultdict(list)
    for path in sorted(path for sweep in sweeps for path in sweep.glob("jobs/*.json")):
        job = storage.read_record(path, "job")
        key = job["scenario_name"], job["recipe"]["history"], job["algorithm"]
        found[key].append(job["evaluation"])
    return found


def percent(gap: float) -> str:
    return f"{100 * gap:.{2 if gap < 0.01 else 1 if gap < 1 else 0}f}"


def agent_cell(results: list[dict[str, Any]], yardstick: float) -> str:
    gaps = np.array([r["cost"] / yardstick - 1 if r["gap"] is None else r["gap"] for r in results])
    middle: Any = interquartile_mean("gap", gaps)["gap"]
    return f"{percent(middle)} ({percent(gaps.max())})"


def main(sweeps: list[Path]) -> None:
    found, columns = evaluations(sweeps), ["scenario", "yardstick", *BASELINES, *AGENTS]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for name, scenario in SUITE.items():
        comparison = compare(scenario=scenario, progress=False)
        yardstick = comparison.yardstick
        gaps = {row.name: percent(row.gap) for row in comparison.rows}
        print(f"{name}: {yardstick}", file=sys.stderr)
        for history in sorted({key[1] for key in found if key[0] == name}):
            cells = [f"`{name}`", f"{yardstick.label} {yardstick.cost:#.4g}"]
            cells += [gaps.get(baseline, "") for baseline in BASELINES]
            if history:
                cells = [f"with `--history {history}`", *[""] * (len(cells) - 1)]
            for results in (found.get((name, history, agent)) for agent in AGENTS):
                cells.append(agent_cell(results, yardstick.cost) if results else "")
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
