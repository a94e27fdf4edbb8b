import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import fb_gym

IDS = ["FeedbackControl-v0", "FeedbackControlMultiLink-v0"]


def play(env, actions):
    return [env.step(action) for action in actions]


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("kind", ["gauss-markov", "clarke", "block", "trace"])
def test_the_checkers_pass_without_warnings(name, kind, paths):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    settings = {"trace": paths(300, 2)} if kind == "trace" else {"fading": kind}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name, **settings).unwrapped, skip_render_check=True)
        sb3_check_env(gym.make(name, **settings))


def test_the_reward_is_minus_the_slots_cost():
    env = gym.make(IDS[0], bit_price=0.02)
    (g, delta), _ = env.reset(seed=0)
    (next_g, _), reward, terminated, truncated, info = env.step(0)
    assert reward == pytest.approx(-g * delta, rel=1e-6)
    assert info == {"bits": 0, "leakage": -reward}
    assert (type(reward), terminated, truncated) == (float, False, False)
    assert (type(truncated), type(info["bits"]), type(info["leakage"])) == (bool, int, float)
    _, reward, *_, info = env.step(6)
    assert reward == pytest.approx(-(next_g * 0.75 * 2 ** (-12 / 3) + 0.02 * 12), rel=1e-6)
    assert info["bits"] == 12
    assert 0 < info["leakage"] <= next_g * 2 ** (-12 / 3)


def test_coarse_feedback_overwrites_better_csi():
    env = gym.make(IDS[0], doppler=0)
    env.reset(seed=0)
    assert env.step(15)[0][1] < 1e-3 < env.step(1)[0][1]


def test_actions_index_the_bits_in_the_order_given():
    env = gym.make(IDS[0], bits=(8, 0, 3))
    env.reset(seed=0)
    assert [step[4]["bits"] for step in play(env, range(3))] == [8, 0, 3]


def test_it_truncates_after_1000_slots_and_never_terminates():
    env = gym.make(IDS[0])
    env.reset(seed=0)
    steps = play(env, [0] * 1000)
    assert [step[3] for step in steps] == [False] * 999 + [True]
    assert not any(step[2] for step in steps)


def test_seeds_are_used():
    def first(seed):
        return tuple(gym.make(IDS[0]).reset(seed=seed)[0])

    assert first(1) == first(1)
    assert len({first(1), first(2), first(None), first(None)}) == 4
    with pytest.raises(ValueError, match="seed"):
        first(-1)


@pytest.mark.parametrize("fading", ["gauss-markov", "clarke", "block"])
def test_one_seed_gives_one_channel_path_whatever_the_actions(fading):
    def gains(actions):
        env = gym.make(IDS[0], fading=fading)
        env.reset(seed=3)
        return [step[0][0] for step in play(env, actions)] + [env.reset()[0][0]]

    assert gains([0] * 48) == gains(list(range(16)) * 3)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("kind", ["gauss-markov", "clarke", "trace"])
def test_a_copy_made_at_slot_17_goes_on_alike(clone, kind, paths):
    settings = {"trace": paths(200, 1)} if kind == "trace" else {"fading": kind}
    env = gym.make(IDS[0], render_mode="ansi", **settings)
    env.reset(seed=0, options={"start": 0} if kind == "trace" else None)
    actions = np.random.default_rng(0).integers(16, size=117)
    play(env, actions[:17])
    twin = clone(env)
    np.testing.assert_equal(play(twin, actions[17:]), play(env, actions[17:]))
    assert twin.render() == env.render()


def test_steps_share_no_arrays():
    env = gym.make(IDS[1])
    start, _ = env.reset(seed=0)
    first, second = play(env, [[1, 2], [0, 3]])
    arrays = [start, first[0], second[0], *first[4].values(), *second[4].values()]
    assert all(array.base is None for array in arrays)
    assert first[4]["bits"].tolist() == [2, 4]


@pytest.mark.parametrize("action", [3, np.int64(3), np.uint8(3), np.int32(3), np.array(3)])
def test_integer_actions_of_any_type_are_taken(action):
    env = gym.make(IDS[0])
    env.reset(seed=0)
    assert env.step(action)[4]["bits"] == 6


@pytest.mark.parametrize(
    ("name", "action"),
    [
        *((IDS[0], a) for a in (-1, 16, 1.5, 1.0, np.nan, None, "1", True, [1, 2], 2**70)),
        *((IDS[1], a) for a in (1, [1], [1, -1], [1, 16], [1.5, 0], [[1], [1, 2]], [0, 0, 0])),
    ],
)
def test_a_bad_action_is_refused_and_costs_no_slot(name, action):
    env, untouched = gym.make(name), gym.make(name)
    good = np.zeros(env.action_space.shape, int)
    for each in env, untouched:
        each.reset(seed=0)
        each.step(good)
    with pytest.raises(ValueError, match=r"action must be .* 0 to 15"):
        env.step(action)
    np.testing.assert_equal(env.step(good), untouched.step(good))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dopler": 0.1}, "did you mean 'doppler'"),
        ({"distances": (1, 2)}, "MultiLink"),
        ({"scenario": "default"}, "scenario must be"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(IDS[0], **settings)


def test_a_whole_scenario_can_be_passed_and_changed():
    env = gym.make(IDS[0], scenario=fb_gym.Scenario(doppler=0.1), bit_price=0.5)
    assert env.unwrapped.scenario == fb_gym.Scenario(doppler=0.1, bit_price=0.5)
    assert gym.make(IDS[1]).unwrapped.scenario.distances == (1.0, 1.0)


def test_path_loss_weighs_the_leakage_but_not_the_observation():
    near, far = gym.make(IDS[1]), gym.make(IDS[1], distances=(1, 2))
    observation, _ = near.reset(seed=0)
    assert np.array_equal(far.reset(seed=0)[0], observation)
    leakage = observation[0::2] * observation[1::2] * [1, 1 / 8]
    _, reward, *_, info = far.step([0, 0])
    assert np.allclose(info["leakage"], leakage)
    assert reward == pytest.approx(-leakage.sum())


def test_the_cap_serves_the_worst_links_first_and_drops_whole_requests():
    scenario = fb_gym.Scenario(antennas=8, distances=(1, 1.1, 1.2, 1.3, 1), slot_bits=30)
    env, rng = gym.make(IDS[1], scenario=scenario), np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        action = rng.integers(16, size=5)
        gain, error = observation.reshape(-1, 2).T
        expected, room = np.zeros(5), 30
        for link in np.argsort(-scenario.weights * gain * error):
            if 2 * action[link] <= room:
                expected[link] = 2 * action[link]
                room -= expected[link]
        observation, reward, *_, info = env.step(action)
        assert info["bits"].tolist() == expected.tolist()
        errors = np.where(expected > 0, 7 / 8 * 2 ** (-expected / 7), error)
        cost = scenario.weights @ (gain * errors) + 0.01 * expected.sum()
        assert reward == pytest.approx(-cost, rel=1e-5)


def test_an_unknown_keyword_reads_as_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(IDS[0], frameskip=1)


@pytest.mark.parametrize("name", fb_gym.SUITE)
def test_each_suite_scenario_has_an_id_whose_spec_survives_json(name):
    spec = gym.make(f"FeedbackControl-{name}-v0").spec
    again = gym.make(gym.envs.registration.EnvSpec.from_json(spec.to_json()))
    assert again.unwrapped.scenario == gym.make_vec(spec.id).scenario == fb_gym.SUITE[name]


@pytest.mark.parametrize("name", IDS)
def test_a_resets_info_has_the_keys_and_types_of_a_steps(name):
    env = fb_gym.wrappers.RecordRegret(gym.make(name))
    first, second = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert not any(np.any(value) for value in first.values())
    forms = [
        {k: (type(v), np.shape(v), np.result_type(v)) for k, v in i.items()}
        for i in (first, second)
    ]
    assert forms[0] == forms[1]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_generator_that_is_set_settles_the_next_episode(make):
    used = make(IDS[0])
    used.reset()
    for env in used, make(IDS[0]):
        env.np_random = np.random.default_rng(5)
        assert np.array_equal(env.reset()[0], make(IDS[0]).reset(seed=5)[0])


def test_the_vectors_settle_the_state_and_the_blind_env_shows_only_its_bits():
    envs = [gym.make(f"FeedbackControl{kind}-v0", antennas=3) for kind in ("", "Vectors", "Blind")]
    for env in envs:
        check_env(env.unwrapped, skip_render_check=True)
    assert [env.reset(seed=2)[0] for env in envs][2].tolist() == [0]
    for action in 0, 9, 0, 4:
        plain, vectors, blind = (env.step(action) for env in envs)
        h, u = (part[0] + 1j * part[1] for part in vectors[0].reshape(2, 2, 3))
        gain = np.vdot(h, h).real
        assert plain[0] == pytest.approx([gain, 1 - abs(np.vdot(h, u)) ** 2 / gain], abs=1e-5)
        assert blind[0].tolist() == [2 * action]
        assert plain[1:] == vectors[1:] == blind[1:]
    assert envs[2].reset()[0].tolist() == [0]
