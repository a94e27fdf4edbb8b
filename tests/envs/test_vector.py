import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

import fb_gym  # noqa: F401

NAME = "FeedbackControl-v0"


def rollout(envs, seed, steps):
    envs.action_space.seed(0)
    return [envs.reset(seed=seed)[0]] + [
        envs.step(envs.action_space.sample()) for _ in range(steps)
    ]


@pytest.mark.parametrize(
    "kind", ["", "MultiLink", "Vectors", "Blind", "Contexts", "Hidden", "Budget", "Queue"]
)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("traced", [False, True])
def test_it_agrees_with_a_loop_over_single_envs_across_episodes(kind, mode, traced, paths):
    name = f"FeedbackControl{kind}-v0"
    settings = {"max_episode_steps": 7} | ({"trace": paths(12, 3)} if traced else {})
    settings |= {"traffic": {"arrival": 0.7, "buffer": 6}} if kind == "Queue" else {}
    native = gym.make_vec(name, 3, autoreset_mode=mode, **settings)
    looped = gym.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **settings)
    assert native.metadata["autoreset_mode"] is native.autoreset_mode is AutoresetMode(mode)
    assert not hasattr(native, "envs")
    ours, theirs = rollout(native, [4, 9, 2], 30), rollout(looped, [4, 9, 2], 30)
    assert np.array_equal(ours[0], theirs[0])
    for mine, other in zip(ours[1:], theirs[1:], strict=True):
        np.testing.assert_equal(mine[:4], other[:4])
        if mode == "NextStep":
            assert np.array_equal(mine[4]["_bits"], other[4]["leakage"].reshape(3, -1).any(axis=1))
            assert mine[4].keys() == other[4].keys()
            for key in (key for key in other[4] if not key.startswith("_")):
                np.testing.assert_array_equal(mine[4][key], other[4][key], strict=True)
        for row in np.flatnonzero(other[4].get("_final_obs", [])):
            assert np.array_equal(mine[4]["final_obs"][row], other[4]["final_obs"][row])
            np.testing.assert_equal(*(s[4]["final_info"]["bits"][row] for s in (mine, other)))


def test_the_reset_step_is_marked_and_same_step_has_none():
    def steps(mode):
        return rollout(gym.make_vec(NAME, 2, max_episode_steps=3, autoreset_mode=mode), 0, 8)[1:]

    assert [step[4]["_bits"].all() for step in steps("NextStep")] == [1, 1, 1, 0] * 2
    assert [(step[1] < 0).all() for step in steps("NextStep")] == [1, 1, 1, 0] * 2
    assert all((step[1] < 0).all() for step in steps("SameStep"))


def test_without_autoreset_the_caller_resets_by_mask():
    envs = gym.make_vec(NAME, 2, max_episode_steps=2, autoreset_mode="Disabled")
    envs.reset(seed=0)
    stepped = envs.step([0, 0])[0]
    masked, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert (masked != stepped).all(axis=1).tolist() == [True, False]
    assert envs.step([0, 0])[3].tolist() == [False, True]
    with pytest.raises(ResetNeeded):
        envs.step([0, 0])


@pytest.mark.parametrize(
    ("limit", "ends"), [({}, 1), ({"max_episode_steps": -1}, 0), ({"max_episode_steps": None}, 0)]
)
def test_the_time_limit_arrives_as_a_keyword(limit, ends):
    assert sum(step[3][0] for step in rollout(gym.make_vec(NAME, 1, **limit), 0, 1001)[1:]) == ends


def test_neighbouring_seeds_share_no_channel_and_env_0_is_the_single_env():
    gains = [gym.make_vec(NAME, 64).reset(seed=seed)[0][:, 0] for seed in (0, 1, None, None)]
    assert len(np.unique(gains)) == 256
    assert gains[1][0] == gym.make(NAME).reset(seed=1)[0][0]


def test_a_copy_goes_on_alike_and_outputs_are_fresh():
    envs = gym.make_vec(NAME, 4, fading="clarke", max_episode_steps=40)
    earlier = rollout(envs, 0, 17)
    kept, twin = copy.deepcopy(earlier), copy.deepcopy(envs)
    for _ in range(100):
        np.testing.assert_equal(twin.step([0, 1, 0, 9]), envs.step([0, 1, 0, 9]))
    np.testing.assert_equal(earlier, kept)


@pytest.mark.parametrize("actions", [[0], [0, -1], [0, 16], [0.0, 1.0], 0, np.int8([0, -1])])
def test_bad_actions_are_refused(actions):
    envs = gym.make_vec(NAME, 2)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="action must be"):
        envs.step(actions)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"num_envs": 10**10}, "GiB of memory"),
        ({"num_envs": 10**5, "fading": "clarke", "antennas": 64}, "GiB of memory"),
        ({"num_envs": 0}, "num_envs"),
        ({"autoreset_mode": "same"}, "autoreset_mode"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
    ],
)
def test_bad_sizes_and_modes_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(NAME, **settings)


def test_actions_mean_the_same_in_any_layout_and_wrong_ones_change_nothing():
    envs = gym.make_vec("FeedbackControlMultiLink-v0", 3)
    envs.reset(seed=0)
    actions = np.array([[0, 15], [1, 2], [7, 0]])
    forms = [actions.tolist(), np.asfortranarray(actions), np.broadcast_to(actions, (3, 2))]
    for form in [actions, *forms, *map(actions.astype, ("u1", ">i8", "u8"))]:
        assert np.array_equal(envs.step(form)[4]["bits"], 2 * actions)
    twin = copy.deepcopy(envs)
    for wrong in actions + 1, actions - 1, actions << 40, actions.T, actions.ravel(), 1.0 * actions:
        with pytest.raises(ValueError, match="action must be"):
            envs.step(wrong)
    assert np.array_equal(envs.step(actions)[0], twin.step(actions)[0])


def test_stepping_before_a_reset_is_refused():
    with pytest.raises(ResetNeeded):
        gym.make_vec(NAME, 2).step([0, 0])


def test_worker_processes_find_the_env(python):
    code = """
import multiprocessing, gymnasium as gym
name = "fb_gym:FeedbackControl-v0"
gym.make(name).reset(seed=0)
for context in multiprocessing.get_all_start_methods():
    envs = gym.make_vec(name, 1, "async", {"context": context})
    envs.reset(seed=0)
    print(envs.step([3])[1][0])
    envs.close()
"""
    env = gym.make(NAME)
    env.reset(seed=0)
    assert set(map(float, python(code).split())) == {env.step(3)[1]}
