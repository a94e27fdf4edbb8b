import copy

import gymnasium as gym
import numpy as np
import pytest

from fb_gym.envs.base import branch
from fb_gym.wrappers import History


def future(env, slots=40):
    action = np.zeros(env.action_space.shape, int)
    return np.array([env.step(action)[0] for _ in range(slots)])


@pytest.mark.parametrize(
    "make",
    [
        lambda: History(gym.make("FeedbackControl-imperfect-v0")),
        lambda: gym.make_vec("FeedbackControl-unequal-v0", 3),
        lambda: gym.make_vec("FeedbackControlHidden-v0", 3),
    ],
)
def test_a_branch_has_a_future_of_its_own_and_leaves_the_env_alone(make):
    env = make()
    env.reset(seed=0)
    future(env, 17)
    true = future(copy.deepcopy(env))
    first, again, other = (future(branch(env, seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other) and not np.allclose(first, true)
    assert not np.allclose(future(branch(env)), future(branch(env)))
    assert np.array_equal(future(env), true)


def test_branches_go_on_from_the_present_state_by_the_models_law():
    env = gym.make_vec("FeedbackControl-v0", 4096, doppler=0.05)
    gain = env.reset(seed=0)[0][:, 0]
    later = future(branch(env, 0), 1)[0, :, 0]
    assert np.corrcoef(gain, later)[0, 1] == pytest.approx(0.9516, abs=0.006)  # J₀(2π·0.05)²


def test_a_branch_of_the_queue_has_arrivals_of_its_own():
    env = gym.make_vec("FeedbackControlQueue-v0", 64)
    env.reset(seed=0)
    queues = [future(each, 1)[0, :, 2] for each in (branch(env, 1), branch(env, 2), env)]
    assert len({tuple(each) for each in queues}) == 3


def test_a_settled_future_cannot_be_branched(paths):
    for settings in {"fading": "clarke"}, {"trace": paths(400, 2)}:
        env = gym.make("FeedbackControl-v0", **settings)
        with pytest.raises(gym.error.ResetNeeded):
            branch(env)
        env.reset(seed=0)
        with pytest.raises(ValueError, match="settled at the reset"):
            branch(env)
    with pytest.raises(ValueError, match="env must be an fb-gym env"):
        branch(gym.make("CartPole-v1"))
