"""A critic against the agent's own true values."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeReward, TransformObservation
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from fb_gym import Actor, Scenario, Traffic, diagnose, offline, solvers
from fb_gym.training import SB3VecEnv

ID = "FeedbackControl-v0"
BRIEF = {"effort": 0.2}


def late(g, delta):
    return 28 * (g * delta > 0.15)


def late_agent(seen):
    return 14 * (seen[..., 0] * seen[..., 1] > 0.15)


@pytest.fixture(scope="module")
def truth():
    return solvers.values(Scenario(), 0.9, policy=late)


def test_the_truth_plus_a_bias_and_noise_shows_both(truth):
    rng = np.random.default_rng(0)

    def critic(g, delta):
        return truth.v(g, delta) + rng.normal(-0.3, 0.05, len(g))

    why = diagnose(late, ID, 0.9, critic, **BRIEF)
    assert (why.bias, why.spread) == pytest.approx((-0.3, 0.05), abs=0.004)
    assert why.misranked is None and "too low by 0.3" in str(why)
    true, estimated = why.picture().axes[2].collections[0].get_offsets().T
    assert np.mean(estimated - true) == pytest.approx(why.bias)


def test_a_q_is_compared_with_the_agents_values_and_not_with_the_best(truth):
    def critic(values):
        return lambda seen: values.q(seen[:, :1], seen[:, 1:])[:, 0] + 0.25

    own = diagnose(late_agent, ID, 0.9, critic(truth), **BRIEF)
    assert (own.bias, own.spread, own.misranked) == pytest.approx((0.25, 0, 0), abs=0.004)
    hopeful = diagnose(late_agent, ID, 0.9, critic(solvers.values(Scenario(), 0.9)), **BRIEF)
    assert hopeful.bias > 0.3 and hopeful.misranked > 0.1


def test_the_share_of_states_that_are_misranked(truth):
    def critic(g, delta):
        q = truth.q(g, delta)
        return np.where((g > 3.672)[..., None], -q, q)  # above the median gain

    assert diagnose(late, ID, 0.9, critic).misranked == pytest.approx(0.5, abs=0.04)


def test_a_critic_is_shown_what_the_wrappers_show_and_the_env_is_left_as_it_was(truth):
    def wrapped():
        envs = TransformObservation(gym.make_vec(ID, 128), lambda seen: 10 * seen[:, ::-1])
        envs.reset(seed=4)
        return envs

    def critic(seen):
        return truth.v(seen[:, 1:] / 10, seen[:, :1] / 10) + 1

    envs, twin = wrapped(), wrapped()
    why = diagnose(lambda seen: late_agent(seen / 10), envs, 0.9, critic, **BRIEF)
    assert (why.bias, why.spread) == pytest.approx((1, 0), abs=0.004)
    actions = np.zeros(128, int)
    assert envs.step(actions)[0].tolist() == twin.step(actions)[0].tolist()


@pytest.mark.slow
def test_a_single_env_and_a_torch_module(truth):
    module = torch.nn.Linear(2, 1)
    module.weight.data[:], module.bias.data[:] = 0, -1
    why = diagnose(late_agent, gym.make(ID), 0.9, module, **BRIEF)
    # Over the states that a policy meets, its mean value is its mean reward over 1 − γ.
    assert why.bias == pytest.approx(-1 + why.evaluation.cost / 0.1, abs=0.03)


def test_a_random_policy_is_compared_with_its_own_values():
    policy = offline.exploring(late, 0.05)
    own = solvers.values(Scenario(), 0.9, policy=policy)
    why = diagnose(policy, ID, 0.9, own.v, **BRIEF)
    assert (why.bias, why.spread) == pytest.approx((0, 0), abs=0.004)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("MultiLink", {"distances": (1, 1.3)}),
        ("Contexts", {"contexts": [{"doppler": 0.02}, {"doppler": 0.05, "bit_price": 0.04}]}),
        ("Budget", {"budget": 3}),
        ("Queue", {"traffic": Traffic(buffer=6, burst=3)}),
    ],
)
def test_on_every_task_the_mean_truth_is_the_mean_reward_over_one_less_the_discount(name, options):
    def agent(seen):
        states = seen.reshape(len(seen), -1, 2) if name == "MultiLink" else seen
        return late_agent(states)

    envs = gym.make_vec(f"FeedbackControl{name}-v0", 512, **options)
    why = diagnose(agent, envs, 0.8, lambda seen: np.zeros(len(seen)))
    cost = why.evaluation.leakage if name == "Budget" else why.evaluation.cost
    assert why.bias == pytest.approx(cost / 0.2, rel=0.05)


def test_a_scale_is_undone_and_an_unknown_one_is_named(truth, warns):
    def critic(g, delta):
        return 20 * truth.v(g, delta)

    assert diagnose(late, ID, 0.9, critic, reward_scale=20, **BRIEF).bias == pytest.approx(
        0, abs=0.004
    )
    envs = NormalizeReward(gym.make_vec(ID, 128))
    envs.reset(seed=0), envs.step(np.zeros(128, int))
    with warns("scaled-rewards", "reward_scale"):
        diagnose(late, envs, 0.9, critic, **BRIEF)


def normalised():
    env = VecNormalize(SB3VecEnv(gym.make_vec(ID, 256, autoreset_mode="SameStep")), gamma=0.8)
    env.seed(0), env.reset()
    for _ in range(20):
        env.step(np.full(256, 9))
    return env


@pytest.mark.slow
@pytest.mark.parametrize("kind", [DQN, PPO])
def test_a_model_brings_its_critic_its_discount_and_its_scale(kind):
    env, small = normalised(), {"buffer_size": 1000} if kind is DQN else {"n_steps": 2}
    model = kind("MlpPolicy", env, gamma=0.8, seed=0, device="cpu", **small)
    head = model.q_net.q_net[-1] if kind is DQN else model.policy.value_net
    # The critic says −3 in its own units. The DQN always sends 30 bits, and the PPO draws.
    head.weight.data[:], head.bias.data[:] = 0, -4
    head.bias.data[-1] = -3
    why = diagnose(model, env, critic=model, deterministic=kind is DQN)
    expected = -3 * np.sqrt(env.ret_rms.var) + why.evaluation.cost / 0.2
    assert why.discount == 0.8 and why.discount_gap == pytest.approx(0.079, rel=0.05)
    assert why.bias == pytest.approx(expected, abs=0.02 * why.evaluation.cost / 0.2)
    assert (why.misranked is None) == (kind is PPO) and "deterministic" not in str(why)


@pytest.mark.slow
def test_a_greedy_actor_is_told_that_its_critic_learnt_drawn_actions():
    model = PPO("MlpPolicy", normalised(), n_steps=2, gamma=0.8, seed=0, device="cpu")
    model.policy.action_net.bias.data[-1] = 1
    assert "deterministic=False" in str(diagnose(model, model.env, critic=model, **BRIEF))


def test_an_agent_that_goes_by_more_than_the_state_keeps_the_parts_that_hold():
    periodic = Actor(lambda seen, age, rng: (14 * (age % 9 == 0), age + 1), np.arange)
    random = Actor(lambda seen, _, rng: (14 * (rng.random(len(seen)) < 0.1), None))
    cases = [
        (periodic, ID, "memory"),
        (random, ID, "chance"),
        (periodic, "FeedbackControlBlind-v0", "show"),
        (late, gym.make_vec(ID, 64, delay=1), "delay=1"),
    ]
    for agent, env, reason in cases:
        why = diagnose(agent, env, 0.9, lambda seen: seen[:, 0], **BRIEF)
        assert why.bias is why.spread is why.misranked is None and reason in why.sentences()[-1]
        assert why.late + why.early + why.size == pytest.approx(why.gap) and why.discount_gap > 0


@pytest.mark.parametrize(
    ("critic", "cause"),
    [
        (lambda seen: seen, "16 actions"),
        (lambda seen: seen[:3, 0], "states"),
        (lambda seen: np.nan * seen[:, 0], "NaN"),
    ],
)
def test_a_critic_whose_answer_is_no_value_is_refused(critic, cause):
    with pytest.raises(ValueError, match=cause):
        diagnose(late, ID, 0.9, critic, **BRIEF)
