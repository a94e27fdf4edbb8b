import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import fb_gym
from fb_gym import Scenario, collisions, solvers

SIZES = {"networks": 96, "slots": 900}


def per_link(policy):
    return collisions.evaluate(policy, Scenario(), **SIZES).cost / 2


@pytest.mark.slow
def test_the_rules_cost_what_an_independent_check_found():
    assert collisions.lower_bound(Scenario()) / 2 == pytest.approx(0.0502, rel=1e-3)
    assert per_link(collisions.taking_turns(Scenario())) == pytest.approx(0.0519, rel=0.01)
    assert per_link(collisions.aloha(Scenario())) == pytest.approx(0.063, rel=0.025)
    assert per_link(solvers.optimum(Scenario()).policy) > 2.5


def test_two_senders_lose_their_reports_and_pay_for_them():
    env, plain = (fb_gym.parallel_env(collisions=shared) for shared in (True, False))
    before, alone = env.reset(seed=0)[0], plain.reset(seed=0)[0]
    for name, place in zip(env.agents, (0, 2, 1), strict=True):
        assert before[name].tolist() == [*alone[name], 0, place]
    seen, rewards, *_ = env.step(dict(zip(env.agents, [[15, 0], [0, 15], [0, 0]], strict=True)))
    assert [each[4:].tolist() for each in seen.values()] == [[-1, 1], [-1, 0], [0, 2]]
    stale = before["receiver_0"][0:4:2] @ before["receiver_0"][1:4:2]
    assert rewards["receiver_0"] == pytest.approx(-stale - 0.3)
    seen, *_ = env.step(dict(zip(env.agents, [[15, 15], [0, 0], [0, 0]], strict=True)))
    assert [each[4] for each in seen.values()] == [1, -1, 0]
    assert seen["receiver_0"][1:4:2].max() < 0.05 < seen["receiver_1"][1:4:2].min()
    assert env.state_space.contains(env.state())


def test_a_rule_drives_the_env_and_is_scored_for_throughput():
    env, turns = fb_gym.parallel_env(collisions=True), collisions.taking_turns(Scenario())
    parallel_api_test(env, 10)
    observations, _ = env.reset(seed=0)
    for slot in range(3):
        observations, *_, infos = env.step(env.actions_of(turns, observations))
        assert [info["bits"].any() for info in infos.values()] == list(np.arange(3) == slot)
    sizes = {"networks": 16, "slots": 100}
    taken, deadlocked = (
        fb_gym.evaluate_throughput(policy, Scenario(), collisions=True, **sizes).throughput
        for policy in (turns, turns.policy)
    )
    assert taken > 3 * deadlocked
    with pytest.raises(ValueError, match="needs collisions=True"):
        fb_gym.evaluate_throughput(turns, Scenario(), **sizes)


def test_there_is_no_bound_without_an_optimum():
    with pytest.raises(ValueError, match="not Markov"):
        collisions.lower_bound(Scenario(fading="clarke"))


@pytest.mark.slow
def test_a_shared_ppo_learns_to_stay_out_of_the_others_way():
    assert per_link(fb_gym.training.train_shared(Scenario(), steps=150_000)) < 0.075
