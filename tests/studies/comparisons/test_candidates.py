import shutil
from dataclasses import asdict, replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from fb_gym import Scenario, evaluate, solvers
from fb_gym.evaluation.maps import decision_map
from fb_gym.studies.comparisons.candidates import Candidate, line_up, user_candidate
from fb_gym.studies.comparisons.comparison import compare
from fb_gym.training import PPORecipe
from fb_gym.training.loading import PRETRAINED

SIZES = {"channels": 8, "slots": 50}
CODE = """
import gymnasium as gym
def rule(g, delta, seed=0):
    return 20 * (g * delta > 0.1)
def pair(scenario, seed):
    return lambda o: rule(*o.T) // 2, gym.make_vec("FeedbackControl-v0", 8, scenario=scenario)
def blind():
    return lambda o: [9] * 8, gym.make_vec("FeedbackControlBlind-v0", 8)
def odd(a, b, c): ...
"""


@pytest.fixture
def mine(tmp_path):
    (path := tmp_path / "dressed_rules.py").write_text(CODE)
    return lambda name, scenario: user_candidate(f"{path}:{name}", scenario)


def test_a_pair_gets_a_row_and_maps_like_a_policy(mine):
    candidates = [mine(name, Scenario()) for name in ("rule", "pair", "blind")]
    comparison = compare(candidates, Scenario(), None, 0, **SIZES)
    first, second, blind = sorted(comparison.rows, key=lambda r: r.candidate.name, reverse=True)
    assert second.gap == pytest.approx(first.gap)
    assert np.allclose(second.regret_map.cells, first.regret_map.cells)
    decisions = decision_map(second.candidate.policy, Scenario())
    assert (np.nanmin(decisions.bits), np.nanmax(decisions.bits)) == (0, 20)
    cost = (1 + blind.gap) * comparison.yardstick.cost
    assert f"{cost / solvers.periodic(Scenario()).cost - 1:.2%}" in comparison.notes[-1]


def test_without_an_optimum_a_pairs_interval_is_not_taken_as_paired(mine):
    scenario = Scenario(fading="clarke")
    ours = replace(mine("rule", scenario), kind="baseline")
    rows = compare([ours, mine("pair", scenario)], scenario, None, 0, **SIZES).rows
    row = next(row for row in rows if row.candidate.kind == "yours")
    spread = 2**0.5 * np.ptp(row.evaluation.cost_interval) / row.evaluation.cost
    assert (row.gap, np.ptp(row.gap_interval)) == pytest.approx((0, spread))


def test_a_pair_is_scored_at_a_budgets_price_but_on_no_other_scenario(mine):
    dearer = Scenario(bit_price=0.02)
    expected = evaluate(mine("rule", dearer).policy, dearer, **SIZES).cost
    assert evaluate(mine("pair", Scenario()).policy, dearer, **SIZES).cost == pytest.approx(
        expected
    )
    with pytest.raises(ValueError, match="another scenario"):
        mine("blind", dearer)
    with pytest.raises(ValueError, match="the function must be"):
        mine("odd", dearer)


def test_a_stochastic_model_has_two_rows_and_a_zip_names_what_is_assumed(tmp_path):
    model = PPO("MlpPolicy", env := gym.make("FeedbackControl-v0"), seed=0)
    model.save(path := str(tmp_path / "model.zip"))
    scenario = Scenario(doppler=0.03)
    rows = line_up(
        [user_candidate(path, scenario), Candidate("p", "yours", (model, env))], scenario, 0
    )
    assert [row.name for row in rows] == [path, f"{path} (sampled)", "p", "p (sampled)"]
    assert not rows[3].policy.deterministic
    comparison = compare(rows[:2], scenario, None, 0, **SIZES)
    sampled = next(row for row in comparison.rows if row.candidate is rows[1])
    assert sampled.evaluation.rate == pytest.approx(15, abs=1.5)
    assert all(word in " ".join(comparison.notes) for word in ("doppler=0.03", "greedy", "assumed"))


def test_a_run_that_repeats_a_pretrained_agent_replaces_its_row(tmp_path):
    run = user_candidate(str(shutil.copytree(PRETRAINED / "ppo", tmp_path / "run")), Scenario())
    assert run.record["recipe"] == asdict(PPORecipe().settled(Scenario()))  # as make run trains it
    rows = line_up([run], Scenario(), 0)
    assert "pretrained:ppo" not in [row.name for row in rows]
    ours = [row for row in rows if Path(row.name).name in ("run", "pretrained:dqn")]
    assert ["Theorem 1's structure and a pilot" in row.notes[0] for row in ours] == [True, True]
    other = replace(run, record=run.record | {"seed": 7})
    assert "pretrained:ppo" in [row.name for row in line_up([other], Scenario(), 0)]


@pytest.mark.parametrize("memory", [0, [], np.zeros(3)])
def test_a_users_history_attribute_is_their_own_affair(memory):
    class Policy:
        def reset(self):
            self.history = memory

        def __call__(self, g, delta):
            return 8

    (policy := Policy()).reset()
    assert decision_map(policy, Scenario(fading="block")).averaged
