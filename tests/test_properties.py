"""What must hold for every valid scenario."""

import gymnasium as gym
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario, solvers

NAME = "FeedbackControlMultiLink-v0"


@st.composite
def scenarios(draw):
    antennas = draw(st.integers(2, 64))
    sizes = draw(st.lists(st.integers(1, 1024), max_size=5, unique=True))
    return Scenario(
        antennas=antennas,
        fading=draw(st.sampled_from(["gauss-markov", "clarke", "block"])),
        doppler=draw(st.floats(0, 0.5)),
        quantizer=draw(st.sampled_from(["sphere-cap", "rvq"])),
        bits=draw(st.permutations([0, *sizes])),
        bit_price=draw(st.floats(0, 1e6)),
        distances=draw(st.lists(st.floats(0.01, 100), min_size=1, max_size=min(5, antennas - 1))),
        path_loss_exponent=draw(st.floats(0, 6)),
        slot_bits=draw(st.none() | st.integers(min(sizes, default=0), 2000)),
    )


@given(scenarios(), st.integers(0, 2**70))
@settings(max_examples=100)
def test_envs_stay_in_their_spaces_and_scalar_and_vector_agree(scenario, seed):
    env, envs = gym.make(NAME, scenario=scenario), gym.make_vec(NAME, 3, scenario=scenario)
    assert np.array_equal(env.reset(seed=seed)[0], envs.reset(seed=seed)[0][0])
    envs.action_space.seed(0)
    for _ in range(20):
        actions = envs.action_space.sample()
        observations, rewards, _, _, infos = envs.step(actions)
        observation, reward, _, _, info = env.step(actions[0])
        assert observations in envs.observation_space
        assert observation in env.observation_space
        assert np.isfinite(rewards).all()
        assert (rewards <= 0).all()
        assert np.array_equal(observation, observations[0])
        assert (reward, info["leakage"].tolist()) == (rewards[0], infos["leakage"][0].tolist())
        assert scenario.slot_bits is None or infos["bits"].sum(axis=1).max() <= scenario.slot_bits


@given(
    st.builds(
        Scenario,
        antennas=st.integers(2, 6),
        fading=st.sampled_from(["gauss-markov", "block"]),
        doppler=st.floats(0.02, 0.5),
        quantizer=st.sampled_from(["sphere-cap", "rvq"]),
        bit_price=st.floats(1e-4, 0.3),
    ),
    st.floats(0.7, 1.4),
    st.sampled_from([-2, 0, 2]),
)
@settings(max_examples=15)
def test_no_policy_beats_the_optimum_beyond_noise(scenario, eagerness, more_bits):
    best = solvers.optimum(scenario)

    def neighbour(g, delta):
        bits = best.policy(g, np.minimum(eagerness * delta, 1))
        return np.clip(bits + more_bits, 2, 30) * (bits > 0)

    result = fb_gym.evaluate(neighbour, scenario, channels=256, slots=300)
    noise = result.cost_interval[1] - result.cost
    assert result.regret >= 0
    assert result.cost >= best.cost - 2 * noise - best.error
    assert abs(result.cost - result.regret - best.cost) <= 3 * noise + best.error
