import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import fb_gym  # noqa: F401
from fb_gym.wrappers import BoxActions, PerLink, VectorBoxActions

NAME, MULTI = "FeedbackControl-v0", "FeedbackControlMultiLink-v0"


@given(
    st.lists(st.integers(1, 60), unique=True, max_size=6).flatmap(
        lambda s: st.permutations([0, *s])
    )
)
def test_silence_has_half_the_range_and_the_sizes_share_the_rest_in_order(bits):
    count = 60  # which any number of sizes up to 6 divides
    envs = VectorBoxActions(gym.make_vec(NAME, 2 * count, bits=bits))
    envs.reset(seed=0)
    sent = envs.step((np.arange(-count, count)[:, None] + 0.5) / count)[4]["bits"]
    sizes = sorted(bits)[1:] or [0]
    assert sent.tolist() == [0] * count + np.repeat(sizes, count // len(sizes)).tolist()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize(
    "kind", ["", "MultiLink", "Vectors", "Blind", "Contexts", "Hidden", "Budget", "Queue"]
)
def test_any_id_passes_the_checker_and_its_vector_form_agrees(kind):
    name = f"FeedbackControl{kind}-v0"
    env, envs = BoxActions(gym.make(name)), VectorBoxActions(gym.make_vec(name, 3))
    check_env(env, skip_render_check=True)
    assert env.action_space == envs.single_action_space == gym.make(env.spec).action_space
    env.reset(seed=0), envs.reset(seed=0), envs.action_space.seed(0)
    for actions in (envs.action_space.sample() for _ in range(5)):
        assert env.step(actions[0])[1] == envs.step(actions)[1][0]


def test_each_link_has_a_number_and_the_ends_stand_for_what_is_beyond():
    env = BoxActions(gym.make(MULTI))
    env.reset(seed=0)
    assert env.step([7, -np.inf])[4]["bits"].tolist() == [30, 0]
    assert BoxActions(PerLink(gym.make(MULTI))).action_space.shape == (1,)


@pytest.mark.parametrize("action", [[np.nan], [0.1, 0.2], [[0.1]], None, "1", [[0], [0, 1]], [1j]])
def test_a_bad_action_is_refused(action):
    env = BoxActions(gym.make(NAME))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"action must be an array of shape \(1,\)"):
        env.step(action)


def test_other_envs_are_refused():
    for env in gym.make("CartPole-v1"), BoxActions(gym.make(NAME)):
        with pytest.raises(ValueError, match="env must be an fb-gym env"):
            BoxActions(env)
