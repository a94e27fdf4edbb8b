"""The manual's recipes, run as they stand against the real libraries: make test-ecosystem."""

import os
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import supersuit

import fb_gym
from fb_gym.training.sb3_evidence import suite_name, zoo_keywords

PAGE = (Path(__file__).parents[2] / "docs" / "agents.md").read_text("utf-8")
RECIPES = dict(part.split("\n", 1) for part in PAGE.split("\n## Recipes\n")[1].split("\n### ")[1:])


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a recipe's blocks in an empty folder, and returns the names that they leave."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(title):
        names = {}
        for language, code in re.findall(r"```(\w+)\n(.*?)```", RECIPES[title], re.DOTALL):
            if language == "sh":
                subprocess.run(["sh", "-ec", code], check=True, timeout=300)
            else:
                exec(code, names)
        return names

    return run


def assert_scored_as(result, scenario, act):
    """``act`` maps raw observations to actions. It is scored here without any wrapper."""

    def policy(g, delta):
        rows = np.stack([g, delta], -1).reshape(len(g), -1).astype(np.float32)
        return np.array(scenario.bits)[act(rows)]

    expected = fb_gym.evaluate(policy, scenario, channels=128, slots=300)
    margin = np.ptp(expected.regret_interval) + np.ptp(result.regret_interval)
    assert result.regret == pytest.approx(expected.regret, abs=margin)


def test_every_recipe_is_followed():
    assert list(RECIPES) == [
        *("Stable-Baselines3", "RL Zoo", "sb3-contrib", "TorchRL", "Minari", "SuperSuit")
    ]


def test_stable_baselines3(follow):
    names = follow("Stable-Baselines3")
    model, env = names["model"], names["env"]
    assert_scored_as(
        names["result"], fb_gym.Scenario(), lambda o: model.predict(env.normalize_obs(o))[0]
    )
    assert names["dqn"].num_timesteps >= 5000


def test_rl_zoo(follow):
    names = follow("RL Zoo")
    model, env = names["model"], names["env"]
    assert_scored_as(
        names["result"], fb_gym.SUITE["fast"], lambda o: model.predict(env.normalize_obs(o))[0]
    )
    with pytest.raises(ValueError, match=r"VecNormalize.load\('logs.*vecnormalize.pkl'"):
        fb_gym.load_policy(names["saved"] + ".zip")
    best = Path(names["saved"]).with_name("best_model.zip")
    assert (suite_name(best), zoo_keywords(best)) == ("fast", None)


def test_sb3_contrib(follow):
    names = follow("sb3-contrib")
    result, periodic = names["result"], fb_gym.solvers.periodic(fb_gym.Scenario())
    assert result.gap == pytest.approx(result.cost / periodic.cost - 1, abs=0.1)
    single = gym.make("FeedbackControlBlind-v0")
    alone = fb_gym.evaluate_agent(names["model"], single, 0, False, channels=4, slots=200)
    assert alone.rate == pytest.approx(result.rate, abs=1.5)


def test_torchrl(follow):
    names = follow("TorchRL")
    assert names["single"].rollout(3)["next", "reward"].max() < 0
    assert_scored_as(names["result"], fb_gym.Scenario(), names["agent"])


def test_minari(follow):
    names = follow("Minari")
    episode = names["dataset"][0]
    assert np.array_equal(episode.infos["bits"][1:], 2 * episode.actions)
    assert names["dataset"].recover_environment().unwrapped.scenario == fb_gym.SUITE["fast"]
    assert max(episode.infos["regret"].mean(), names["result"].gap) < 1e-4


def test_supersuit(follow):
    names = follow("SuperSuit")
    assert_scored_as(
        names["result"], names["network"].scenario, lambda o: names["model"].predict(o)[0]
    )


def test_supersuits_copies_of_a_seeded_network_share_no_channel():
    network = fb_gym.parallel_env(max_cycles=5)
    network.reset(seed=0)
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(network), 4)
    envs.reset()
    for _ in range(12):
        observations = envs.step(np.zeros((12, 2), int))[0]
    assert len(np.unique(observations[:, 0])) == 12
