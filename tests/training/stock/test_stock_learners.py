import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO

from fb_gym import SUITE, Scenario, evaluate, load_policy
from fb_gym.training import runs, session, train
from fb_gym.training.recipes import recipe_for
from fb_gym.training.stock.learner import StockLearner

SAMPLE = Path(__file__).parents[2] / "samples" / "stock-run-v1"
DECISIONS = [28] * 24 + [24] * 1 + [20] * 1 + [16] * 1 + [6] * 13


def learnt(algorithm, scenario, seed=0, **settings):
    learner = StockLearner(scenario, recipe_for(algorithm, **settings), seed)
    learner.learn()
    return learner


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "kind"), [("sb3-ppo", PPO), ("sb3-a2c", A2C), ("sb3-dqn", DQN)]
)
def test_each_is_sb3s_own_class_and_learns(algorithm, kind):
    steps = 180_000 if kind is DQN else 60_000  # its smaller step size needs more updates
    learner = learnt(algorithm, SUITE["block"], steps=steps, gamma=0.5)
    assert type(learner.model) is kind
    assert type(learner.model.policy) is kind.policy_aliases["MlpPolicy"]
    # Sending the best fixed size in every slot is 6% above the optimum.
    assert evaluate(learner.agent(), SUITE["block"], channels=64, slots=50).gap < 0.04


@pytest.mark.parametrize(
    ("algorithm", "scenario", "history"),
    [
        ("sb3-ppo", Scenario(bits=(8, 0, 20)), 0),
        ("sb3-a2c", SUITE["unequal"], 2),
        ("sb3-dqn", SUITE["capped"], 0),
        ("sb3-ppo", Scenario(distances=(1, 1.3, 2), slot_bits=30, overhead_bits=3), 1),
    ],
)
def test_the_saved_agent_acts_as_the_model_does_in_its_env(
    algorithm, scenario, history, tmp_path, monkeypatch
):
    monkeypatch.setattr(session, "CURVE_POINTS", 1)
    recipe = recipe_for(algorithm, steps=600, envs=24, history=history, clip_obs=2.0)
    agent = train(recipe, scenario, tmp_path, progress=False).policy
    learner = StockLearner(scenario, recipe, 0, tmp_path / runs.CHECKPOINT)
    env = learner.model.get_env()
    env.training = False
    observations = env.reset()
    for _ in range(12):
        g, delta = env.get_original_obs()[:, :2].reshape(-1, scenario.links, 2).transpose(2, 0, 1)
        actions = learner.model.predict(observations, deterministic=True)[0]
        assert np.array_equal(agent(g, delta).ravel(), np.array(scenario.bits)[actions])
        observations = env.step(actions)[0]


def test_the_sampled_agent_draws_from_the_models_distribution():
    learner = learnt("sb3-a2c", Scenario(), steps=3000)
    agent, state = learner.agent().sampling(), np.array([[3.0, 0.02]], np.float32)
    inputs = torch.as_tensor(learner.model.get_env().normalize_obs(state))
    odds = learner.model.policy.get_distribution(inputs).distribution.probs.detach().numpy()[0]
    states = np.full((40_000, 1), 3.0), np.full((40_000, 1), 0.02)
    drawn = agent(*states)
    assert np.bincount(drawn.ravel() // 2, minlength=16) / 40_000 == pytest.approx(odds, abs=0.01)
    agent.reset()
    assert np.array_equal(agent(*states), drawn)
    assert agent.probabilities([[3.0]], [[0.02]])[0, 0] == pytest.approx(odds, abs=1e-5)
    assert not hasattr(learner.agent(), "probabilities")


def test_a_seed_settles_a_run_and_neighbours_share_no_channel():
    first, again, other = (learnt("sb3-a2c", Scenario(), seed, steps=600) for seed in (0, 0, 1))
    np.testing.assert_equal(first.agent().layers, again.agent().layers)
    gains = [set(each.model.get_env().get_original_obs()[:, 0]) for each in (first, other)]
    assert not gains[0] & gains[1]


def test_a_trace_is_learnt_from_and_a_budget_is_refused(paths, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "CURVE_POINTS", 1)
    scenario, recipe = Scenario(trace=paths(40, 2)), recipe_for("sb3-a2c", steps=1000, envs=8)
    assert train(recipe, scenario, tmp_path / "run", progress=False).record.steps_done == 992
    with pytest.raises(ValueError, match="cannot be told a budget"):
        train(recipe, scenario, tmp_path / "other", budget=3)


@pytest.mark.slow
def test_a_stored_run_opens_without_torch_and_decides_as_it_did(python):
    code = """
import sys, numpy as np, fb_gym
states = np.geomspace(0.5, 12, 40)[:, None], np.geomspace(1e-3, 1, 40)[:, None]
print(fb_gym.load_policy(sys.argv[1])(*states).ravel().tolist(), "torch" in sys.modules)
"""
    assert python(code, SAMPLE) == f"{DECISIONS} False"


def test_a_stored_run_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "CURVE_POINTS", 1)
    record = json.loads((shutil.copytree(SAMPLE, tmp_path / "run") / "run.json").read_text())
    record["recipe"]["steps"] += 1024
    (tmp_path / "run/run.json").write_text(json.dumps(record | {"finished": False}))
    recipe = recipe_for("sb3-a2c", **record["recipe"])
    run = train(recipe, Scenario(), tmp_path / "run", seed=100, resume=True, progress=False)
    assert run.record.steps_done == record["steps_done"] + 1024
    np.testing.assert_allclose(run.policy.scale, load_policy(SAMPLE).scale, rtol=0.2)
