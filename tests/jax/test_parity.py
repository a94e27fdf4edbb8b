"""The JAX envs against the Gymnasium ones, which are the judge."""

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import fb_gym
from fb_gym.feedback.estimation import pilot_filter
from fb_gym.jax import draws, links
from fb_gym.scorecards.tasks import TASKS

# An action, sent above a level of leakage and also once in a period.
RULES = [(-2, 0.06, 50), (2, np.inf, 7)]
INFO = "bits", "leakage", "cost", "delivered", "dropped"
OTHER_SETTINGS = {
    "two antennas": ("", {"antennas": 2, "doppler": 0.03, "bits": (6, 0, 3, 12)}),
    "loss and overhead": ("", {"antennas": 9, "loss": 0.4, "overhead_bits": 5, "distances": [2]}),
    "fast": ("", {"doppler": 0.25, "antennas": 3}),
    "negative correlation": ("", {"doppler": 0.5, "bit_price": 0.1, "delay": 1}),
    "no fading": ("", {"doppler": 0, "pilot_snr_db": -5}),
    "faint pilots": ("", {"pilot_snr_db": -3, "antennas": 3, "doppler": 0.05}),
    "barely fading": ("", {"doppler": 1e-5, "bit_price": 0, "bits": (0, 60, 80, 90)}),
    "barely fading vectors": (
        "Vectors",
        {"doppler": 1e-5, "bit_price": 0, "antennas": 2, "bits": (0, 20, 28, 30)},
    ),
    "noisy vectors": ("Vectors", {"antennas": 3, "pilot_snr_db": 10, "delay": 5, "loss": 0.2}),
    "three late links": (
        "MultiLink",
        {"distances": (1, 0.8, 2), "path_loss_exponent": 2, "delay": 3},
    ),
    "blind to loss": ("Blind", {"overhead_bits": 4, "loss": 0.5}),
    "noisy contexts": (
        "Contexts",
        {"contexts": [{"doppler": 0.1}, {"bit_price": 0.05}], "pilot_snr_db": 5},
    ),
    "budget with overhead": ("Budget", {"budget": 5, "overhead_bits": 6, "distances": [1.5]}),
    "short queue": (
        "Queue",
        {"antennas": 2, "traffic": {"arrival": 0.4, "burst": 2, "buffer": 4, "snr_db": 20}},
    ),
    "late queue": ("Queue", {"antennas": 6, "delay": 2, "distances": [1.3], "bit_price": 0}),
}


def act(xp, name, observations, slot, action, level, period):
    """A rule's actions, in NumPy or in JAX."""
    if "Vectors" in name:
        h_real, h_imaginary, u_real, u_imaginary = xp.split(observations, 4, axis=1)
        h, u = h_real + 1j * h_imaginary, u_real + 1j * u_imaginary
        leakage = (abs(h) ** 2).sum(1) - abs((h.conj() * u).sum(1)) ** 2
    elif "Blind" in name:
        leakage = 0 * observations[:, 0]
    elif "MultiLink" in name or "unequal" in name:
        leakage = observations[:, ::2] * observations[:, 1::2]
    else:
        leakage = observations[:, 0] * observations[:, 1]
    return action * ((leakage > level) | (slot % period == 0))


def measures(before, after, rewards, info):
    moments = {"observation": after, "square": after**2, "change": (after - before) ** 2}
    outcome = {name: info[name] for name in info if name in INFO}
    return moments | outcome | {"reward": rewards, "squared reward": rewards**2}


def in_gymnasium(name, fields, rule, envs, slots, skipped):
    vector = gym.make_vec(name, envs, max_episode_steps=-1, **fields)
    seen, _ = vector.reset(seed=0)
    first, sums = seen, {}
    for slot in range(skipped + slots):
        before, (seen, rewards, *_, info) = seen, vector.step(act(np, name, seen, slot, *rule))
        for key, value in measures(before, seen, rewards, info).items() if slot >= skipped else ():
            sums[key] = sums.get(key, np.float64(0)) + value
    return {key: total / slots for key, total in sums.items()} | {"first": first}


def in_jax(name, fields, envs, slots, skipped):
    env, params = fb_gym.jax.make(name, max_episode_steps=-1, **fields)

    @jax.jit
    def play(rule):
        def step(slot, seen, state):
            keys = jax.random.split(jax.random.fold_in(jax.random.key(1), slot), envs)
            actions = act(jnp, name, seen, slot, *rule)
            after, state, rewards, *_, info = jax.vmap(env.step, (0, 0, 0, None))(
                keys, state, actions, params
            )
            return after, state, measures(seen, after, rewards, info)

        def add(slot, carried):
            *position, measured = step(slot, *carried[0])
            return position, jax.tree.map(
                lambda mean, x: mean + (slot >= skipped) * x / slots, carried[1], measured
            )

        start = jax.vmap(env.reset, (0, None))(jax.random.split(jax.random.key(0), envs), params)
        zeros = jax.tree.map(lambda x: jnp.zeros(x.shape), jax.eval_shape(step, 0, *start)[2])
        means = jax.lax.fori_loop(0, skipped + slots, add, (list(start), zeros))[1]
        return means | {"first": start[0]}

    return play


def assert_alike(name, fields, envs, slots, skipped=0):
    env, params = fb_gym.jax.make(name, **fields)
    judge = gym.make(name, **fields)
    box, actions = env.observation_space(params), env.action_space(params)
    assert gym.spaces.Box(box.low, box.high, box.shape, box.dtype) == judge.observation_space
    same = (
        gym.spaces.MultiDiscrete(actions.nvec) if actions.shape else gym.spaces.Discrete(actions.n)
    )
    assert same == judge.action_space
    assert params.max_steps_in_episode == judge.spec.max_episode_steps

    play = in_jax(name, fields, envs, slots, skipped)
    for action, *when in RULES:
        rule = action % env.num_actions, *when
        found, expected = play(rule), in_gymnasium(name, fields, rule, envs, slots, skipped)
        assert found.keys() == expected.keys()
        for key in expected:
            ours, theirs = np.asarray(found[key], float), np.asarray(expected[key], float)
            assert ours.shape == theirs.shape
            noise = np.sqrt((ours.var(0) + theirs.var(0)) / envs)
            allowed = np.maximum(0.01 * abs(theirs.mean(0)), 4 * noise) + 1e-30
            difference = abs(ours.mean(0) - theirs.mean(0))
            assert (difference <= allowed).all(), (key, rule, ours.mean(0), theirs.mean(0))


@pytest.mark.parametrize("task", TASKS)
def test_each_task_is_the_gymnasium_envs(task):
    assert_alike(TASKS[task].env_id, {}, envs=8192, slots=500)


@pytest.mark.parametrize("case", OTHER_SETTINGS)
def test_so_are_other_settings(case):
    kind, fields = OTHER_SETTINGS[case]
    # A start's large errors would hide the tiny ones of a channel that barely fades.
    skipped = 2 if "barely" in case else 0
    assert_alike(f"FeedbackControl{kind}-v0", fields, envs=4096, slots=200, skipped=skipped)


@pytest.mark.parametrize("form", [links.Scalars, links.Vectors])
def test_slow_fading_keeps_its_power_for_long_in_float32(form):
    scenario, fading = fb_gym.SUITE["slow"], links.Fading.of(jnp.float32(0.002))

    def mean_gain(key):
        def step(link, key):
            link, _ = link.step(key, scenario, fading, jnp.float32(0))
            return link, link.gain_and_error()[0]

        keys = jax.random.split(key, 65_001)  # five times the channel's memory
        return jax.lax.scan(step, form.start(keys[0], scenario, fading), keys[1:])[1][-1]

    gains = jax.jit(jax.vmap(mean_gain))(jax.random.split(jax.random.key(0), 256))
    assert stats.kstest(gains, stats.gamma(4).cdf).pvalue > 0.01


@given(st.floats(1e-9, 0.5), st.floats(-30, 100))
def test_the_fading_and_the_filter_keep_their_digits(doppler, snr_db):
    fading = links.Fading.of(jnp.float32(doppler))
    # 1 − J₀(z) is the mean of 2·sin²(z·sin(θ)/2), in which nothing cancels.
    angles = np.linspace(0, np.pi, 32, endpoint=False)
    decay = np.mean(2 * np.sin(np.pi * doppler * np.sin(angles)) ** 2)
    assert 1 - decay == pytest.approx(special.j0(2 * np.pi * doppler))
    assert fading.decay == pytest.approx(decay, rel=2e-6, abs=0)
    assert fading.innovation == pytest.approx(decay * (2 - decay), rel=2e-6, abs=0)
    if doppler > 1e-5:  # below that, float64 has lost the digits
        scenario = fb_gym.Scenario(doppler=doppler, pilot_snr_db=snr_db)
        gain = pilot_filter(scenario).gain
        assert links._kalman_gain(scenario, fading) == pytest.approx(gain, rel=1e-4)


@pytest.mark.parametrize("generator", ["threefry2x32", "rbg", "philox2x32", "philox4x32"])
def test_draws_have_their_laws_and_are_independent(generator):
    def sample(key):
        first, second = jax.random.split(key)
        source, normals = draws.uniforms(first), draws.complex_normals(second, (2,))
        plain = next(source), next(source), next(source)
        return *plain, draws.cosine(source), draws.gamma(source, 3), *normals.real, *normals.imag

    keys = jax.random.split(jax.random.key(0, impl=generator), 100_000)
    columns = np.array(jax.jit(jax.vmap(sample))(keys), float)
    laws = (
        *[stats.uniform] * 3,
        stats.arcsine(-1, 2),
        stats.gamma(3),
        *[stats.norm(0, 0.5**0.5)] * 4,
    )
    for column, law in zip(columns, laws, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 1e-3
    assert 0 < columns[:3].min() <= columns[:3].max() < 1
    for values in columns, (columns - columns.mean(1, keepdims=True)) ** 2:
        assert abs(np.corrcoef(values) - np.eye(len(laws))).max() < 0.015
