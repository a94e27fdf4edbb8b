"""One rule, in every form that an agent may have, must get one score."""

import functools
import traceback

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

import fb_gym
from fb_gym import Scenario, evaluate, evaluate_agent
from fb_gym.adapters.forms import is_stochastic

NAME = "FeedbackControl-v0"
SIZES = {"channels": 4, "slots": 40, "burn_in": 10}

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.tolerates("skewed")]


def rule(g, delta):
    return 20 * (g * delta > 0.1)


def act(observations):
    return 10 * (observations[..., 0] * observations[..., 1] > 0.1)


class NeedsBatch:
    def predict(self, x):
        return act(x[:, :])


class WithKeyword:
    def predict(self, observation, deterministic=False):
        assert deterministic
        return act(observation), None


class Pipeline:
    def predict(self, x, **params):
        return NeedsBatch().predict(x, **params)


class NeedsMask:
    def predict(self, observation, mask):
        return act(observation) * mask


class Scores(torch.nn.Module):
    """A Q-network, which takes only a batch of tensors."""

    def forward(self, observations):
        assert observations.dim() == 2
        return torch.nn.functional.one_hot(act(observations), 16).float()


class Converting(torch.nn.Module):
    def forward(self, observations):
        return act(torch.from_numpy(observations))


FORMS = {
    "plain predict": NeedsBatch(),
    "bound predict": NeedsBatch().predict,
    "predict with a keyword": WithKeyword(),
    "predict with other keywords": Pipeline(),
    "Q-network": Scores(),
    "module on arrays": Converting(),
    "policy": rule,
    "partial": functools.partial(act),
    "column": lambda o: act(o)[..., None],
    "tensor": lambda o: act(torch.as_tensor(o)),
    "list": lambda o: act(o).tolist(),
    "whole floats": lambda o: 1.0 * act(o),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("make", [gym.make, functools.partial(gym.make_vec, num_envs=2)])
def test_every_form_gets_the_rules_score(form, make):
    result, bare = (
        evaluate_agent(FORMS[form], make(NAME), **SIZES),
        evaluate(rule, Scenario(), **SIZES),
    )
    assert [result.cost, result.gap] == pytest.approx([bare.cost, bare.gap], rel=1e-9)


@pytest.mark.parametrize("name", ["default", "unequal"])
def test_our_own_policies_are_scored_as_evaluate_scores_them(name):
    scenario = fb_gym.SUITE[name]
    for policy in fb_gym.solvers.optimum(scenario).policy, fb_gym.solvers.periodic(scenario).policy:
        result = evaluate_agent(policy, gym.make_vec(f"FeedbackControl-{name}-v0", 4), **SIZES)
        assert result.cost == pytest.approx(evaluate(policy, scenario, **SIZES).cost)


def doubled(env):
    return gym.wrappers.vector.TransformObservation(env, lambda o: 2 * o)


@pytest.mark.parametrize(
    ("agent", "wrap", "line"),
    [
        (object(), None, r"agent\.act\(observations\)"),
        (NeedsMask(), None, r"agent\.predict\(observations, \.\.\.\)"),
        (lambda: 0, None, r"agent\(observations, \.\.\.\)"),
        (torch.nn.Module(), None, r"agent\.act\(torch\.as_tensor\(observations\)\)"),
        (torch.nn.Linear(3, 16), None, "Linear cannot be called.*shapes"),
        (NeedsBatch, None, "agent must be a callable"),
        (lambda observations, state: 0, None, r"agent\(observations, \.\.\.\)"),
        (lambda o: np.zeros((4, 16)), None, r"agent\(observations\)\.argmax\(-1\)"),
        (lambda o: (act(o), None), None, r"agent\(observations\)\[0\]"),
        (lambda o: torch.distributions.Categorical(torch.ones(4, 16)), None, r"\.sample\(\)"),
        (rule, doubled, r"fb_gym\.evaluate\(policy, scenario\)"),
        (rule, fb_gym.wrappers.VectorBoxActions, r"fb_gym\.evaluate\(policy, scenario\)"),
    ],
)
def test_another_form_is_shown_the_line_to_write(agent, wrap, line):
    env = gym.make_vec(NAME, 4)
    with pytest.raises(ValueError, match=line) as refusal:
        evaluate_agent(agent, wrap(env) if wrap else env, **SIZES)
    assert wrap or "fb_gym.Actor(" in str(refusal.value)


def test_a_bug_in_an_agent_comes_out_with_its_own_traceback():
    class Buggy:
        def predict(self, observation):
            return observation.reshape(7, 11)

    with pytest.raises(ValueError, match="cannot reshape") as caught:
        evaluate_agent(Buggy(), gym.make(NAME), **SIZES)
    assert traceback.extract_tb(caught.tb)[-1].name == "predict"


def test_only_a_model_with_odds_is_stochastic():
    agents = PPO("MlpPolicy", gym.make(NAME)), DQN("MlpPolicy", gym.make(NAME), buffer_size=1), act
    assert list(map(is_stochastic, agents)) == [True, False, False]
