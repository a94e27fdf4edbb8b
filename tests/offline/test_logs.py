"""Collecting, storing and exporting logs."""

import json
import sys
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario, Traffic, offline, solvers

ARRAYS = ("observations", "actions", "rewards", "propensities")


def rule(g, delta):
    return 28 * (g * delta > 0.06)


def assert_same(log, other):
    assert (log.scenario, log.traffic, log.seed) == (other.scenario, other.traffic, other.seed)
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(log, name), getattr(other, name), strict=True)


@pytest.fixture(scope="module")
def data():
    return offline.collect(offline.exploring(rule, 0.1), Scenario(), 3000, 150, seed=0)


def test_a_logs_mean_return_is_the_true_value_from_the_start(data):
    assert data.observations.shape == (3000, 151, 2)
    assert data.actions.shape == data.rewards.shape == data.propensities.shape == (3000, 150)
    returns = data.returns(0.95)
    assert returns.mean() == pytest.approx(-2.098, abs=4 * returns.std() / np.sqrt(3000))


def test_propensities_are_whole_probabilities_and_the_actions_follow_them(data):
    seen = data.observations[:, :-1].astype(float)
    followed = 2 * data.actions == rule(seen[..., 0], seen[..., 1])
    assert data.propensities == pytest.approx(np.where(followed, 0.90625, 0.00625))
    assert followed.mean() == pytest.approx(0.90625, abs=0.002)
    others = np.bincount(data.actions[~followed])[1:14]
    assert others / followed.size == pytest.approx(np.full(13, 0.00625), rel=0.08)


def test_a_log_is_what_the_env_gives_for_its_actions():
    log = offline.collect("poor", Scenario(), 3, 20, seed=7)
    env = log.make_env()
    assert env.reset(seed=7)[0].tolist() == log.observations[0, 0].tolist()
    steps = [env.step(action) for action in log.actions[0]]
    assert [step[0].tolist() for step in steps] == log.observations[0, 1:].tolist()
    assert [step[1] for step in steps] == log.rewards[0].tolist()
    assert [step[3] for step in steps] == [False] * 19 + [True]
    assert_same(log, offline.collect("poor", Scenario(), 3, 20, seed=7))


@pytest.mark.parametrize(
    ("scenario", "traffic", "width"),
    [(Scenario(distances=(1, 2), bits=(0, 10, 28)), None, 4), (Scenario(), Traffic(), 3)],
)
@pytest.mark.slow
def test_several_links_and_the_queue(scenario, traffic, width, tmp_path):
    policy = offline.exploring(rule, 0.3)
    log = offline.collect(policy, scenario, 4000, 30, traffic=traffic)
    assert log.observations.shape == (4000, 31, width)
    # The mean of 1/propensity is the number of joint actions.
    assert np.mean(1 / log.propensities) == pytest.approx(9 if width == 4 else 16, rel=0.03)
    true, returns = solvers.values(scenario, 0.7, policy=policy, traffic=traffic), log.returns(0.7)
    assert returns.mean() == pytest.approx(true.start, abs=4 * returns.std() / np.sqrt(4000))
    assert_same(log, offline.load(log.save(tmp_path / "log.npz")))


def test_a_policy_with_memory_and_a_link_without_an_optimum_can_be_logged():
    periodic = solvers.periodic(Scenario()).policy
    log = offline.collect(periodic, Scenario(delay=2, loss=0.1), 5, 100)
    assert (log.propensities == 1).all() and np.count_nonzero(log.actions) == 50
    mixed = offline.collect(offline.exploring(periodic, 0.16), Scenario(), 50, 100)
    assert np.unique(mixed.propensities) == pytest.approx([0.01, 0.85])


def test_the_named_behaviours_go_from_random_to_nearly_optimal():
    gaps = [
        fb_gym.evaluate(offline.behaviour(name, Scenario()), Scenario(), channels=128).gap
        for name in offline.BEHAVIOURS
    ]
    assert gaps == sorted(gaps, reverse=True) and gaps[0] > 5 and gaps[-1] < 0.05


@given(st.floats(0, 1), st.floats(0.01, 20), st.floats(0, 1))
def test_exploring_mixes_the_policy_with_all_the_actions(chance, gain, error):
    chances = offline.exploring(rule, chance).probabilities([[gain]], [[error]])
    expected = np.full(16, chance / 16)
    expected[rule(gain, error) // 2] += 1 - chance
    assert chances.shape == (1, 1, 16) and chances[0, 0] == pytest.approx(expected)


def test_flat_arrays_keep_each_step_with_its_own_successor(data):
    flat = data.flat()
    assert {len(each) for each in flat.values()} == {3000 * 150}
    assert not flat["terminals"].any()
    assert np.flatnonzero(flat["timeouts"]).tolist() == list(range(149, 450_000, 150))
    assert flat["next_observations"][299].tolist() == data.observations[1, 150].tolist()
    for name in ARRAYS:
        assert flat[name][300].tolist() == getattr(data, name)[2, 0].tolist()


def test_an_agent_that_learnt_from_a_log_is_scored_as_ever(data):
    flat = data.flat()
    leaks, sent = flat["observations"].prod(axis=1), flat["actions"] > 0
    level = np.quantile(leaks[sent & (flat["propensities"] > 0.5)], 0.001)
    cloned = fb_gym.evaluate_agent(
        lambda seen: 14 * (seen.prod(axis=1) > level), gym.make_vec("FeedbackControl-v0", 64)
    )
    assert cloned.gap == pytest.approx(0.0107, abs=0.001)


@pytest.fixture
def saved(tmp_path):
    return offline.collect("random", Scenario(doppler=0.02), 4, 10).save(tmp_path / "a" / "log")


def test_a_file_is_versioned_holds_no_pickle_and_is_not_replaced_unasked(saved):
    with np.load(saved, allow_pickle=False) as archive:
        record = json.loads(archive["record"].tobytes())
        assert set(archive) == {"record", *ARRAYS}
    assert (record["format"], record["format_version"]) == ("fb-gym log", 1)
    first, other = offline.load(saved), offline.collect("random", Scenario(), 2, 3)
    with pytest.raises(ValueError, match="overwrite=True"):
        other.save(saved)
    assert_same(offline.load(saved), first)
    assert_same(offline.load(other.save(saved, overwrite=True)), other)
    assert [path.name for path in saved.parent.iterdir()] == ["log"]


def rewritten(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    with path.open("wb") as file:
        np.savez(file, **arrays)
    return path


def newer(record):
    text = record.tobytes().replace(b'"format_version": 1', b'"format_version": 9')
    return np.frombuffer(text, np.uint8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rewards": lambda x: x.astype(object)}, "pickle"),
        ({"rewards": lambda x: x * np.nan}, "finite"),
        ({"rewards": lambda x: x[0]}, "damaged"),
        ({"observations": lambda x: x[:, 1:]}, "observations"),
        ({"actions": lambda x: x + 16}, "action"),
        ({"propensities": lambda x: x + 1}, "propensity"),
        ({"record": newer}, "upgrade"),
    ],
)
def test_a_damaged_file_is_refused(saved, changes, cause):
    with pytest.raises(ValueError, match=cause):
        offline.load(rewritten(saved, **changes))


def test_what_is_no_log_is_refused(saved, tmp_path):
    (tmp_path / "cut").write_bytes(saved.read_bytes()[:-40])
    zipfile.ZipFile(tmp_path / "empty", "w").close()
    for name in "cut", "empty", "missing", "a":
        with pytest.raises(ValueError, match=name):
            offline.load(tmp_path / name)
    with pytest.raises(ValueError, match="doppler"):
        offline.load(saved, Scenario())


class Careless:
    def probabilities(self, g, delta):
        return np.full((*g.shape, 16), 0.1)


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        (Careless(), {}, r"sum to 1.*1\.6"),
        (lambda g, delta: 2 * np.random.default_rng().integers(16, size=g.shape), {}, "unknown"),
        (rule, {"episodes": 10**7, "slots": 10**5}, "memory"),
        (rule, {"episodes": 1, "slots": 10**15}, "memory"),
        (rule, {"episodes": 0}, "episodes"),
        (rule, {"seed": -1}, "seed"),
        ("best", {}, "expert"),
        (3, {}, "policy"),
    ],
)
def test_what_cannot_be_logged_is_refused(policy, options, cause):
    with pytest.raises(ValueError, match=cause):
        offline.collect(policy, Scenario(), **options)


@pytest.mark.parametrize("chance", [-0.1, 1.1, np.nan])
def test_a_chance_must_be_one(chance):
    with pytest.raises(ValueError, match="chance"):
        offline.exploring(rule, chance)


def test_without_minari_the_export_gives_the_install_command(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    with pytest.raises(ImportError, match=r"pip install .*\[minari\]"):
        data.to_minari("feedback/rule-v0")
