"""Small seeded trainings that fail unless the agent learns."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch

from fb_gym import SUITE, Scenario, evaluate, load_policy, solvers
from fb_gym.solvers.continuous import refinement as continuous
from fb_gym.solvers.finite import controller as discrete
from fb_gym.training import DQNRecipe, PPORecipe
from fb_gym.training.structured import calibration
from fb_gym.training.structured.learner import Learner
from fb_gym.wrappers import VectorHistory

SIZES = {"channels": 128, "slots": 400}


def learnt(scenario, recipe, **options):
    learner = Learner(scenario, recipe, 0, **options)
    learner.learn()
    assert learner.steps_done <= recipe.steps
    return learner


@pytest.mark.slow
@pytest.mark.parametrize(
    "recipe", [PPORecipe(steps=200_000), DQNRecipe(steps=150_000)], ids=["ppo", "dqn"]
)
def test_an_agent_learns_two_unequal_links_from_rewards_alone(recipe, monkeypatch):
    scenario = Scenario(distances=(1, 2), doppler=0.03)
    with monkeypatch.context() as patch:
        patch.delattr(continuous, "_refine")
        patch.delattr(discrete, "estimate_mdp")
        agent = learnt(scenario, recipe).final_agent()
    assert evaluate(agent, scenario, **SIZES).gap < 0.03
    assert evaluate(solvers.periodic(scenario).policy, scenario, **SIZES).gap > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "recipe", [PPORecipe(steps=120_000), DQNRecipe(steps=100_000)], ids=["ppo", "dqn"]
)
def test_an_agent_learns_corrections_whose_effect_comes_late(recipe):
    scenario = Scenario(coding="differential", delay=3, loss=0.1, overhead_bits=4, doppler=0.03)
    learner = learnt(scenario, recipe)
    assert evaluate(learner.final_agent(), scenario, **SIZES).gap < 0.02
    features = np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)
    actions = learner.model.predict(features, deterministic=True)[0]
    sent = learner.agent().decide(features)
    assert np.array_equal(2 * actions[actions > 0], sent[actions > 0])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 0.02])
def test_the_calibration_for_a_predictor_helps_whatever_the_scores_unit(unit, monkeypatch):
    agent = load_policy("pretrained:ppo-predictive").shifted(-0.4, 0)
    *hidden, (weights, biases) = agent.layers
    scale = np.array([unit, 1], np.float32)
    agent = replace(
        agent, layers=[*hidden, (weights * scale, biases * scale)], shortcut=unit * agent.shortcut
    )
    simulate = calibration.simulate
    monkeypatch.setattr(
        calibration, "simulate", lambda *a, **_: simulate(*a, channels=48, slots=500)
    )
    after = calibration.to_predictor(agent, SUITE["predictive"], 0)
    costs = [evaluate(each, SUITE["predictive"], **SIZES).cost for each in (agent, after)]
    assert costs[1] < 0.995 * costs[0]


@pytest.mark.slow
def test_ppo_keeps_to_a_budget():
    scenario = Scenario(doppler=0.05)
    agent = learnt(scenario, PPORecipe(steps=120_000), budget=4).final_agent()
    result = evaluate(agent, scenario, slots=500)
    assert result.rate == pytest.approx(4, rel=0.01)
    assert result.leakage < 1.05 * solvers.optimum(scenario, 4).leakage


@pytest.mark.slow
def test_ppo_beats_periodic_feedback_on_the_later_part_of_a_trace(paths):
    earlier, later = Scenario(trace=paths(600, 16, doppler=0.03)).split()
    agent = learnt(earlier, PPORecipe(steps=60_000)).final_agent()
    assert (
        evaluate(agent, later).cost < 0.95 * evaluate(solvers.periodic(earlier).policy, later).cost
    )


@pytest.mark.parametrize("kind", [PPORecipe, DQNRecipe])
def test_the_numpy_agent_decides_as_the_network_does_on_the_history_wrapper(kind):
    scenario = Scenario(fading="clarke", distances=(1, 1.5, 1), slot_bits=30, doppler=0.03)
    learner = learnt(scenario, kind(steps=30_000, history=2))
    agent = learner.agent()
    envs = VectorHistory(gym.make_vec("FeedbackControlMultiLink-v0", 50, scenario=scenario), 2)
    observations, dropped = envs.reset(seed=0)[0], 0
    for _ in range(30):
        rows = observations.reshape(50, 3, -1)
        features = agent.features(rows[..., 0], rows[..., 1], rows[..., 2:]).reshape(150, -1)
        bits = agent(rows[..., 0], rows[..., 1])
        assert (
            np.mean(2 * learner.model.predict(features, deterministic=True)[0] == bits.ravel())
            > 0.96
        )
        observations, *_, info = envs.step(bits // 2)
        dropped += np.count_nonzero(info["bits"] != bits)
    assert dropped > 0


def test_the_network_does_not_grow_with_the_links():
    def parameters(links):
        learner = Learner(Scenario(antennas=32, distances=[1] * links), DQNRecipe(steps=9000), 0)
        return sum(p.numel() for p in learner.model.policy.parameters())

    assert parameters(2) == parameters(20)


def test_a_seed_settles_the_training_and_it_takes_one_thread():
    def weights(seed):
        learner = Learner(Scenario(), DQNRecipe(steps=8000), seed)
        learner.learn(lambda: threads.add(torch.get_num_threads()) or True)
        return learner.agent().layers[-1][0]

    threads, before = set(), torch.get_num_threads()
    assert np.array_equal(weights(1), weights(1))
    assert not np.array_equal(weights(1), weights(2))
    assert (threads, torch.get_num_threads()) == ({1}, before)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"learning_rate": np.nan}, "learning_rate must be"),
        ({"history": -1}, "history must be"),
        ({"step": 5}, "did you mean 'steps'"),
        ({"envs": 2**16, "rollout": 2**16}, "GiB of memory"),
    ],
)
def test_a_bad_recipe_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Learner(Scenario(), PPORecipe(**settings), 0)
