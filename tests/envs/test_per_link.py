import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import fb_gym  # noqa: F401
from fb_gym.wrappers import History, PerLink, VectorHistory, VectorPerLink

NAME = "FeedbackControlMultiLink-v0"


def test_the_links_take_turns_and_the_last_plays_the_slot():
    env, plain = PerLink(gym.make(NAME, distances=(1, 2))), gym.make(NAME, distances=(1, 2))
    first, (g0, d0, g1, d1) = env.reset(seed=0)[0], plain.reset(seed=0)[0]
    assert first.tolist() == [g0, d0, 1, g1, d1, 1 / 8, -1, -1]
    second, reward, *_ = env.step(15)
    assert (second.tolist(), reward) == ([g1, d1, 1 / 8, g0, d0, 1, 1, -1], 0)
    np.testing.assert_equal(env.step(2)[1:], plain.step([15, 2])[1:])
    with pytest.warns(UserWarning, match="unwrapped"):
        check_env(PerLink(History(gym.make(NAME))), skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_each_link_is_an_env_that_is_paid_its_own_cost(mode):
    def make():
        return gym.make_vec(NAME, 3, distances=(1, 2), autoreset_mode=mode, max_episode_steps=3)

    envs, plain = VectorPerLink(make()), make()
    assert (envs.num_envs, envs.single_action_space) == (6, gym.spaces.Discrete(16))
    envs.reset(seed=0), plain.reset(seed=0)
    for actions in np.random.default_rng(0).integers(3, size=(8, 6)):
        rows, rewards, _, truncated, info = envs.step(actions)
        whole = plain.step(actions.reshape(3, 2))
        assert rows in envs.observation_space
        assert np.array_equal(rows, np.c_[whole[0].reshape(6, 2), [1, 1 / 8] * 3])
        assert np.allclose(rewards.reshape(3, 2).sum(axis=1), whole[1])
        assert np.allclose(rewards[actions == 0], -info["leakage"][actions == 0])
        assert np.array_equal(truncated, whole[3].repeat(2))
        if "final_obs" in info:
            assert np.array_equal(info["final_obs"][3][:2], whole[4]["final_obs"][1][2:])


def test_under_a_cap_a_link_sees_the_others():
    native = VectorHistory(gym.make_vec("FeedbackControl-capped-v0", 2), 1)
    rows = VectorPerLink(native).reset(seed=0)[0].reshape(2, 4, 4, 7)
    assert np.array_equal(rows[:, 1], np.roll(rows[:, 0], -1, axis=1))


def test_what_cannot_be_taken_apart_is_refused():
    with pytest.raises(ValueError, match="link by link"):
        PerLink(gym.wrappers.FrameStackObservation(gym.make(NAME), 2))
    with pytest.raises(ValueError, match="native vector envs"):
        VectorPerLink(gym.make_vec(NAME, 2, "sync"))
    with pytest.raises(ValueError, match="equal for the links"):
        VectorPerLink(gym.make_vec(NAME, 1)).reset(options={"reset_mask": np.array([True, False])})
