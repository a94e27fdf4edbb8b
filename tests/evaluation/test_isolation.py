"""Scoring sees the agent as it was trained, or says why not, and leaves all as it found it."""

import copy
import random
import threading
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as W
from gymnasium.wrappers.utils import RunningMeanStd
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from fb_gym import Scenario, evaluate, evaluate_agent

NAME = "FeedbackControl-v0"
SIZES = {"channels": 4, "slots": 40, "burn_in": 10}

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.tolerates("skewed")]


def act(observations):
    return 10 * (observations[..., 0] * observations[..., 1] > 0.1)


def score(agent, env=None):
    return evaluate_agent(agent, env or gym.make_vec(NAME, 4), **SIZES)


def test_modules_are_scored_in_eval_mode_and_left_as_they_were():
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(2, eps=1e-12), torch.nn.Dropout(0.5))
    network.append(torch.nn.Identity().eval())
    before = copy.deepcopy(network.state_dict())

    def policy(g, delta):
        return 2 * act(network(torch.as_tensor(np.c_[g, delta], dtype=torch.float32))).numpy()

    assert score(lambda o: act(network(torch.as_tensor(o)))) == score(act)
    assert evaluate(policy, Scenario(), **SIZES).cost == pytest.approx(score(act).cost)
    assert [each.training for each in network.modules()] == [True, True, True, False]
    assert all(torch.equal(value, before[name]) for name, value in network.state_dict().items())


def test_an_agents_own_statistics_are_left_as_they_were():
    class Normalising(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("calls", torch.zeros(1))
            self.statistics = RunningMeanStd(shape=(2,))

        def forward(self, observations):
            self.calls += 1
            self.statistics.update(observations)
            return act(observations)

    agent = Normalising()
    score(agent)
    assert (agent.calls.item(), agent.statistics.mean.tolist()) == (0, [0, 0])
    agent.statistics.update(np.ones((5, 2)))
    assert agent.statistics.mean.all()


def test_a_recurrent_agent_goes_on_with_the_state_that_it_had():
    class Recurrent:
        def __init__(self):
            self.clock, self.hidden = np.arange(4), None

        def __call__(self, observations):
            self.clock += 1
            self.hidden = torch.zeros(4), torch.as_tensor(observations)
            return 10 * (self.clock % 2)

    agent = Recurrent()
    assert score(agent).rate == pytest.approx(10)
    assert (agent.clock.tolist(), agent.hidden) == ([0, 1, 2, 3], None)


def test_an_agents_own_generators_and_window_are_left_as_they_were():
    class Drawing:
        def __init__(self):
            self.new, self.old = np.random.default_rng(0), np.random.RandomState(0)
            self.plain, self.torchs = random.Random(0), torch.Generator().manual_seed(0)
            self.window = deque([1, 2], maxlen=3)

        def draws(self):
            own = self.new.random(), self.old.rand(), self.plain.random()
            return (*own, torch.rand(1, generator=self.torchs).item())

        def __call__(self, observations):
            self.window.append(self.draws())
            return act(observations)

    agent = Drawing()
    score(agent)
    assert (agent.draws(), list(agent.window)) == (Drawing().draws(), [1, 2])


def sampling(observations):
    return torch.distributions.Categorical(torch.ones(len(observations), 16)).sample()


def test_another_threads_draws_are_its_own_and_the_seed_still_settles_torch():
    def draws():
        return torch.rand(2).tolist(), np.random.random()  # noqa: NPY002

    def seed():
        torch.manual_seed(1)
        np.random.seed(1)  # noqa: NPY002

    started, drawn, results = threading.Event(), threading.Event(), []

    def agent(observations):
        started.set()
        drawn.wait(60)
        return sampling(observations)

    seed()
    expected = [draws(), draws()]
    seed()
    thread = threading.Thread(target=lambda: results.append(score(agent)))
    thread.start()
    started.wait(60)
    during = draws()
    drawn.set()
    thread.join()
    assert [during, draws()] == expected
    assert results == [score(sampling)]


NORMALISERS = {
    "single": lambda: W.NormalizeObservation(gym.make(NAME)),
    "vector": lambda: W.vector.NormalizeObservation(gym.make_vec(NAME, 4)),
    "sb3": lambda: VecNormalize(make_vec_env(NAME, 2)),
}


@pytest.mark.parametrize("kind", NORMALISERS)
def test_a_normaliser_that_has_seen_next_to_nothing_is_named(kind, warns):
    env = NORMALISERS[kind]()
    for _ in range(2):
        with warns("untrained-normaliser", "Normalize"):
            assert len(score(act, env).warnings) >= 1
        env.reset()
    for _ in range(5):
        env.step(0 if kind == "single" else np.zeros(env.num_envs, int))
    assert {each.code for each in score(act, env).warnings} <= {"skewed"}


def in_logarithms(env):
    return W.TransformObservation(env, np.log, gym.spaces.Box(-np.inf, np.inf, (2,)))


@pytest.mark.parametrize(
    ("make", "space"),
    [
        (lambda: in_logarithms(gym.make(NAME)), "observation_space"),
        (lambda: W.NormalizeObservation(gym.make(NAME)), "observation_space"),
        (lambda: gym.make(NAME, bits=(0, 28)), "action_space"),
    ],
)
def test_a_model_without_the_wrappers_or_sizes_of_its_training_is_warned_of(make, space, warns):
    with warns("trained-otherwise", space):
        assert len(score(A2C("MlpPolicy", make(), seed=0)).warnings) >= 1


def test_a_model_may_be_scored_on_another_scenario():
    score(A2C("MlpPolicy", gym.make(NAME, antennas=8, doppler=0.05), seed=0))


def test_wrappers_that_do_not_change_what_the_agent_sees_raise_no_doubt():
    class Counting(gym.Wrapper):
        steps, total = 0, 0.0

        def step(self, action):
            result = self.env.step(action)
            self.steps += not self.unwrapped.is_scored
            self.total += result[1]
            return result

    counting = Counting(W.RecordEpisodeStatistics(W.NormalizeReward(gym.make(NAME))))
    score(act, VecNormalize(make_vec_env(lambda: counting, 1), norm_obs=False))
    assert counting.steps == 0 != counting.total


def test_lasting_state_is_found_by_its_effect_whatever_its_name(warns):
    class Scaled(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.peak = np.ones(2)

        def reset(self, **options):
            observation, info = self.env.reset(**options)
            return observation / self.peak, info

        def step(self, action):
            observation, *rest = self.env.step(action)
            self.peak = np.maximum(self.peak, observation)
            return observation / self.peak, *rest

    env = Scaled(gym.make(NAME))
    with warns("not-frozen", "Scaled"):
        score(act, env)
    assert env.peak.tolist() == [1, 1]


class Swapping(gym.Wrapper):
    """Plays every other episode on a second env."""

    def __init__(self, _=None):
        super().__init__(gym.make(NAME, max_episode_steps=5))
        self.pool = {"next": gym.make(NAME, doppler=0.05, max_episode_steps=5)}

    def reset(self, **options):
        self.env, self.pool["next"] = self.pool["next"], self.env
        return self.env.reset(**options)


class Curriculum(gym.Wrapper):
    """Rebuilds its env in place from the fourth episode on."""

    episodes = 0

    def reset(self, **options):
        self.episodes += 1
        if self.episodes > 3:
            self.unwrapped.__init__(doppler=0.05)
        return self.env.reset(**options)


@pytest.mark.parametrize(
    "make",
    [
        Swapping,
        lambda: Curriculum(gym.make(NAME, max_episode_steps=5)),
        lambda: gym.vector.AsyncVectorEnv([Swapping], context="fork"),
    ],
)
def test_a_wrapper_that_swaps_envs_or_scenarios_is_refused(make):
    env = make()
    with pytest.raises(ValueError, match="swaps the env or its scenario"):
        score(act, env)
    env.close()
