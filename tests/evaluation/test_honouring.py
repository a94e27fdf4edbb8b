"""What an agent asks for is given, and what is asked of it is done. Or else the user is told."""

import functools
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

from fb_gym import Actor, Scenario, collisions, evaluate_agent, evaluate_throughput

NAME, QUEUE = "FeedbackControl-v0", "FeedbackControlQueue-v0"
SIZES = {"channels": 4, "slots": 40, "burn_in": 10}

pytestmark = pytest.mark.tolerates("skewed", "unsettled")


def act(observations):
    return 10 * (observations[..., 0] * observations[..., 1] > 0.1)


def when_busy(g, delta, queue):
    return 28 * (g * delta > 0.06) * (queue > 0)


@dataclass
class WhenBusy:
    def __call__(self, g, delta, queue=None):
        return when_busy(g, delta, queue)


@pytest.mark.parametrize(
    "policy",
    [
        lambda g, delta, queue=0: when_busy(g, delta, queue),
        lambda g, delta, *, queue=5: when_busy(g, delta, queue),
        lambda g, delta, scale=1.5, queue=0: when_busy(g, delta, queue),
        lambda g, delta, q: when_busy(g, delta, q),
        lambda g, delta, *more: when_busy(g, delta, *more),
        functools.partial(lambda g, delta, queue=0, level=0: when_busy(g, delta, queue), level=1),
        WhenBusy(),
    ],
)
def test_a_policy_that_asks_for_the_queue_gets_it(policy):
    assert evaluate_agent(policy, QUEUE, **SIZES) == evaluate_agent(when_busy, QUEUE, **SIZES)


@pytest.mark.parametrize("default", [0, 1, 0.0, None, np.zeros(1)])
def test_a_third_parameter_that_may_be_the_queue_is_refused(default):
    with pytest.raises(ValueError, match=r"fb_gym\.Actor\("):
        evaluate_agent(lambda g, delta, q=default: when_busy(g, delta, q), QUEUE, **SIZES)


def test_a_setting_keeps_its_default(warns):
    plain = evaluate_agent(lambda g, delta: 28 * (g * delta > 0.06), QUEUE, **SIZES)
    for policy in (
        lambda g, delta, level=0.06: 28 * (g * delta > level),
        lambda g, delta, *, bits=28: bits * (g * delta > 0.06),
        lambda g, delta, outcome=0: 28 * (g * delta > 0.06),
    ):
        assert evaluate_agent(policy, QUEUE, **SIZES) == plain
    for parameter, policy in {
        "bits=28": lambda g, delta, bits=28: bits * (g * delta > 0.06),
        "scale=1.0": lambda g, delta, scale=1.0: 28 * (scale * g * delta > 0.06),
        "**more": lambda g, delta, **more: 28 * (g * delta > 0.06),
    }.items():
        with warns("default-kept", parameter):
            assert evaluate_agent(policy, QUEUE, **SIZES).cost == plain.cost


def test_defaults_do_not_hide_the_shared_channel_from_a_policy():
    def in_turn(g, delta, outcome, place):
        return 20 * (g * delta > 0.3) * (outcome != 2) * (place != 1)

    def with_defaults(g, delta, outcome=0, place=0):
        return in_turn(g, delta, outcome, place)

    sizes = {"networks": 4, "slots": 40}
    for score in functools.partial(evaluate_throughput, collisions=True), collisions.evaluate:
        assert score(with_defaults, Scenario(), **sizes) == score(in_turn, Scenario(), **sizes)


@pytest.mark.parametrize(
    ("policy", "remedy"),
    [(lambda seen: 0, "fb_gym.Actor"), (lambda g, delta, outcome, place: 0, "collisions=True")],
)
def test_a_network_names_what_is_wrong_with_a_policy(policy, remedy):
    with pytest.raises(ValueError, match=remedy):
        evaluate_throughput(policy, Scenario(), networks=4, slots=10)


@pytest.mark.parametrize("envs", [1, 15, 16, 17])
def test_a_modules_actions_are_not_taken_for_scores_however_many_envs_there_are(envs):
    class Rule(torch.nn.Module):
        def forward(self, seen):
            return 1.0 * act(seen)

    ours, plain = (evaluate_agent(x, gym.make_vec(NAME, envs), **SIZES) for x in (Rule(), act))
    assert ours == plain


def diverged(agent, value):
    for weights in getattr(agent, "policy", agent).parameters():
        weights.data.fill_(value)
    return agent


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize(
    "make",
    [
        lambda: torch.nn.Linear(2, 16),
        lambda: DQN("MlpPolicy", gym.make(NAME), buffer_size=10),
        lambda: PPO("MlpPolicy", gym.make(NAME), device="cpu"),
    ],
)
def test_a_network_that_has_diverged_is_not_scored_as_silence(make, value):
    with pytest.raises(ValueError, match="not finite"):
        evaluate_agent(diverged(make(), value), NAME, **SIZES)


def test_scores_may_mask_actions_with_minus_infinity():
    class Masked(torch.nn.Module):
        def forward(self, seen):
            return torch.nn.functional.one_hot(act(seen), 16).log()

    assert evaluate_agent(Masked(), NAME, **SIZES) == evaluate_agent(act, NAME, **SIZES)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("agent", [act, Actor(lambda seen, memory, rng: (act(seen), memory))])
def test_observations_that_are_not_finite_are_an_error(agent, value):
    env = gym.wrappers.TransformObservation(gym.make(NAME), lambda seen: seen + value, None)
    with pytest.raises(ValueError, match="observations are not finite"):
        evaluate_agent(agent, env, **SIZES)


class Logits(torch.nn.Module):
    def forward(self, seen):
        odds = torch.zeros(len(seen), 16)
        odds[:, 0], odds[:, 14] = 0.88, 0.12
        return odds.log()


def test_sampling_from_a_modules_scores_is_refused_with_an_actor_that_does_it():
    with pytest.raises(ValueError, match="deterministic=False") as refusal:
        evaluate_agent(Logits(), NAME, deterministic=False, **SIZES)
    written = str(refusal.value).partition("write fb_gym.")[2]
    actor = eval(written, {"Actor": Actor, "torch": torch, "module": Logits()})
    assert evaluate_agent(actor, NAME, effort=0.2).rate == pytest.approx(0.12 * 28, rel=0.03)


def test_sampling_reaches_a_function_that_offers_it():
    def agent(seen, deterministic=True):
        return np.full(len(seen), 0 if deterministic else 2)

    rates = [evaluate_agent(agent, NAME, 0, flag, **SIZES).rate for flag in (True, False)]
    assert rates == pytest.approx([0, 4])


class Greedy:
    def predict(self, observations):
        return act(observations)


@pytest.mark.parametrize("agent", [act, Greedy(), lambda g, delta: 20 * (g * delta > 0.1)])
def test_sampling_that_cannot_reach_an_agent_is_warned_of(agent, warns):
    with warns("ignored", "deterministic=False"):
        result = evaluate_agent(agent, NAME, deterministic=False, **SIZES)
    assert result.cost == evaluate_agent(act, NAME, **SIZES).cost


class Explorer:
    def __init__(self):
        self.steps, self.schedule, self.rng = 0, {"epsilon": 1.0}, np.random.default_rng(0)

    def __call__(self, seen):
        self.steps += 1
        self.schedule["epsilon"] *= 0.99
        self.last = self.rng.random()
        return act(seen)


def test_scoring_leaves_an_agents_schedule_where_it_was():
    agent = Explorer()
    evaluate_agent(agent, NAME, **SIZES)
    assert (agent.steps, agent.schedule, hasattr(agent, "last")) == (0, {"epsilon": 1}, False)
    assert agent.rng.random() == np.random.default_rng(0).random()


def test_a_list_that_scoring_filled_is_kept_and_named(warns):
    class Logger:
        def __init__(self):
            self.replay = []

        def __call__(self, seen):
            self.replay.append(seen)
            return act(seen)

    agent = Logger()
    with warns("agent-changed", "agent.replay"):
        evaluate_agent(agent, NAME, **SIZES)
    assert len(agent.replay) >= 50


def test_a_step_with_a_cost_among_its_values_is_named():
    class WithCost(gym.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return seen, reward, 0.0, *rest

    with pytest.raises(ValueError, match="step returns 6"):
        evaluate_agent(act, WithCost(gym.make(NAME)), **SIZES)
