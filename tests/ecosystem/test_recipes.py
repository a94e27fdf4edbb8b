"""The manual's recipes, run as they stand against the real libraries: make test-ecosystem.

Those of libraries that clash with our pinned versions are skipped unless the library is there.
rejax's is run in the virtual environment that has the extra jax.
"""

import logging
import re
from pathlib import Path

import numpy as np
import pytest

from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import TASKS

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text("utf-8")
OPENING, *SECTIONS = PAGE.split("\n## ")
RECIPES = dict(section.split("\n", 1) for section in SECTIONS)


def follow(title):
    """Runs a recipe's blocks, and returns the names that they leave."""
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", OPENING + RECIPES[title], re.S)), names)
    return names


def test_every_recipe_is_followed():
    followed = re.findall(r'follow\("(.*?)"\)', Path(__file__).read_text("utf-8"))
    assert [title for title in RECIPES if "```" in RECIPES[title]] == followed


def test_a_cleanrl_style_loop(assert_scored_as):
    names = follow("A CleanRL-style loop")
    assert_scored_as(names["result"], names["agent"])


def test_stable_baselines3(assert_scored_as):
    names = follow("Stable-Baselines3")
    model, env = names["model"], names["env"]
    assert_scored_as(names["result"], lambda o: model.predict(env.normalize_obs(o))[0])
    assert names["dqn"].num_timesteps >= 5000


@pytest.mark.filterwarnings("ignore::DeprecationWarning:tensorflow_probability")
def test_sbx(assert_scored_as):
    names = follow("SBX")
    assert_scored_as(names["result"], lambda o: names["model"].predict(o)[0])


@pytest.mark.filterwarnings("ignore::DeprecationWarning:tensorflow_probability")
def test_rejax():
    names = follow("rejax")
    result, lengths, returns = names["result"], names["lengths"], names["returns"]
    assert result.gap < 0.05
    # Its own evaluation plays whole episodes in JAX, each with one dear first report.
    assert (lengths == 1000).all()
    assert -returns[-1].mean() / 1000 == pytest.approx(result.cost, rel=0.03)
    assert names["trained"].env_state.time.min() > 1000  # while training had no time limit


def test_skrl(assert_scored_as):
    names = follow("skrl")
    logging.getLogger("skrl").disabled = True  # it logs at exit, to a stream that pytest has closed
    assert names["ppo"].optimizer.state  # it has made an update
    assert_scored_as(names["result"], names["agent"])


def test_tianshou(assert_scored_as):
    pytest.importorskip("tianshou", minversion="2")
    names = follow("Tianshou")
    assert names["collector"].collect_step >= 4096
    assert_scored_as(names["result"], names["agent"])


def test_rllib(assert_scored_as, tmp_path, monkeypatch):
    # Ray stays on loopback and reports nothing. Without this file it would still ask the clouds'
    # metadata addresses where it runs.
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
    pytest.importorskip("ray.rllib")
    names = follow("RLlib")
    assert names["ppo"].iteration == 1
    assert_scored_as(names["result"], names["agent"])


def test_d3rlpy(assert_scored_as):
    pytest.importorskip("d3rlpy")
    names = follow("d3rlpy")
    assert names["dqn"].grad_step > 0
    assert_scored_as(names["result"], names["dqn"].predict)

    def learn(task, seed, report):
        report(names["dqn"], task.make_vec(16, vectorization_mode="sync"))

    (point,) = run_learner(learn, TASKS["basic"], 0).points
    assert point.gap == pytest.approx(names["result"].gap, abs=np.ptp(point.gap_interval))


def test_a_5g_channel_from_sionna(capsys):
    result = follow("A 5G channel from Sionna")["result"]
    assert result.scenario.bits == (0, 56, 85, 98, 155, 212, 266)
    # The codebook fits only if ports and subbands are in the order that it takes them in.
    assert result["periodic"].evaluation.sgcs > 0.8
    bound, _ = result.hindsight
    assert bound <= result["threshold"].cost
    assert abs(result["threshold"].saving) < 0.15
    printed = capsys.readouterr().out
    assert "whole-band" in printed
    assert "kbit/s" in printed
