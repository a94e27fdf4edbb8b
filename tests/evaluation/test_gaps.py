"""A gap is checked against the simulated cost, and taken from it where the two disagree."""

import copy
import json
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest

import fb_gym
from fb_gym import Scenario, evaluate, evaluate_agent, solvers
from fb_gym.envs.base import branch
from fb_gym.evaluation.checked_gaps import measure_gap
from fb_gym.solvers.yardsticks import yardstick

NAME, BLIND = "FeedbackControl-v0", "FeedbackControlBlind-v0"

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.tolerates("skewed")]


class WithReward(gym.vector.VectorWrapper):
    """Adds the last reward and action to the observation, as meta-RL does."""

    def reset(self, **options):
        observations, info = self.env.reset(**options)
        return np.c_[observations, np.zeros((len(observations), 2))], info

    def step(self, actions):
        observations, rewards, *rest = self.env.step(actions)
        return np.c_[observations, rewards, actions], rewards, *rest


def test_an_agent_that_learns_the_true_leakage_from_its_reward_gets_the_gap_of_its_cost(warns):
    scenario = Scenario(pilot_snr_db=10)
    best = solvers.optimum(scenario)

    def agent(observations):
        g, delta, reward, action = observations.T[..., None]
        leaked = np.where(action == 0, np.maximum(-reward, 1e-9), best.leakage)
        return best.policy(g, np.clip(delta * (leaked / best.leakage) ** 0.6, 0, 1)) // 2

    with warns("knows-more"):
        result = evaluate_agent(agent, WithReward(gym.make_vec(NAME, 256, scenario=scenario)))
    assert result.gap == pytest.approx(result.cost / best.cost - 1)
    assert result.gap == pytest.approx(-0.03, abs=0.006)
    assert result.regret_interval[1] < 0
    assert result.warnings[0].code == "knows-more"
    assert json.loads(json.dumps(asdict(result)))["warnings"] == list(result.warnings)


def test_a_blind_agent_that_is_shown_its_reward_is_said_not_to_be_blind(warns):
    def agent(observations):
        return 14 * ((observations[:, 0] == 0) & (observations[:, 1] < -0.05))

    with warns("knows-more", "periodic"):
        result = evaluate_agent(agent, WithReward(gym.make_vec(BLIND, 128)), effort=0.5)
    assert result.gap == pytest.approx(result.cost / solvers.periodic(Scenario()).cost - 1)
    assert result.gap_interval[1] < 0


@pytest.mark.parametrize("honest", [False, True])
def test_a_planner_is_exposed_if_it_copies_the_env_and_not_if_it_branches(honest, warns):
    env = gym.make_vec(NAME, 256, max_episode_steps=-1, doppler=0.03)
    source = np.random.default_rng(0)

    def planner(observations):
        costs, seed = [], int(source.integers(2**32))
        for first in 0, 13:
            model = branch(env, seed) if honest else copy.deepcopy(env)
            assert not model.is_scored
            action, cost = np.full(len(observations), first), 0
            for _ in range(5):
                seen, reward, *_ = model.step(action)
                action, cost = 13 * (seen.prod(1) > 0.13), cost - reward
            costs.append(cost + 1.5 * seen.prod(1))
        return 13 * (costs[1] < costs[0])

    if honest:
        assert evaluate_agent(planner, env, channels=256, slots=130, burn_in=20).gap > 0
        return
    with warns("knows-more"):
        result = evaluate_agent(planner, env, channels=256, slots=130, burn_in=20)
    assert result.gap == pytest.approx(result.cost / solvers.optimum(env.scenario).cost - 1)


@pytest.mark.parametrize(("shift", "code"), [(-0.03, "knows-more"), (0.03, "gap-contradicted")])
def test_a_contradiction_of_three_points_is_caught_either_way(shift, code):
    best = yardstick(Scenario())
    noise = np.random.default_rng(0).normal(size=(2, 256, 1))
    regret = best.cost * (0.02 + 0.005 * noise[0])
    honest = {"regret": regret, "cost": regret + best.cost * (1 + 0.04 * noise[1]), "rate": regret}
    assert measure_gap([honest], best).warnings == ()
    gap = measure_gap([honest | {"cost": honest["cost"] + shift * best.cost}], best)
    assert gap.warnings[0].code == code
    assert gap.share.value == pytest.approx(0.02 + shift, abs=0.005)


@pytest.mark.parametrize("name", ["default", "block", "unequal", "imperfect"])
@pytest.mark.parametrize("threshold", [0, 0.06, 1, np.inf])
def test_the_check_is_quiet_on_honest_rules_however_poor(name, threshold):
    def rule(g, delta):
        return 20 * (g * delta >= threshold)

    result = evaluate(rule, fb_gym.SUITE[name], channels=128, slots=300)
    assert {each.code for each in result.warnings} <= {"skewed"}


def test_a_short_burn_in_raises_no_alarm():
    policy = solvers.optimum(Scenario()).policy
    assert evaluate(policy, Scenario(), channels=4096, slots=30, burn_in=0).gap < 1e-6


def test_under_a_budget_the_gap_is_to_the_least_leakage():
    best = solvers.optimum(Scenario(), budget=2)
    results = [
        evaluate(best.policy, Scenario(), budget=2, channels=256),
        evaluate_agent(best.policy, gym.make_vec(NAME, 256, bit_price=0), budget=2),
        evaluate_agent(best.policy, gym.make_vec("FeedbackControlBudget-v0", 256)),
    ]
    for result in results:
        assert (result.budget, result.feasible, result.yardstick) == (2, True, "optimum")
        assert result.gap == pytest.approx(0, abs=0.012)
        assert result.leakage == pytest.approx(0.0310, rel=0.02)
    assert results[1].cost == pytest.approx(0.0310, rel=0.02)


@pytest.mark.parametrize(("threshold", "feasible"), [(0.06, False), (0.12, True)])
def test_a_rule_is_feasible_only_within_the_budget(threshold, feasible):
    def rule(g, delta):
        return 28 * (g * delta > threshold)

    result = evaluate(rule, Scenario(), budget=2, channels=256, slots=1000)
    assert result.feasible is feasible
    assert result.gap == pytest.approx(result.leakage / 0.0310 - 1, abs=0.025)
    assert evaluate(rule, Scenario(), channels=8, slots=10).feasible is None


def test_a_budget_gives_a_verdict_where_no_optimum_is_known():
    result = evaluate(lambda *_: 2, Scenario(fading="clarke"), budget=1.9, channels=4, slots=9)
    assert (result.feasible, result.gap, result.yardstick) == (False, None, None)
    with pytest.raises(ValueError, match="budget must be"):
        evaluate(lambda *_: 2, Scenario(), budget=-1)
