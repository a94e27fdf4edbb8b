import pytest

from fb_gym import SUITE, evaluate, load_policy
from fb_gym.training.loading import PRETRAINED


@pytest.mark.slow
@pytest.mark.tolerates("skewed")  # of intervals, in so short a run
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.parametrize(
    "name", ["default", "slow", "fast", "block", "rvq", "unequal", "differential", "imperfect"]
)
def test_each_is_within_one_percent_of_the_optimum(algorithm, name):
    policy = load_policy(f"pretrained:{algorithm}-{name}")
    gap = evaluate(policy, SUITE[name], channels=128, slots=400).gap
    assert gap < (0.003 if name == "default" else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "name", "cost"),
    [
        ("ppo-clarke", "clarke", 0.0880),
        ("ppo-clarke-history", "clarke", 0.0875),
        ("ppo-predictive", "predictive", 0.0267),
        ("dqn-predictive", "predictive", 0.0275),
        ("ppo-wifi", "wifi", 0.0556),
        ("ppo-capped", "capped", 1.03 * 4 * 0.1308),
    ],
)
def test_without_an_optimum_ppo_meets_its_mark(agent, name, cost):
    assert evaluate(load_policy(f"pretrained:{agent}"), SUITE[name]).cost <= cost


def test_they_take_under_2_mb():
    assert sum(path.stat().st_size for path in PRETRAINED.glob("*/*")) < 2e6
