"""The JAX env as gymnax's users meet it."""

import copy
import doctest
import importlib
import pickle
import re
from pathlib import Path

import gymnasium as gym
import gymnax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax import wrappers

import fb_gym
from fb_gym.jax import FiveValues, make, making
from fb_gym.scorecards.tasks import TASKS

BASIC, CONTEXTS = "FeedbackControl-v0", "FeedbackControlContexts-v0"
KEY = jax.random.key(0)


def play(env, params, key, slots, action=0):
    """What each step gives, but for the state."""

    def step(state, key):
        observation, state, *rest = env.step(key, state, action, params)
        return state, (observation, *rest)

    keys = jax.random.split(key, slots + 1)
    return jax.lax.scan(step, env.reset(keys[0], params)[1], keys[1:])[1]


def test_it_loads_neither_torch_nor_numba(python):
    code = """
import sys, fb_gym
print("jax" in sys.modules)
env, params = fb_gym.jax.make("fb_gym:FeedbackControl-imperfect-v0")
import jax
key = jax.random.PRNGKey(0)
jax.eval_shape(lambda: env.step(key, env.reset(key)[1], 1))
print([name for name in ("torch", "numba") if name in sys.modules])
"""
    assert python(code).split() == ["False", "[]"]


def test_an_older_gymnax_or_jax_is_refused_with_what_to_install(monkeypatch):
    for older in (
        lambda patch: patch.delattr(gymnax.environments.environment.Environment, "is_truncated"),
        lambda patch: patch.setattr(jax, "__version_info__", (0, 6, 2)),
    ):
        with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"\[jax\]"):
            older(patch)
            importlib.reload(fb_gym.jax)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("task", TASKS)
def test_reset_and_step_give_the_same_types_and_none_is_weak(task, x64):
    with jax.enable_x64(x64):
        env, params = TASKS[task].make_jax()
        assert isinstance(env, gymnax.environments.environment.Environment)
        first = jax.eval_shape(env.reset, KEY, params)
        action = jax.eval_shape(env.action_space(params).sample, KEY)
        *second, reward, terminated, truncated, info = jax.eval_shape(
            env.step, KEY, first[1], action, params
        )
    assert list(first) == second
    assert not any(leaf.weak_type for leaf in jax.tree.leaves((first, second, reward, info)))
    assert first[0] == info["final_observation"]
    assert (first[0].dtype, reward.dtype, reward.shape) == (jnp.float32, jnp.float32, ())
    assert terminated.dtype == truncated.dtype == bool


def test_a_time_limit_truncates_and_keeps_the_final_observation():
    env, params = make(BASIC, max_episode_steps=3, doppler=0)
    seen, _, terminated, truncated, info = play(env, params, KEY, 9, action=15)
    final, ends = info["final_observation"], np.array([2, 5, 8])
    assert not terminated.any()
    assert np.flatnonzero(truncated).tolist() == ends.tolist()
    np.testing.assert_array_equal(final[~truncated], seen[~truncated])
    # This channel stands still, so only a new episode has another gain, or a large error.
    np.testing.assert_allclose(final[ends, 0], seen[ends - 1, 0], rtol=1e-6)
    assert (abs(seen[ends, 0] - final[ends, 0]) > 1e-3).all()
    assert final[:, 1].max() <= 2**-10 < seen[ends, 1].min()


@pytest.mark.parametrize("none", [-1, None, 2**62])
def test_an_episode_can_be_endless(none):
    env, params = make(BASIC, max_episode_steps=none)
    state = env.reset(KEY, params)[1].replace(time=jnp.int32(10**9))
    assert not env.step(KEY, state, 0, params)[4]


def test_a_new_episode_has_a_new_context_an_empty_queue_and_no_last_report():
    env, params = make(CONTEXTS, max_episode_steps=2)
    seen, *_, info = play(env, params, KEY, 600)
    np.testing.assert_array_equal(info["final_observation"][1::2, 2:], seen[::2, 2:])
    assert len(np.unique(seen[:, 2:], axis=0)) == 15
    queue = make("FeedbackControlQueue-v0", max_episode_steps=2, traffic={"arrival": 1})
    assert play(*queue, KEY, 4)[0][:, 2].tolist() == [5, 0, 5, 0]
    blind = make("FeedbackControlBlind-v0", max_episode_steps=2)
    assert play(*blind, KEY, 4, action=3)[0][:, 0].tolist() == [6, 0, 6, 0]


@pytest.mark.parametrize("name", [BASIC, "FeedbackControl-imperfect-v0"])
def test_a_key_settles_the_gains_whatever_the_actions_and_another_key_gives_others(name):
    env, params = make(name)
    first, again, other = (play(env, params, key, 50)[0] for key in (KEY, KEY, jax.random.key(1)))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_array_equal(first, play(env, params, jax.random.PRNGKey(0), 50)[0])
    np.testing.assert_array_equal(first[:, 0], play(env, params, KEY, 50, action=7)[0][:, 0])
    assert not np.isclose(first, other).any()


@pytest.mark.parametrize("name", [BASIC, "FeedbackControl-imperfect-v0", CONTEXTS])
def test_the_doppler_and_the_price_are_mapped_over_without_compiling_again(name):
    env, params = make(name)
    traced = []

    @jax.jit
    def rewards(params):
        traced.append(params)
        return play(env, params, KEY, 50, action=9)[1]

    pairs = (0.002, 0.02), (0.3, 0.0)
    one_by_one = [rewards(params.replace(doppler=d, bit_price=p)) for d, p in pairs]
    assert len(traced) == 1
    mapped = jax.vmap(lambda pair: rewards(params.replace(doppler=pair[0], bit_price=pair[1])))
    np.testing.assert_allclose(mapped(jnp.array(pairs)), one_by_one, rtol=1e-3)
    made = play(*make(name, doppler=0.3, bit_price=0.0 if name != CONTEXTS else 1e-12), KEY, 50, 9)
    np.testing.assert_allclose(made[1], one_by_one[1], rtol=1e-3)


def test_envs_are_equal_only_if_made_alike_so_defaults_are_never_mixed_up():
    assert len({make(BASIC)[0], make(f"fb_gym:{BASIC}", doppler=0.01)[0]}) == 1
    for price in 0.01, 0.02:
        env, _ = make(BASIC, bit_price=price, bits=(0, 100))
        assert env.step(KEY, env.reset(KEY)[1], 1)[2] == pytest.approx(-100 * price)


def test_what_compiled_code_cannot_refuse_has_the_reward_nan():
    env, params = make(BASIC)
    state = env.reset(KEY, params)[1]
    assert [np.isnan(env.step(KEY, state, x, params)[2]) for x in (-1, 0, 15, 16)] == [1, 0, 0, 1]
    bad = {"doppler": (-0.01, 0.6, np.nan), "bit_price": (-1.0,), "max_steps_in_episode": (-1, 0)}
    for name, values in bad.items():
        for value in values:
            assert np.isnan(env.step(KEY, state, 0, params.replace(**{name: value}))[2])


def test_an_action_or_a_parameter_of_the_wrong_form_is_refused():
    env, params = make(BASIC)
    state = env.reset(KEY, params)[1]
    for action in 1.5, True, np.zeros(4, int):
        with pytest.raises(ValueError, match="action"):
            env.step(KEY, state, action, params)
    with pytest.raises(ValueError, match="vmap"):
        env.reset(KEY, params.replace(doppler=jnp.array([0.01, 0.02])))


@pytest.mark.parametrize(
    ("name", "fields", "named"),
    [
        (BASIC, {"fading": "clarke"}, "fading"),
        (BASIC, {"fading": fb_gym.models.Rician()}, "fading"),
        (BASIC, {"quantizer": "rvq"}, "quantizer"),
        (BASIC, {"quantizer": "no_such_file.py:quantize"}, "quantizer"),
        (BASIC, {"coding": "differential"}, "coding"),
        (BASIC, {"predictor_doppler": 0.01}, "predictor_doppler"),
        (BASIC, {"subbands": 4}, "subbands"),
        (BASIC, {"trace": "no_such_file.npy"}, "trace"),
        (BASIC, {"trace": np.ones((9, 1, 4))}, "trace"),
        (BASIC, {"render_mode": "ansi"}, "render_mode"),
        (CONTEXTS, {"scenario": {"fading": "block"}}, "fading"),
        (BASIC, {"scenario": fb_gym.SUITE["wifi"]}, "quantizer"),
        ("FeedbackControl-capped-v0", {}, "slot_bits"),
        ("FeedbackControl-clarke-v0", {}, "fading"),
    ],
)
def test_other_fields_and_models_are_refused_by_name(name, fields, named):
    with pytest.raises(ValueError, match=rf"{named}.*gym\.make\('{name}'"):
        make(name, **fields)


@pytest.mark.parametrize(
    ("name", "fields", "named"),
    [
        ("CartPole-v1", {}, "CartPole"),
        ("basic", {}, BASIC),
        (BASIC, {"dopler": 0.1}, "doppler"),
        (BASIC, {"doppler": 2}, "doppler"),
        (BASIC, {"budget": 2}, "budget"),
        (BASIC, {"distances": (1, 2)}, "MultiLink"),
        (BASIC, {"max_episode_steps": 0}, "max_episode_steps"),
    ],
)
def test_bad_input_is_refused_as_gymnasium_refuses_it(name, fields, named):
    with pytest.raises(ValueError, match=named):
        make(name, **fields)


def test_defaults_may_be_spelt_out():
    assert make(BASIC, **vars(fb_gym.Scenario()), render_mode=None)[0] == make(BASIC)[0]


def test_the_five_value_form_is_done_at_the_limit_and_survives_copying():
    env, params = make(BASIC, max_episode_steps=3)
    seen, rewards, _, truncated, _ = play(env, params, KEY, 7)
    older = FiveValues(env)
    for form in older, copy.deepcopy(older), pickle.loads(pickle.dumps(older)):
        assert form == older and hash(form) == hash(older)
        assert form.action_space(params).n == 16
        *found, info = play(form, params, KEY, 7)
        for ours, expected in zip(found, (seen, rewards, truncated), strict=True):
            np.testing.assert_array_equal(ours, expected)
        np.testing.assert_array_equal(info["truncated"], truncated)


def test_gymnaxs_wrappers_take_it():
    env, params = make(BASIC, max_episode_steps=5)
    logged = FiveValues(wrappers.LogWrapper(wrappers.FlattenObservationWrapper(env)))
    _, rewards, _, info = play(logged, params, KEY, 5)
    assert info["returned_episode_returns"][-1] == pytest.approx(rewards.sum())
    as_gymnasium = wrappers.GymnaxToGymWrapper(env, params)
    as_gymnasium.reset(seed=0)
    assert np.array(as_gymnasium.step(3)[0]) in as_gymnasium.observation_space


def test_several_links_take_an_array_from_their_space():
    env, params = make("FeedbackControlMultiLink-v0", antennas=5, distances=(1, 2, 3))
    space = env.action_space(params)
    action = space.sample(KEY)
    assert space.contains(action) and not space.contains(action + 16)
    np.testing.assert_array_equal(play(env, params, KEY, 1, action)[-1]["bits"], [2 * action])


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(making)
    assert tried and not failed
    page, names = (Path(__file__).parents[2] / "docs" / "jax.md").read_text("utf-8"), {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    for doppler, cost in zip((0.002, 0.01, 0.05), names["costs"], strict=True):
        envs, total = gym.make_vec(BASIC, 2048, doppler=doppler), 0
        seen, _ = envs.reset(seed=0)
        for _ in range(1000):
            seen, rewards, *_ = envs.step(14 * (seen[:, 0] * seen[:, 1] > 0.06))
            total -= rewards.mean()
        assert cost == pytest.approx(total / 1000, rel=0.015)
