"""The target policies, and the judging of estimators."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from fb_gym import Scenario, offline

DISCOUNT = 0.8
SCRIPT = Path(__file__).parents[2] / "agents" / "offline_estimators.py"


@pytest.fixture(scope="module")
def data():
    return offline.collect("medium", Scenario(), 50, 40)


@pytest.fixture(scope="module")
def truth():
    """The true value of a target, by its policy."""
    return {each.policy: each.start for each in offline.targets(Scenario(), DISCOUNT).values()}.get


@pytest.mark.slow
def test_each_targets_true_value_is_the_mean_return_of_its_own_log():
    family = offline.targets(Scenario(), DISCOUNT)
    assert len({round(each.start, 3) for each in family.values()}) == 10
    for name, target in family.items():
        returns = offline.collect(target.policy, Scenario(), 2500, 40).returns(DISCOUNT)
        assert returns.mean() == pytest.approx(target.start, abs=4 * returns.std() / 50), name


@pytest.mark.slow
def test_an_estimator_that_is_off_by_a_constant_ranks_perfectly(data, truth):
    result = offline.judge(lambda data, policy, discount: truth(policy) + 0.5, data, DISCOUNT)
    assert (result.error, result.correlation, result.regret) == pytest.approx((0.5, 1, 0))
    assert all(name in repr(result) and name in result._repr_html_() for name in result.truths)


def test_an_estimator_that_ranks_backwards_has_the_whole_range_as_its_regret(data, truth):
    result = offline.judge(lambda data, policy, discount: -truth(policy), data, DISCOUNT)
    true = np.array(list(result.truths.values()))
    expected = -2 * true.mean(), -1, np.ptp(true)
    assert (result.error, result.correlation, result.regret) == pytest.approx(expected)


def test_an_estimator_that_cannot_choose_gets_no_credit_for_the_order(data):
    result = offline.judge(lambda data, policy, discount: np.float32(-1), data, DISCOUNT)
    assert result.correlation is None
    assert result.regret == pytest.approx(np.ptp(list(result.truths.values())))


def test_episodes_that_are_short_for_the_discount_have_a_warning(warns):
    short = offline.collect("random", Scenario(), 5, 10)
    with warns("short-episodes", "11%"):
        offline.judge(lambda data, policy, discount: 0, short, DISCOUNT)


def test_what_cannot_be_judged_is_refused(data):
    delayed = offline.collect("random", Scenario(delay=1), 2, 2)
    refused = [
        (lambda *_: np.nan, data, DISCOUNT, "finite"),
        (lambda *_: [1, 2], data, DISCOUNT, "one finite number"),
        (lambda *_: 0, data, 1, "discount"),
        (lambda *_: 0, data.flat(), DISCOUNT, "log"),
        (lambda *_: 0, delayed, DISCOUNT, "delay=1"),
        (0, data, DISCOUNT, "estimator"),
    ]
    for *arguments, cause in refused:
        with pytest.raises(ValueError, match=cause):
            offline.judge(*arguments)


def test_the_scripts_importance_sampling_corrects_for_the_behaviour():
    estimator = runpy.run_path(SCRIPT)["importance_sampling"]
    target = offline.targets(Scenario(), DISCOUNT)["exploring 0.02"]
    data = offline.collect(offline.exploring(target.policy, 0.1), Scenario(), 4000, 40)
    assert data.returns(DISCOUNT).mean() < 1.2 * target.start
    assert estimator(data, target.policy, DISCOUNT) == pytest.approx(target.start, rel=0.03)


@pytest.mark.slow
def test_the_script_prints_that_fitted_q_evaluation_ranks_the_targets(python):
    code = "import runpy, sys; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    printed = python(code, SCRIPT, "--behaviour", "random", "--episodes", 300)
    scores = re.findall(r"error ([\d.]+), .* (-?[\d.]+), regret", printed)
    (sampled_error, _), (error, correlation) = np.array(scores, float)
    assert error < 0.15 < sampled_error and correlation > 0.9
