"""What must hold for every valid scenario."""

import dataclasses
import re
import sys
import warnings

import gymnasium as gym
import numpy as np
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario, solvers

NAME = "FeedbackControlMultiLink-v0"


RECORDING = np.exp(1j * np.arange(60 * 15 * 6).reshape(60, 15, 6) ** 1.2 / 300) + 0.5
RICIAN = "rician(k_db=3, correlation=0.8)"
LINK = {
    "coding": st.sampled_from(["absolute", "differential", "predictive"]),
    "overhead_bits": st.just(0) | st.integers(0, 1024),
    "loss": st.just(0) | st.floats(0, 0.999),
    "delay": st.integers(0, 3) | st.integers(0, 256),
    "pilot_snr_db": st.none() | st.floats(-50, 200),
}


def coarse(s, bits):
    rounded = np.round(s * bits) + 0.5  # never 0, so that every vector has a direction
    return rounded / np.linalg.norm(rounded, axis=1, keepdims=True)


@st.composite
def scenarios(draw):
    """Every field is drawn. A combination that is refused must name a field of its own."""
    antennas = draw(st.integers(2, 64))
    sizes = draw(st.lists(st.integers(1, 1024), max_size=5, unique=True))
    settings = {name: draw(values) for name, values in LINK.items()} | {
        "antennas": antennas,
        "fading": draw(st.sampled_from(["gauss-markov", "clarke", "block", "trace", RICIAN])),
        "doppler": draw(st.floats(0, 0.5)),
        "quantizer": draw(st.sampled_from(["sphere-cap", "rvq"] * 2 + ["802.11", coarse])),
        "bits": draw(st.just(Scenario.bits) | st.permutations([0, *sizes])),
        "bit_price": draw(st.floats(0, 1e6)),
        "distances": draw(
            st.lists(st.floats(0.01, 100), min_size=1, max_size=min(5, antennas - 1))
        ),
        "path_loss_exponent": draw(st.floats(0, 6)),
        "slot_bits": draw(st.none() | st.integers(0, 3000)),
        "predictor_doppler": None,
        "trace": None,
        "subbands": draw(st.sampled_from([1, 1, 1, 3])),
        "receive_antennas": 1,
    }
    assert set(settings) == {field.name for field in dataclasses.fields(Scenario)}
    if settings["coding"] == "predictive" or draw(st.integers(0, 19)) == 7:
        settings["predictor_doppler"] = draw(st.none() | st.floats(0, 0.5))
    if settings["quantizer"] is coarse and settings["bits"] is not Scenario.bits:
        settings["bits"] = [settings["subbands"] * size for size in settings["bits"]]
    if settings["fading"] == "trace":
        settings |= {"trace": RECORDING, "antennas": 6}
    elif draw(st.integers(0, 4)) == 2:
        settings |= {"quantizer": "sphere-cap", "coding": "absolute", "predictor_doppler": None}
        settings |= {"subbands": 1, "receive_antennas": draw(st.integers(1, min(antennas - 1, 6)))}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return Scenario(**settings)
    except ValueError as error:
        names = "quantizer|(each of )?bits|slot_bits|predictor_doppler"
        assert re.match(f"({names}) must be .+, got", str(error))
        reject()


def test_the_examples_do_not_depend_on_what_has_been_imported(tmp_path, monkeypatch):
    drawn = []

    @given(st.integers(0, 10**6))
    @settings(settings.get_profile("seeded"), max_examples=200)
    def draw(number):
        drawn.append(number)

    draw()
    (tmp_path / "literals.py").write_text(f"NUMBERS = {list(range(500_000, 500_500))}")
    monkeypatch.syspath_prepend(tmp_path)
    __import__("literals")
    draw()
    del sys.modules["literals"]
    assert drawn[:200] == drawn[200:]


@given(scenarios(), st.integers(0, 2**70))
@settings(max_examples=150)
def test_envs_stay_in_their_spaces_and_scalar_and_vector_agree(scenario, seed):
    env, envs = gym.make(NAME, scenario=scenario), gym.make_vec(NAME, 3, scenario=scenario)
    start = {"seed": seed, "options": {"start": 5} if scenario.trace else None}
    assert np.array_equal(env.reset(**start)[0], envs.reset(**start)[0][0])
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
        coding=st.sampled_from(["absolute", "differential"]),
        overhead_bits=st.integers(0, 20),
        loss=st.just(0) | st.floats(0, 0.6),
        delay=st.integers(0, 2),
        pilot_snr_db=st.none() | st.floats(0, 30),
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
