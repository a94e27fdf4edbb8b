import copy
import pickle
import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import fb_gym


def drive(env, policy, slots):
    observations, _ = env.reset(seed=0)
    steps = []
    for _ in range(slots):
        steps.append(env.step(env.actions_of(policy, observations)))
        observations = steps[-1][0]
    return steps


@pytest.mark.parametrize(
    "settings",
    [{}, {"users": 2, "antennas": 2}, {"users": 4, "beam": "steered", "direct_bits": 8}],
)
def test_pettingzoos_tests_pass_without_warnings(settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(fb_gym.parallel_env(**settings), num_cycles=30)
        parallel_seed_test(lambda: fb_gym.parallel_env(**settings), num_cycles=10)


def test_it_truncates_at_max_cycles():
    env = fb_gym.parallel_env()
    env.max_cycles = 3
    assert [step[3]["receiver_0"] for step in drive(env, lambda g, d: 0, 3)] == [False, False, True]
    assert env.agents == []


def test_rewards_are_the_cost_or_throughput_less_the_price_of_bits():
    _, rewards, *_, infos = drive(fb_gym.parallel_env(reward="throughput"), lambda g, d: 8, 1)[0]
    info = infos["receiver_1"]
    assert info["throughput"] == pytest.approx(np.log2(1 + info["sinr"]))
    assert rewards["receiver_1"] == pytest.approx(info["throughput"] - 0.01 * 16)
    _, rewards, *_, infos = drive(fb_gym.parallel_env(distances=(1, 2)), lambda g, d: 0, 1)[0]
    assert rewards["receiver_2"] == pytest.approx(-infos["receiver_2"]["leakage"].sum())


def test_with_two_antennas_all_the_leakage_is_interference():
    env = fb_gym.parallel_env(users=2, antennas=2, distances=(2,))
    for *_, infos in drive(env, lambda g, d: 4 * (d > 0.05), 20):
        for info in infos.values():
            assert info["interference"] == pytest.approx(info["leakage"].sum())


def test_a_saved_agent_drives_it():
    steps = drive(fb_gym.parallel_env(), fb_gym.load_policy("pretrained:ppo"), 600)
    costs = [-np.mean(list(step[1].values())) for step in steps[50:]]
    assert np.mean(costs) == pytest.approx(2 * 0.05019, rel=0.12)


def test_a_copy_goes_on_alike():
    env = fb_gym.parallel_env(fading="clarke")
    drive(env, lambda g, d: 8, 17)
    twin, actions = copy.deepcopy(env), {name: [3, 0] for name in env.agents}
    for _ in range(100):
        np.testing.assert_equal(twin.step(actions), env.step(actions))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": 5}, "users must be at most antennas=4"),
        ({"users": 1}, "users"),
        ({"distances": (1, 2, 3)}, "distances must be 2 long"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"beam": "steer"}, "beam"),
        ({"direct_bits": 8}, "direct_bits"),
        ({"reward": "rate"}, "reward"),
        ({"user": 3}, "unknown setting"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        fb_gym.parallel_env(**settings)


def test_every_agent_must_act():
    env = fb_gym.parallel_env()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="an action for each"):
        env.step({"receiver_0": [0, 0]})


def test_pickled_copies_go_on_alike_but_are_reset_to_channels_of_their_own():
    env = fb_gym.parallel_env()
    env.reset(seed=0)
    stepped, *others = (pickle.loads(pickle.dumps(env)) for _ in range(4))
    twin, actions = copy.deepcopy(env), {name: [3, 0] for name in env.agents}
    np.testing.assert_equal(stepped.step(actions), env.step(actions))
    start = env.reset()
    np.testing.assert_equal([stepped.reset(), twin.reset()], [start, start])
    gains = {each.reset()[0]["receiver_0"][0] for each in others} | {start[0]["receiver_0"][0]}
    assert len(gains) == 4
    np.testing.assert_equal(others[0].reset(seed=1), env.reset(seed=1))


def test_the_state_has_a_space_and_a_reset_has_the_infos_of_a_step():
    env = fb_gym.parallel_env(users=4)
    _, infos = env.reset(seed=0)
    assert env.state_space.shape == (24,)
    assert env.state_space.contains(env.state())
    assert infos["receiver_0"].keys() == drive(env, lambda g, d: 0, 1)[0][4]["receiver_0"].keys()
