"""The one table of which fields go together gives the refusals and the manual's list."""

from pathlib import Path

import gymnasium as gym
import pytest

import fb_gym
from fb_gym import Scenario, Traffic, rivals, solvers
from fb_gym.combinations import LIMITS, Feature

OTHER_VALUES = {
    "quantizer": "802.11",
    "coding": "differential",
    "subbands": 2,
    "predictor_doppler": 0.02,
    "slot_bits": 30,
    "receive_antennas": 2,
}
USES = {
    Feature.MATRICES: [lambda **x: Scenario(receive_antennas=2, **x)],
    Feature.CORRECTIONS: [lambda **x: Scenario(coding="predictive", **x)],
    Feature.NO_PREDICTOR: [Scenario],
    Feature.NETWORK: [
        lambda **x: fb_gym.parallel_env(users=2, **x),
        lambda **x: fb_gym.evaluate_throughput(rivals.PerfectCSIT(), Scenario(**x)),
        fb_gym.compare_throughput,
    ],
    Feature.BEST_THROUGHPUT: [fb_gym.compare_throughput],
    Feature.LOGS: [lambda **x: fb_gym.offline.collect("medium", Scenario(**x), 2, 2)],
    Feature.QUEUE: [
        lambda **x: gym.make("FeedbackControlQueue-v0", **x),
        lambda **x: solvers.queue_rules(Scenario(**x)),
        lambda **x: solvers.values(Scenario(**x), 0.9, traffic=Traffic()),
    ],
    Feature.WATER_FILLING: [
        lambda **x: solvers.water_filling(Scenario(**x)),
        lambda **x: solvers.two_tier_split(Scenario(**x), 10),
    ],
    Feature.HINDSIGHT: [lambda **x: solvers.hindsight(Scenario(**x))],
    Feature.DIFFERENTIAL_RIVAL: [lambda **x: rivals.tune_differential(Scenario(**x), 2, users=2)],
}


@pytest.mark.parametrize("limit", LIMITS, ids=lambda limit: f"{limit.feature.name} {limit.field}")
def test_each_limit_is_refused_with_its_reason(limit, paths):
    value = paths(200, 4) if limit.field == "trace" else OTHER_VALUES[limit.field]
    for use in USES[limit.feature]:
        with pytest.raises(ValueError, match=f"{limit.field} must be .*{limit.reason}"):
            use(**{limit.field: value})


def test_the_manual_lists_the_limits():
    def line(feature):
        own = [limit for limit in LIMITS if limit.feature is feature]
        needs = [" or ".join(f"`{x.field}={each!r}`" for each in x.allowed) for x in own]
        return f"| {feature} | {', '.join(needs)} |\n"

    table = "| this | needs |\n|---|---|\n" + "".join(map(line, Feature)) + "\n"
    assert table in (Path(__file__).parents[1] / "docs/environments.md").read_text("utf-8"), table
