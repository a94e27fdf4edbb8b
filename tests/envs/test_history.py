import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from fb_gym.wrappers import History, VectorHistory


def test_the_observation_gains_age_last_bits_and_earlier_pairs():
    plain, env = gym.make("FeedbackControl-v0"), History(gym.make("FeedbackControl-v0"), 2)
    pairs = [plain.reset(seed=0)[0]] + [plain.step(action)[0] for action in (0, 5, 0, 0)]
    seen = [env.reset(seed=0)[0]] + [env.step(action)[0] for action in (0, 5, 0, 0)]
    assert [tuple(row[2:4]) for row in seen] == [(0, 0), (1, 0), (1, 10), (2, 10), (3, 10)]
    assert np.array_equal(seen[4], np.r_[pairs[4], 3, 10, pairs[3], pairs[2]])
    assert np.array_equal(seen[0], np.r_[pairs[0], 0, 0, pairs[0], pairs[0]])


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker_and_refuses_a_changed_observation():
    env = History(gym.make("FeedbackControlMultiLink-v0"))
    check_env(env, skip_render_check=True)
    for wrong in env, gym.make("CartPole-v1"), gym.make("FeedbackControlBlind-v0"):
        with pytest.raises(ValueError, match="env must be an fb-gym env"):
            History(wrong)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_agrees_across_episodes(mode, paths):
    name, settings = "FeedbackControlMultiLink-v0", {"trace": paths(12, 2), "slot_bits": 30}
    native = VectorHistory(gym.make_vec(name, 3, autoreset_mode=mode, **settings))
    looped = gym.make_vec(name, 3, "sync", {"autoreset_mode": mode}, [History], **settings)
    assert np.array_equal(native.reset(seed=[1, 2, 3])[0], looped.reset(seed=[1, 2, 3])[0])
    for actions in np.random.default_rng(0).integers(16, size=(30, 3, 2)):
        ours, theirs = native.step(actions), looped.step(actions)
        assert np.array_equal(ours[0], theirs[0])
        assert ours[0] in native.observation_space
        for row in np.flatnonzero(theirs[4].get("_final_obs", [])):
            assert np.array_equal(ours[4]["final_obs"][row], theirs[4]["final_obs"][row])


@pytest.mark.parametrize("kind", ["Contexts", "Hidden", "Budget", "Queue"])
def test_what_else_an_env_shows_keeps_its_place(kind):
    name = f"FeedbackControl{kind}-v0"
    plain, env = gym.make(name), History(gym.make(name), 1)
    first, _ = plain.reset(seed=0)
    env.reset(seed=0)
    observation = env.step(5)[0]
    assert np.array_equal(observation, np.r_[plain.step(5)[0], 1, 10, first[:2]])
    assert observation in env.observation_space
