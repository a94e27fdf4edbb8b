"""``evaluate_agent`` on the ids with contexts or a queue, against an independent implementation."""

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Actor, Scenario, evaluate, evaluate_agent, solvers
from fb_gym.envs.task import HELD_OUT_BETWEEN
from fb_gym.solvers import yardsticks
from fb_gym.wrappers import BoxActions, VectorBoxActions, VectorRecordRegret

CONTEXTS, HIDDEN, QUEUE = (f"FeedbackControl{kind}-v0" for kind in ("Contexts", "Hidden", "Queue"))
SIZES = {"channels": 4, "slots": 40, "burn_in": 10}

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.tolerates("skewed")]


def rule(g, delta):
    return 28 * (g * delta > 0.06)


def test_the_gap_on_hidden_contexts_is_the_mean_of_each_ones_own():
    result = evaluate_agent(rule, gym.make_vec(HIDDEN, 512))
    assert [each.doppler for each in result.contexts] == [0.002, 0.005, 0.01, 0.02, 0.05]
    gaps = [each.gap for each in result.contexts]
    assert gaps == pytest.approx([1.11, 0.19, 0.011, 0.18, 0.50], rel=0.05, abs=0.003)
    assert result.gap == pytest.approx(np.mean(gaps))
    assert (result.yardstick, np.ptp(result.gap_interval) < 0.02) == ("bound", True)


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, 3)])
def test_held_out_contexts_are_shown_to_the_agent_and_the_env_keeps_its_own(make):
    held_out = HELD_OUT_BETWEEN[-2:]
    optima = {each["bit_price"]: solvers.optimum(Scenario(**each)).policy for each in held_out}

    def agent(observations):
        rows = np.atleast_2d(observations).tolist()
        return [optima[round(10**price, 4)](g, delta).item() // 2 for g, delta, _, price in rows]

    env = make(CONTEXTS)
    result = evaluate_agent(agent, env, contexts=held_out, **SIZES)
    assert [each.bit_price for each in result.contexts] == [0.005, 0.02]
    assert (result.gap, result.yardstick) == (pytest.approx(0, abs=1e-4), "optimum")
    assert len(env.unwrapped.contexts) == 15


@pytest.mark.parametrize(("budget", "feasible"), [(15, False), (20, True)])
def test_a_budget_must_be_kept_in_each_context(budget, feasible):
    env = gym.make_vec(CONTEXTS, 4, fading="clarke", contexts=[{"doppler": 0.1}, {"doppler": 0.01}])
    result = evaluate_agent(lambda seen: 10 * (seen[:, 2] > -1.5), env, budget=budget, **SIZES)
    assert (result.rate, result.feasible) == (pytest.approx(10), feasible)


def test_contexts_without_an_optimum_are_listed_without_a_gap():
    result = evaluate_agent(rule, gym.make_vec(HIDDEN, 5, fading="clarke"), **SIZES)
    assert (result.gap, [each.gap for each in result.contexts]) == (None, [None] * 5)
    assert result.cost == pytest.approx(np.mean([each.cost for each in result.contexts]))


def test_the_queues_rule_has_its_reference_cost_and_gap():
    def aware(g, delta, queue):
        return rule(g, delta) * (queue > 0)

    result = evaluate_agent(aware, gym.make_vec(QUEUE, 256))
    assert result.cost == pytest.approx(0.0411, rel=0.02)
    assert result.gap == pytest.approx(0.085, abs=0.006)


@pytest.mark.tolerates("coarse-optimum")
def test_a_queue_that_costs_nothing_has_no_gap():
    result = evaluate_agent(lambda g, delta: 0, gym.make(QUEUE, traffic={"arrival": 0}), **SIZES)
    assert (result.cost, result.gap) == (0, None)


def test_box_actions_get_the_score_of_the_sizes_that_they_stand_for():
    def agent(observations):
        return np.where(observations[..., :1] * observations[..., 1:] > 0.06, 0.9, -0.5)

    name, bare = "FeedbackControl-v0", evaluate(rule, Scenario(), **SIZES)
    for env in BoxActions(gym.make(name)), VectorBoxActions(gym.make_vec(name, 2)):
        assert evaluate_agent(agent, env, **SIZES).gap == pytest.approx(bare.gap)


def test_a_low_effort_is_short_even_for_an_agent_that_hardly_reports():
    def steps_and_gap(threshold):
        calls = []

        def agent(observations):
            calls.append(None)
            return 14 * (observations.prod(axis=1) > threshold)

        result = evaluate_agent(agent, gym.make_vec("FeedbackControl-v0", 64), effort=0.2)
        return len(calls), result.gap

    steps, gap = steps_and_gap(0.06)
    assert (steps < 600, gap) == (True, pytest.approx(0.011, abs=0.003))
    assert steps_and_gap(4)[0] <= 1250


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("FeedbackControl-v0", {"contexts": [{"doppler": 0.1}]}, "contexts must be left out"),
        (CONTEXTS, {"contexts": [{"dopler": 0.1}]}, "did you mean 'doppler'"),
        (QUEUE, {"budget": 2}, "left out for a queue"),
        (QUEUE, {"effort": 0}, "effort must be"),
    ],
)
def test_options_that_do_not_fit_are_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate_agent(rule, gym.make(name), **options)


def test_a_pair_of_another_task_is_not_scored_as_the_scenario():
    with pytest.raises(ValueError, match="poses another problem"):
        evaluate((rule, gym.make(QUEUE)), Scenario())


def test_many_contexts_are_solved_once(monkeypatch):
    solved, solve = [], yardsticks.optimum
    best = solve(Scenario())
    monkeypatch.setattr(yardsticks, "optimum", lambda *problem: solved.append(problem) or best)
    contexts = [{"bit_price": price} for price in np.linspace(0.010001, 0.01001, 70)]
    for _ in range(2):
        envs = gym.make_vec(CONTEXTS, 140, contexts=contexts)
        evaluate_agent(lambda seen: rule(*seen.T[:2]) // 2, envs, **SIZES)
    assert len(solved) == 70


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"scenario": Scenario(doppler=0.01)}, 15),
        ({"scenario": Scenario(doppler=0.02)}, 3),
        ({"doppler": 0.01}, 3),
    ],
)
def test_a_default_value_is_fixed_by_the_envs_own_keyword(settings, count):
    assert len(gym.make(CONTEXTS, **settings).unwrapped.contexts) == count


@pytest.mark.parametrize("period", [10, 20])
def test_the_blind_ids_logged_regret_is_the_cost_above_periodic_feedback(period):
    def act(seen, slot, rng):
        return np.full(len(seen), 14 * (slot % period == 0)), slot + 1

    envs = VectorRecordRegret(gym.make_vec("FeedbackControlBlind-v0", 512, max_episode_steps=-1))
    seen, _ = envs.reset(seed=0)
    logged = [envs.step(act(seen, slot, None)[0])[4]["regret"] for slot in range(1100)][100:]
    scored = evaluate_agent(Actor(act, lambda n: 0), "FeedbackControlBlind-v0", effort=0.5)
    assert np.mean(logged) == pytest.approx(scored.regret, abs=5e-4)
    assert np.mean(logged) == pytest.approx(
        scored.cost - solvers.periodic(Scenario()).cost, abs=1e-3
    )
