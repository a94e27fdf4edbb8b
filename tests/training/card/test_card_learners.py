"""The learners behind the score card's stored curves."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch

from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import TASKS
from fb_gym.training import card
from fb_gym.training.card import features
from fb_gym.training.card.lagrangian import LagrangianPrice
from fb_gym.training.learner import single_threaded

EXAMPLE = Path(__file__).parents[3] / "agents" / "card_learner.py"


class CountedTask:
    """A short form of a task, which counts its envs' steps and scores nothing."""

    def __init__(self, name, steps):
        self._task, self.taken = replace(TASKS[name], steps=steps), 0

    def __getattr__(self, name):
        return getattr(self._task, name)

    def make_vec(self, copies, **keywords):
        def count(actions):
            self.taken += copies
            return actions

        return gym.wrappers.vector.TransformAction(self._task.make_vec(copies, **keywords), count)


def reports(learn, name, steps, seed=0):
    """The steps at each report, and the last agent's actions in a few slots."""
    task, made = CountedTask(name, steps), []
    learn(task, seed, lambda agent, env, **_: made.append((task.taken, agent, env)))
    _, agent, env = made[-1]
    observations, actions = env.reset(seed=0)[0], []
    for _ in range(3):
        stock = hasattr(agent, "predict")
        actions.append(agent.predict(observations)[0] if stock else agent(observations))
        observations = env.step(actions[-1])[0]
    return [taken for taken, *_ in made], np.array(actions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learn", "name"),
    [
        (card.ppo, "links"),
        (card.a2c, "constraint"),
        (card.dqn, "links"),
        (card.tailored, "links"),
        (card.tailored, "representation"),
        (card.tailored, "generalisation"),
    ],
)
def test_a_short_run_uses_its_steps_and_no_more(learn, name):
    steps, _ = reports(learn, name, 500)
    assert len(steps) > 3 and steps == sorted(set(steps))
    assert 450 <= steps[-1] <= 500


@pytest.mark.parametrize(("name", "deterministic"), [("links", True), ("memory", False)])
def test_the_reported_agent_acts_as_the_models_own_predict_does(name, deterministic):
    made = []
    card.ppo(CountedTask(name, 500), 0, lambda agent, env, **_: made.append((agent, env)))
    agent, env = made[-1]
    env.reset(seed=0), env.action_space.seed(0)
    seen = env.step(env.action_space.sample())[0]
    torch.manual_seed(0)
    ours = agent.predict(seen, deterministic=deterministic)[0]
    torch.manual_seed(0)
    normalised = agent._statistics.normalize_obs(seen)
    assert np.array_equal(ours, agent._model.predict(normalised, deterministic=deterministic)[0])


def test_the_seed_settles_a_run():
    first, again, other = (reports(card.dqn, "basic", 64, seed)[1] for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any()


@pytest.mark.slow
def test_the_tailored_learner_beats_any_rule_that_ignores_the_channel():
    task = CountedTask("basic", 2**16)._task
    assert run_learner(card.tailored, task, seed=0).points[-1].gap < 0.1  # periodic has 18%


class Anonymous:
    """A task that has no name, and whose envs tell no more than their rewards and ``cost``."""

    def __init__(self, name, steps):
        self._task = task = CountedTask(name, steps)
        self.steps, self.budget, self.checkpoints = steps, task.budget, task.checkpoints

    def make_vec(self, copies, **keywords):
        envs = self._task.make_vec(copies, **keywords)

        def step(actions):
            *outcome, info = envs.step(actions)
            return *outcome, {"cost": info["cost"]} if self.budget else {}

        shown = "num_envs", "single_observation_space", "single_action_space", "reset"
        return SimpleNamespace(step=step, **{name: getattr(envs, name) for name in shown})


@pytest.mark.slow
@pytest.mark.parametrize("name", TASKS)
def test_general_needs_only_the_spaces_the_rewards_and_the_budget(name):
    task, made = Anonymous(name, 200), []
    card.general(task, 0, lambda agent, discount: made.append((task._task.taken, agent)))
    steps, agent = made[-1]
    envs = TASKS[name].make_vec(3)
    actions, _ = agent.act(envs.reset(seed=0)[0], agent.start(3), None)
    assert steps == 200 and envs.action_space.contains(actions)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps", "gap"),
    [
        ("basic", 2**16, 0.04),  # periodic feedback has 18%
        ("adaptation", 2**18, 0.15),  # stock PPO ends at 24%
        ("memory", 2**18, 0.15),  # and at 36%
        ("constraint", 2**18, 0.2),
        ("representation", 2**19, 0.15),  # and at 67%
    ],
)
def test_general_learns(name, steps, gap):
    assert run_learner(card.general, replace(TASKS[name], steps=steps), 0).score > 1 / (1 + gap)


@pytest.mark.slow
def test_the_example_learns_and_declines_a_budget():
    learn = runpy.run_path(str(EXAMPLE))["learn"]
    with single_threaded():  # as in the card's workers
        run = run_learner(learn, replace(TASKS["basic"], steps=2**16), seed=0)
    assert run.steps == 2**16 and run.points[-1].gap < run.points[0].gap / 3
    assert "budget" in run_learner(learn, TASKS["constraint"], seed=0).declined


def test_recurrent_ppo_declines_or_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    assert "no memory" in run_learner(card.recurrent_ppo, TASKS["basic"], seed=0).declined
    with pytest.raises(ImportError, match=r"\.\[recurrent\]"):
        card.recurrent_ppo(TASKS["memory"], 0, print)


def test_the_price_follows_the_excess_and_is_never_negative():
    envs = LagrangianPrice(gym.make_vec("FeedbackControlBudget-v0", 2), target=2, step_size=1e-3)
    envs.reset(seed=0)
    ten_bits = np.array([5, 5])
    envs.step(ten_bits)
    assert envs.price == pytest.approx(0.016)
    _, rewards, _, _, info = envs.step(ten_bits)
    assert rewards == pytest.approx(-info["leakage"] - 0.16)
    for _ in range(9):
        envs.step(0 * ten_bits)
    assert envs.price == 0


def test_the_clock_counts_from_the_last_report():
    clock = features.Clock()
    seen = np.vstack([clock(np.array([[bits]])) for bits in (0, 28, 0, 0, 6)])
    assert np.expm1(seen[:, 0]) == pytest.approx([1, 0, 1, 2, 0])
    assert seen[:, 1].tolist() == [0, 28, 28, 28, 6]


@pytest.mark.parametrize("doppler", [0.002, 0.05])
def test_the_channels_speed_shows_the_doppler(doppler):
    envs, speed = gym.make_vec("FeedbackControl-v0", 64, doppler=doppler), features.ChannelSpeed()
    envs.reset(seed=0)
    for _ in range(100):
        seen = speed(envs.step(np.zeros(64, int))[0])
    # Twice the mean squared change of √g is 1 − ρ², which is nearly 2(π·doppler)².
    assert np.exp(seen[:, -1]).mean() == pytest.approx((np.pi * doppler) ** 2, rel=0.1)
