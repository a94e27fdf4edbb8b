"""How often the check of a gap against the simulated cost gives a false alarm, or misses one.

    python benchmarks/self_check.py              # every suite scenario with an optimum
    python benchmarks/self_check.py slow fast    # only these

The baselines and the pretrained agents are honest, so every alarm is false. Each is scored on 20
seeds at the default effort, as an agent in a native vector env. The same samples are then checked
again with 3% of the optimum taken off every run's cost. The last column counts how often that was
caught, among agents within 50% of the optimum. The exit status is 1 after a false alarm.
"""

import sys
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

import fb_gym
from fb_gym import Scenario, solvers
from fb_gym.channel import draws
from fb_gym.evaluation.checked_gaps import measure_gap
from fb_gym.evaluation.costs import score
from fb_gym.solvers.yardsticks import yardstick

SEEDS = 20
CONTRADICTION = 0.03
GOOD_GAP = 0.5


def honest_policies(name: str, scenario: Scenario) -> Iterator[Any]:
    for solver in solvers.optimum, solvers.threshold, solvers.periodic, solvers.every_slot:
        yield solver(scenario).policy
    yield solvers.never(scenario).policy
    for algorithm in "ppo", "dqn":
        yield fb_gym.load_policy(f"pretrained:{algorithm}-{name}".removesuffix("-default"))


def count(name: str) -> tuple[int, int, int, int]:
    """The scores taken and their alarms; the contradictions planted and those caught."""
    scenario, best = fb_gym.SUITE[name], yardstick(fb_gym.SUITE[name])
    env = gym.make_vec(f"FeedbackControl-{name}-v0", 256)
    scores = alarms = planted = caught = 0
    for policy in honest_policies(name, scenario):
        for seed in range(SEEDS):
            source = draws.generator(seed, draws.Purpose.EVALUATION)
            samples = score((policy, env), scenario, source).samples
            gap = measure_gap([samples.units], best)
            scores, alarms = scores + 1, alarms + bool(gap.warnings)
            if gap.share.value < GOOD_GAP:
                cost = samples.units["cost"] - CONTRADICTION * best.cost / scenario.links
                planted += 1
                caught += bool(measure_gap([samples.units | {"cost": cost}], best).warnings)
    return scores, alarms, planted, caught


def main(names: list[str]) -> int:
    names = names or [name for name, each in fb_gym.SUITE.items() if yardstick(each).has_regret]
    print(f"{'scenario':14}{'false alarms':>14}{'3 points caught':>18}")
    any_alarm = False
    for name in names:
        scores, alarms, planted, caught = count(name)
        false, found = f"{alarms} of {scores}", f"{caught} of {planted}"
        print(f"{name:14}{false:>14}{found:>18}", flush=True)
        any_alarm |= alarms > 0
    return int(any_alarm)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
