"""The ids with contexts, a budget or a queue, and what every single-receiver id has in common."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from fb_gym import Scenario, Traffic
from fb_gym.wrappers import RecordRegret, VectorPerLink, VectorRecordRegret

NEW = ["Contexts", "Hidden", "Budget", "Queue"]
OWN_KEYWORDS = {
    "Contexts": {"contexts": [{"doppler": 0.03, "bit_price": 0.1}, {"doppler": 0.004}]},
    "Hidden": {"contexts": [{"doppler": 0.03}, {"bit_price": 0}]},
    "Budget": {"budget": 3.5},
    "Queue": {"traffic": Traffic(arrival=0.3, buffer=7)},
}


def make(kind, **settings):
    return gym.make(f"FeedbackControl{kind}-v0", **settings)


def make_vec(kind, count, **settings):
    return gym.make_vec(f"FeedbackControl{kind}-v0", count, **settings)


def pairs(env):
    return {(each.doppler, each.bit_price) for each in env.unwrapped.contexts}


@pytest.mark.parametrize("kind", NEW)
def test_the_checkers_pass_without_warnings(kind):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(kind).unwrapped, skip_render_check=kind in ("Hidden", "Budget"))
        sb3_check_env(make(kind))


@pytest.mark.parametrize(
    ("kind", "total"),
    [("Contexts", -909.32295), ("Hidden", -902.81295), ("Budget", -868.36415), ("Queue", -59.58)],
)
def test_a_long_trajectory_is_pinned(kind, total):
    # The stored samples are too short to meet a drop, or a second context.
    envs = make_vec(kind, 4, max_episode_steps=60)
    envs.reset(seed=1)
    rewards = [envs.step(np.full(4, 14 * (slot % 40 == 5)))[1] for slot in range(300)]
    assert np.sum(rewards) == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("kind", ["", "Vectors", "Blind", *NEW])
def test_every_id_takes_subbands(kind):
    env, envs = make(kind, subbands=3, antennas=2), make_vec(kind, 2, subbands=3, antennas=2)
    plain = make("", subbands=3, antennas=2)
    for each in env, envs, plain:
        each.reset(seed=0)
    for action in 0, 15, 0, 4:
        observation, reward, *_, info = env.step(action)
        observations, rewards, *_ = envs.step([action, 0])
        assert observation in env.observation_space and observations in envs.observation_space
        assert np.array_equal(observation, observations[0]) and reward == rewards[0]
        assert info["bits"] == 6 * action
        if kind == "Vectors":
            h, u = (part[0] + 1j * part[1] for part in observation.reshape(2, 2, 3, 2))
            gain, aligned = np.vdot(h, h).real, np.sum(abs((h.conj() * u).sum(axis=1)) ** 2)
            assert plain.step(action)[0] == pytest.approx([gain, 1 - aligned / gain], abs=1e-5)


@pytest.mark.parametrize("kind", NEW)
def test_copies_and_specs_keep_the_task(kind):
    env = make(kind, **OWN_KEYWORDS[kind])
    twins = [gym.make(EnvSpec.from_json(env.spec.to_json()))]
    for each in env, *twins:
        each.reset(seed=0)
        for slot in range(17):
            each.step(slot % 5)
    twins += [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]

    def future(each):
        return [[each.step(slot % 3) for slot in range(30)] + [each.reset()] for _ in range(3)]

    expected = future(env)
    for twin in twins:
        np.testing.assert_equal(future(twin), expected)


@pytest.mark.parametrize("kind", NEW)
def test_a_resets_info_has_the_keys_and_types_of_a_steps(kind):
    env = make(kind)
    env.reset(seed=0)
    stepped, first = env.step(3)[4], env.reset()[1]
    assert not any(first.values())
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in stepped.items()}


def test_the_default_contexts_vary_what_the_user_has_not_set(warns):
    dopplers, prices = (0.002, 0.005, 0.01, 0.02, 0.05), (0.0025, 0.01, 0.04)
    assert pairs(make("Contexts")) == {(each, price) for each in dopplers for price in prices}
    assert pairs(make("Hidden")) == {(each, 0.01) for each in dopplers}
    assert pairs(make("Hidden", bit_price=0.3)) == {(each, 0.3) for each in dopplers}
    assert pairs(make("Contexts", doppler=0.01)) == {(0.01, price) for price in prices}
    assert len(make("Contexts", scenario=Scenario(bit_price=0.3)).unwrapped.contexts) == 5
    with warns("ignored", "doppler=0.1"):
        make("Hidden", doppler=0.1, contexts=[{"doppler": 0.2}])


def test_each_episode_draws_a_context_and_plays_it():
    shown, hidden = make_vec("Contexts", 3000), make_vec("Hidden", 3000)
    before, _ = shown.reset(seed=0)
    contexts, members, counts = np.unique(
        before[:, 2:], return_inverse=True, return_counts=True, axis=0
    )
    assert len(contexts) == 15 and counts.min() > 150
    after, rewards, *_ = shown.step(np.full(3000, 15))
    prices = (-rewards - before[:, 0] * 0.75 * 2.0**-10) / 30
    assert prices == pytest.approx(10 ** before[:, 3], rel=1e-5)
    # Whatever the actions, 2(√g' − √g)² has a mean near 1 − ρ², which is about 2(π·doppler)².
    moves = 2 * (np.sqrt(after[:, 0]) - np.sqrt(before[:, 0])) ** 2
    means = np.bincount(members, moves) / counts
    assert means == pytest.approx(2 * (np.pi * 10 ** contexts[:, 0]) ** 2, rel=0.35)
    assert np.array_equal(after[:, 2:], before[:, 2:])
    assert (shown.reset()[0][:, 2:] != before[:, 2:]).any(axis=1).mean() > 0.9
    assert hidden.reset(seed=0)[0].shape == (3000, 2)


def test_hidden_is_contexts_without_the_context_and_any_contexts_share_a_space():
    own = OWN_KEYWORDS["Contexts"]
    shown, hidden = make("Contexts", **own), make("Hidden", **own)
    assert shown.observation_space == make("Contexts").observation_space
    for seed in range(4):
        assert np.array_equal(shown.reset(seed=seed)[0][:2], hidden.reset(seed=seed)[0])
        assert shown.step(3)[1:] == hidden.step(3)[1:]


def test_under_a_budget_the_reward_is_the_leakage_and_the_cost_is_the_bits():
    settings = {"overhead_bits": 3, "distances": (2,)}
    env, plain = make("Budget", bit_price=5, **settings), make("", **settings)
    per_link = VectorPerLink(make_vec("Budget", 1, **settings))
    for each in env, plain, per_link:
        each.reset(seed=0)
    for action, cost in (0, 0.0), (14, 31.0), (0, 0.0):
        observation, reward, *_, info = env.step(action)
        expected, *_, own = plain.step(action)
        assert np.array_equal(observation, expected)
        assert (reward, info) == (-own["leakage"], own | {"cost": cost})
        assert per_link.step([action])[1].tolist() == [reward]
    assert env.unwrapped.budget == 2


def test_a_queue_serves_then_takes_arrivals_and_charges_no_leakage():
    traffic = Traffic(arrival=0.3, burst=3, buffer=5, holding_cost=0.1, drop_cost=7)
    env, plain = make("Queue", traffic=traffic, overhead_bits=1), make("")
    (gain, _, queue), _ = env.reset(seed=0)
    assert (gain, queue) == (plain.reset(seed=0)[0][0], 0)
    seen = set()
    for slot in range(200):
        action = 14 * (slot % 9 == 0)
        (gain, _, after), reward, *_, info = env.step(action)
        left = queue - info["delivered"]
        arrivals = after + info["dropped"] - left
        assert left >= 0 and after == min(left + arrivals, 5)
        assert -reward == pytest.approx(0.01 * info["bits"] + 0.1 * left + 7 * info["dropped"])
        assert gain == plain.step(action)[0][0]
        seen.add((info["delivered"], arrivals, info["dropped"] > 0))
        queue = after
    assert seen == {(sent, *burst) for sent in (0, 1) for burst in ((0, 0), (3, 0), (3, 1))}
    assert queue > env.reset()[0][2] == 0


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("Contexts", {"contexts": []}, "contexts must be a list"),
        ("Contexts", {"contexts": {"doppler": 0.1}}, "contexts must be a list"),
        ("Contexts", {"contexts": [0.1]}, "contexts must be a list"),
        ("Contexts", {"contexts": [{"antennas": 2}]}, "unknown field of a context 'antennas'"),
        ("Contexts", {"contexts": [{"doppler": 0}]}, "doppler whose logarithm is shown"),
        ("Hidden", {"contexts": [{"doppler": 2}]}, "doppler must be"),
        ("Hidden", {"context": []}, "did you mean 'contexts'"),
        ("Budget", {"budget": -1}, "budget must be"),
        ("Budget", {"budget": None}, "budget must be"),
        ("Queue", {"traffic": 0.1}, "traffic must be"),
        ("Queue", {"traffic": {"arival": 0.1}}, "did you mean 'arrival'"),
        ("Queue", {"traffic": {"arrival": 1.5}}, "arrival must be"),
        ("Queue", {"traffic": {"buffer": 0}}, "buffer must be"),
        ("Queue", {"traffic": {"burst": 2.5}}, "burst must be"),
        ("Queue", {"traffic": {"sinr_db": np.nan}}, "sinr_db must be"),
        ("Queue", {"distances": (1, 1)}, "a single distance"),
        ("", {"budget": 2}, "unknown setting 'budget'"),
    ],
)
def test_bad_settings_are_refused(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        make(kind, **settings)


def test_recorded_regret_is_that_of_the_tasks_own_optimum():
    from fb_gym import solvers

    link, traffic = Scenario(antennas=2), Traffic(arrival=0.4, burst=1, buffer=10)
    contexts = [{"bit_price": 0.01}, {"bit_price": 0.1}]
    optima = [solvers.optimum(Scenario(fading="block", **each)) for each in contexts]
    cases = [
        (
            make_vec("Queue", 8, scenario=link, traffic=traffic, max_episode_steps=9),
            lambda row, bits: solvers.queue_optimum(link, traffic).regret(*row, bits),
        ),
        (
            make_vec("Contexts", 8, fading="block", contexts=contexts, max_episode_steps=9),
            lambda row, bits: optima[int(row[3] > -1.5)].regret(*row[:2], bits),
        ),
    ]
    for envs, regret in cases:
        envs = VectorRecordRegret(envs)
        rows, _ = envs.reset(seed=0)
        for actions in np.random.default_rng(0).integers(4, size=(12, 8)):
            expected = np.ravel([regret(*each) for each in zip(rows, 2 * actions, strict=True)])
            rows, *_, info = envs.step(actions)
            assert info["regret"] == pytest.approx(expected * info["_bits"], abs=1e-5)
    with pytest.raises(ValueError, match="no optimum is known for this queue: with a delay"):
        RecordRegret(make("Queue", delay=1))
