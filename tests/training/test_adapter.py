import re

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from fb_gym.training import SB3VecEnv


def native(name="FeedbackControl-v0"):
    return gym.make_vec(name, 3, autoreset_mode="SameStep", max_episode_steps=4)


def test_a_time_limit_is_reported_so_that_sb3_bootstraps():
    env, plain = SB3VecEnv(native()), native()
    env.seed(5)
    assert np.array_equal(env.reset(), plain.reset(seed=5)[0])
    for slot in range(1, 9):
        observations, rewards, dones, infos = env.step(np.array([0, 1, 2]))
        expected = plain.step([0, 1, 2])
        assert np.array_equal(observations, expected[0])
        assert np.allclose(rewards, expected[1])
        assert [info["bits"] for info in infos] == [0, 2, 4]
        assert dones.all() == ("terminal_observation" in infos[1]) == (slot % 4 == 0)
        rewards += 100  # as SB3 does
    assert infos[1]["TimeLimit.truncated"] is True
    assert np.array_equal(infos[1]["terminal_observation"], expected[4]["final_obs"][1])


@pytest.mark.parametrize("mode", [None, "sync", "async"])
def test_next_step_autoreset_is_refused_with_a_call_that_works(mode):
    wrong = gym.make_vec("FeedbackControl-v0", 2, mode)
    with pytest.raises(ValueError, match="autoreset_mode") as refusal:
        SB3VecEnv(wrong)
    wrong.close()
    advice = re.search(r"gym\.make_vec\(.*?\)", str(refusal.value))[0]
    env = SB3VecEnv(eval(advice.replace("...", "'FeedbackControl-v0', 2, max_episode_steps=1")))
    env.reset()
    assert env.step(np.array([1, 2]))[2].all()
    assert mode is None or mode in type(env.env).__name__.lower()
    env.close()


@pytest.mark.parametrize("name", ["FeedbackControl-v0", "FeedbackControlMultiLink-v0"])
def test_sb3_trains_and_evaluates_through_it(name):
    env = VecNormalize(VecMonitor(SB3VecEnv(native(name))))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=24, n_epochs=1, seed=0).learn(24)
    rewards, lengths = evaluate_policy(model, env, 3, return_episode_rewards=True)
    assert lengths == [4] * 3
    assert max(rewards) < 0


def test_sb3s_own_vector_helper_works():
    assert make_vec_env("FeedbackControl-v0", 2, seed=0).reset().shape == (2, 2)


def test_nested_info_reaches_the_envs_that_it_is_for():
    env = SB3VecEnv(gym.wrappers.vector.RecordEpisodeStatistics(native()))
    env.reset()
    steps = [env.step(np.array([0, 1, 2])) for _ in range(4)]
    assert "episode" not in steps[2][3][1]
    episode = steps[3][3][1]["episode"]
    assert (episode["l"], episode["r"]) == (4, pytest.approx(sum(step[1][1] for step in steps)))


def test_an_episodes_last_info_is_that_of_its_last_step():
    looped = gym.make_vec(
        "FeedbackControl-v0", 2, "sync", {"autoreset_mode": "SameStep"}, max_episode_steps=1
    )
    env = SB3VecEnv(looped)
    env.reset()
    assert [info["bits"] for info in env.step(np.array([1, 2]))[3]] == [2, 4]


def test_attributes_and_methods_reach_all_the_envs_at_once_or_none():
    env = SB3VecEnv(native())
    env.set_attr("note", 7)
    assert env.get_attr("note") == [7] * 3
    assert env.env_method("render") == env.get_images() == [None] * 3
    with pytest.raises(ValueError, match="indices"):
        env.set_attr("note", 8, indices=[0])
