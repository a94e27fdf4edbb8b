"""The reset option ``state``."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario

ID = "FeedbackControl-v0"
STATE = {"gain": 4, "error": 0.05}


@given(st.floats(1e-3, 100), st.floats(0, 1), st.sampled_from([2, 4, 9]))
def test_the_first_slot_leaks_what_the_chosen_state_says(gain, error, antennas):
    env = gym.make(ID, antennas=antennas)
    seen, _ = env.reset(seed=0, options={"state": {"gain": gain, "error": error}})
    assert seen.tolist() == np.float32([gain, error]).tolist() and seen in env.observation_space
    assert env.step(0)[1] == pytest.approx(-gain * error, abs=1e-12)


def test_the_channel_goes_on_from_the_chosen_state_as_its_model_says():
    envs = gym.make_vec(ID, 40_000, doppler=0.05)
    envs.reset(seed=0, options={"state": {"gain": 9, "error": 0.2}})
    gain, error = envs.step(np.zeros(40_000, int))[0].T
    kept = 0.97548**2  # J₀(2π · 0.05)²
    assert gain.mean() == pytest.approx(9 * kept + 4 * (1 - kept), rel=0.002)
    assert (gain * error).mean() == pytest.approx(1.8 * kept + 3 * (1 - kept), rel=0.005)


def test_a_seed_and_a_state_settle_the_path_of_a_single_env_and_of_env_0():
    env, envs = gym.make(ID), gym.make_vec(ID, 3)
    env.reset(seed=5, options={"state": STATE})
    envs.reset(seed=5, options={"state": STATE})
    for action in 0, 9, 0:
        assert env.step(action)[0].tolist() == envs.step(np.full(3, action))[0][0].tolist()


def test_a_vector_env_takes_arrays_and_a_mask_and_forgets_them():
    envs = gym.make_vec(ID, 3, max_episode_steps=1, autoreset_mode="SameStep")
    state = {"gain": [1, 2, 3], "error": 0.25}
    assert envs.reset(seed=0, options={"state": state})[0].tolist() == [
        [g, 0.25] for g in (1, 2, 3)
    ]
    options = {"state": {"gain": [7, 8, 9], "error": 0.5}, "reset_mask": np.array([0, 1, 0], bool)}
    assert envs.reset(options=options)[0].tolist() == [[1, 0.25], [8, 0.5], [3, 0.25]]
    seen, rewards, *_ = envs.step(np.zeros(3, int))
    assert rewards == pytest.approx([-0.25, -4, -0.75])
    assert not np.isin(seen[:, 1], [0.25, 0.5]).any()


def test_each_link_has_a_state_of_its_own():
    env = gym.make("FeedbackControlMultiLink-v0", distances=(1, 2))
    seen, _ = env.reset(seed=0, options={"state": {"gain": [2, 8], "error": [0.5, 0.25]}})
    assert seen.tolist() == [2, 0.5, 8, 0.25]
    assert env.step([0, 0])[1] == pytest.approx(-1 - 2 / 8)


def test_the_queue_and_the_context_are_part_of_the_state():
    envs = gym.make_vec("FeedbackControlQueue-v0", 2)
    seen, _ = envs.reset(seed=0, options={"state": STATE | {"queue": [0, 7]}})
    assert seen[:, 2].tolist() == [0, 7]
    assert envs.step(np.full(2, 15))[0][1, 2] >= 6

    contexts = [{"doppler": 0.01, "bit_price": price} for price in (0.001, 0.1, 1)]
    envs = gym.make_vec("FeedbackControlContexts-v0", 4, contexts=contexts)
    state = {"gain": [1, 2, 3, 4], "error": 0.5, "context": [2, 0, 1, 0]}
    seen, _ = envs.reset(seed=0, options={"state": state})
    assert seen[:, 0].tolist() == [1, 2, 3, 4]
    rewards = envs.step(np.array([15, 0, 15, 0]))[1]
    assert rewards == pytest.approx([-30, -1, -3, -2], abs=0.005)


def test_a_history_begins_with_the_chosen_state():
    env = fb_gym.wrappers.History(gym.make(ID), 2)
    assert env.reset(seed=0, options={"state": STATE})[0][:2] == pytest.approx([4, 0.05])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delay": 1}, "delay=1"),
        ({"pilot_snr_db": 10}, "pilots"),
        ({"fading": "clarke"}, "clarke"),
        ({"subbands": 2}, "subbands=2"),
        (
            {"trace": (np.random.default_rng(0).normal(size=(400, 4, 2)) @ [1, 1j]).cumsum(0)},
            "trace",
        ),
    ],
)
def test_a_link_that_holds_more_state_is_refused(settings, cause):
    scenario = Scenario(**settings)
    for env in gym.make(ID, scenario=scenario), gym.make_vec(ID, 2, scenario=scenario):
        with pytest.raises(ValueError, match=cause):
            env.reset(seed=0, options={"state": STATE})


@pytest.mark.parametrize(
    ("name", "state", "cause"),
    [
        ("", {"gain": 4}, "error"),
        ("", {"gain": 4, "delta": 0.1}, "delta"),
        ("", (4, 0.1), "dict"),
        ("", STATE | {"queue": 1}, "queue"),
        ("", STATE | {"gain": 0}, "gain"),
        ("", STATE | {"gain": "4"}, "gain"),
        ("", STATE | {"gain": [1, 2, 3]}, "broadcasts"),
        ("", STATE | {"error": 1.5}, "error"),
        ("", STATE | {"error": np.nan}, "error"),
        ("Queue", STATE, "queue"),
        ("Queue", STATE | {"queue": 0.5}, "whole"),
        ("Queue", STATE | {"queue": 1000}, "queue"),
        ("Hidden", STATE, "context"),
    ],
)
def test_a_bad_state_is_refused_and_the_env_goes_on_as_it_was(name, state, cause):
    envs, twin = (gym.make_vec(f"FeedbackControl{name}-v0", 2) for _ in range(2))
    envs.reset(seed=1), twin.reset(seed=1)
    with pytest.raises(ValueError, match=cause):
        envs.reset(seed=2, options={"state": state})
    actions = np.array([3, 0])
    assert envs.step(actions)[0].tolist() == twin.step(actions)[0].tolist()
