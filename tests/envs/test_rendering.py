import gymnasium as gym
import numpy as np
import pytest

import fb_gym


@pytest.mark.parametrize("name", ["FeedbackControlQueue-v0", "FeedbackControlMultiLink-v0"])
def test_frames_keep_their_size_and_are_never_blank(name):
    env = gym.make(name, render_mode="rgb_array")
    frames = []
    for seed in range(2):
        env.reset(seed=seed)
        frames.append(env.render())
        for _ in range(120 * seed + 1):
            env.step(np.full(env.action_space.shape, 5))
        frames.append(env.render())
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((480, 640, 3), "uint8")}
    # Axes and text are grey, so a coloured pixel is data.
    assert all(np.ptp(frame, axis=2).max() > 100 for frame in frames)
    assert len({frame.tobytes() for frame in frames}) == 4


def test_text_shows_gain_error_and_feedback():
    env = gym.make("FeedbackControl-v0", render_mode="ansi")
    env.reset(seed=0)
    (gain, error), *_ = [env.step(action) for action in (4, 0, 0, 9)][-1]
    text = env.render()
    for part in ("slot 4", f"{gain:.3f}", f"{error:.2e}", "|..|]", "sent 18 bits"):
        assert part in text


def test_a_frame_names_the_context_and_the_queue():
    contexts = [{"doppler": 0.002}, {"doppler": 0.05}]
    envs = gym.make_vec("FeedbackControlContexts-v0", 6, contexts=contexts, render_mode="ansi")
    for row, frame in zip(envs.reset(seed=0)[0], envs.render(), strict=True):
        assert f"doppler {10 ** row[2]:.3g}, bit price 0.01\nlink 1  gain {row[0]:7.3f}" in frame
    env = gym.make("FeedbackControlQueue-v0", traffic={"arrival": 1}, render_mode="ansi")
    env.reset(seed=0)
    env.step(0)
    assert env.render().startswith("slot 1, 5 waiting")


def test_vector_envs_and_the_network_render():
    envs = gym.make_vec("FeedbackControl-v0", 2, render_mode="ansi")
    envs.reset(seed=0)
    envs.render()
    envs.step([0, 3])
    assert ["sent 6 bits" in frame for frame in envs.render()] == [False, True]
    network = fb_gym.parallel_env(users=2, render_mode="rgb_array")
    network.reset(seed=0)
    assert network.render().shape == (480, 1280, 3)


def test_a_render_mode_loads_nothing_until_a_frame_is_asked_for(python):
    code = """
import sys, gymnasium as gym
env = gym.make("fb_gym:FeedbackControl-v0", render_mode="rgb_array")
env.reset(); env.step(1)
print("matplotlib" in sys.modules)
"""
    assert python(code) == "False"
