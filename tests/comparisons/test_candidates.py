import shutil
from dataclasses import asdict, replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

from fb_gym import Scenario, evaluate, solvers
from fb_gym.comparisons.candidates import (
    Candidate,
    TrainingArguments,
    object_candidate,
    user_candidate,
    with_pretrained,
)
from fb_gym.comparisons.interface import compare
from fb_gym.comparisons.rows import ranked, scored_rows
from fb_gym.evaluation.maps import decision_map
from fb_gym.solvers.yardsticks import yardstick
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
    return lambda name: f"{path}:{name}"


def test_a_pair_gets_a_row_and_maps_like_a_policy(mine, few_baselines):
    comparison = compare({name: mine(name) for name in ("rule", "pair", "blind")}, **SIZES)
    first, second, blind = (comparison[name] for name in ("rule", "pair", "blind"))
    assert second.gap == pytest.approx(first.gap)
    assert np.allclose(second.regret_map.cells, first.regret_map.cells)
    decisions = decision_map(second.candidate.policy, Scenario())
    assert (np.nanmin(decisions.bits), np.nanmax(decisions.bits)) == (0, 20)
    cost = (1 + blind.gap) * comparison.yardstick.cost
    assert f"{cost / solvers.periodic(Scenario()).cost - 1:.2%}" in comparison.notes[-1]


def test_without_an_optimum_a_pairs_interval_is_not_taken_as_paired(mine):
    scenario = Scenario(fading="clarke")
    ours, pair = (user_candidate(mine(name), scenario) for name in ("rule", "pair"))
    rows = scored_rows([replace(ours, kind="baseline"), pair], scenario, None, 0, **SIZES)
    rows = ranked(rows, yardstick(scenario))
    row = next(row for row in rows if row.name == pair.name)
    spread = 2**0.5 * np.ptp(row.evaluation.cost_interval) / row.cost
    assert (row.gap, np.ptp(row.gaps["gap"][1])) == pytest.approx((0, spread))


def test_a_pair_is_scored_at_a_budgets_price_but_on_no_other_scenario(mine):
    dearer = Scenario(bit_price=0.02)
    rule, pair = (user_candidate(mine(name), Scenario()).policy for name in ("rule", "pair"))
    expected = evaluate(rule, dearer, **SIZES).cost
    assert evaluate(pair, dearer, **SIZES).cost == pytest.approx(expected)
    assert user_candidate(
        mine("blind"), dearer, TrainingArguments(dearer, budget=2)
    ).policy.any_price
    with pytest.raises(ValueError, match="another scenario"):
        user_candidate(mine("blind"), dearer)
    with pytest.raises(ValueError, match="the function must be"):
        user_candidate(mine("odd"), dearer)


def test_a_function_keeps_its_defaults_for_what_the_user_did_not_set():
    def learn(scenario, seed, budget=3, steps=500):
        return lambda g, delta: (budget, steps)

    def needy(steps, budget):
        return learn(None, 0, budget, steps)

    own, told = (object_candidate("", function, Scenario()) for function in (learn, needy))
    assert (own.policy(0, 0), own.steps) == ((3, 500), 500)
    assert (told.policy(0, 0), told.steps) == ((None, 1_000_000), 1_000_000)


@pytest.mark.slow
def test_a_stochastic_model_has_two_rows_and_a_zip_names_what_is_assumed(tmp_path, few_baselines):
    model = PPO("MlpPolicy", env := gym.make("FeedbackControl-v0"), seed=0)
    model.save(path := str(tmp_path / "model.zip"))
    scenario = Scenario(doppler=0.03)
    rows = with_pretrained(
        [user_candidate(path, scenario), Candidate("p", "yours", (model, env))], scenario, 0
    )
    assert [row.name for row in rows] == [path, f"{path} (sampled)", "p", "p (sampled)"]
    assert not rows[3].policy.deterministic
    comparison = compare(path, model, scenario=Scenario(), **SIZES)
    sampled = comparison[f"{path} (sampled)"]
    assert comparison["PPO (sampled)"].candidate.steps == 0
    assert sampled.evaluation.rate == pytest.approx(15, abs=1.5)
    assert all(word in " ".join(comparison.notes) for word in ("doppler=0.01", "greedy", "assumed"))


def test_a_run_that_repeats_a_pretrained_agent_replaces_its_row(tmp_path):
    run = user_candidate(str(shutil.copytree(PRETRAINED / "ppo", tmp_path / "run")), Scenario())
    assert run.record["recipe"] == asdict(PPORecipe().settled(Scenario()))  # as make run trains it
    rows = with_pretrained([run], Scenario(), 0)
    assert "pretrained:ppo" not in [row.name for row in rows]
    ours = [row for row in rows if Path(row.name).name in ("run", "pretrained:dqn")]
    assert ["Theorem 1's structure" in row.notes[0] for row in ours] == [True, True]
    other = replace(run, record=run.record | {"seed": 7})
    assert "pretrained:ppo" in [row.name for row in with_pretrained([other], Scenario(), 0)]


@pytest.mark.parametrize("memory", [0, [], np.zeros(3)])
def test_a_users_history_attribute_is_their_own_affair(memory):
    class Policy:
        def reset(self):
            self.history = memory

        def __call__(self, g, delta):
            return 8

    (policy := Policy()).reset()
    assert decision_map(policy, Scenario(fading="block")).averaged
