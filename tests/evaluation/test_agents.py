"""One threshold rule, dressed in every kind of wrapper, must get the score that it gets bare."""

import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as W
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

import fb_gym
from fb_gym import Scenario, evaluate, evaluate_agent, solvers
from fb_gym.evaluation.players import sample
from fb_gym.training import SB3VecEnv
from fb_gym.wrappers import History, PerLink, RecordRegret, VectorPerLink

NAME, MULTI, BLIND = (f"FeedbackControl{kind}-v0" for kind in ("", "MultiLink", "Blind"))
SIZES = {"channels": 4, "slots": 60, "burn_in": 20}

pytestmark = pytest.mark.tolerates("skewed")


def rule(g, delta):
    return 20 * (g * delta > 0.1)


def agent(observation):
    return rule(observation[..., 0], observation[..., 1]) // 2


def figures(result):
    return [result.cost, result.leakage, result.rate, result.gap, *result.gap_interval]


@functools.cache
def bare(**scenario):
    return pytest.approx(figures(evaluate(rule, Scenario(**scenario), **SIZES)), rel=1e-9)


def raw(wrapper, observation):
    return observation * np.sqrt(wrapper.obs_rms.var + 1e-8) + wrapper.obs_rms.mean


class Deaf(gym.Wrapper):
    """Always resets to one seed, and hides every info."""

    def reset(self, **_):
        return self.env.reset(seed=7)[0], {}

    def step(self, action):
        return *self.env.step(action)[:4], {}


def single():
    return gym.make(NAME, max_episode_steps=7)


def looped(mode, kind="sync", **options):
    return gym.make_vec(NAME, 2, kind, {"autoreset_mode": mode, **options}, max_episode_steps=7)


def from_vectors(observation):
    h, u = (part[0] + 1j * part[1] for part in observation.reshape(2, 2, 4))
    return 10 * int(np.vdot(h, h).real - abs(np.vdot(h, u)) ** 2 > 0.1)


DRESSES = {
    "one-slot episodes": lambda: (agent, gym.make(NAME, max_episode_steps=1)),
    "no limit": lambda: (agent, gym.make(NAME).unwrapped),
    "frames": lambda: (lambda o: agent(o[-1]), W.FrameStackObservation(single(), 4)),
    "ours": lambda: (agent, History(RecordRegret(single()))),
    "rewards": lambda: (agent, W.NormalizeReward(W.ClipReward(single(), -0.01, 0))),
    "actions": lambda: (
        lambda o: agent(o) // 10,
        W.TransformAction(single(), lambda a: 10 * a, gym.spaces.Discrete(2)),
    ),
    "deaf": lambda: (agent, Deaf(single())),
    "vectors": lambda: (from_vectors, gym.make("FeedbackControlVectors-v0")),
    "sync next": lambda: (agent, looped("NextStep")),
    "sync same": lambda: (agent, looped("SameStep")),
    "sync disabled": lambda: (agent, looped("Disabled")),
    "async": lambda: (agent, looped("NextStep", "async", context="fork")),
    "adapter": lambda: (agent, SB3VecEnv(gym.make_vec(NAME, 4, autoreset_mode="SameStep"))),
    "sb3 frames": lambda: (lambda o: agent(o[:, -2:]), VecFrameStack(make_vec_env(single, 2), 3)),
}


@pytest.mark.parametrize("dress", DRESSES)
def test_a_dressed_rule_scores_exactly_as_it_does_bare(dress):
    dressed, env = DRESSES[dress]()
    assert figures(evaluate_agent(dressed, env, **SIZES)) == bare()
    env.close()


@given(st.integers(1, 100), st.sampled_from(["NextStep", "SameStep", "Disabled"]))
@settings(max_examples=12)
def test_neither_a_time_limit_nor_an_autoreset_mode_moves_the_score(limit, mode):
    envs = gym.make_vec(NAME, 4, max_episode_steps=limit, autoreset_mode=mode)
    assert figures(evaluate_agent(agent, envs, **SIZES)) == bare()


def test_it_scores_through_the_per_link_views():
    for env in (
        PerLink(gym.make(MULTI, distances=(1, 2), max_episode_steps=9)),
        VectorPerLink(gym.make_vec(MULTI, 2, distances=(1, 2), max_episode_steps=9)),
    ):
        assert figures(evaluate_agent(agent, env, **SIZES)) == bare(distances=(1, 2))


@pytest.mark.parametrize("name", fb_gym.SUITE)
def test_every_scenario_is_averaged_as_evaluate_averages_it(name):
    scenario = fb_gym.SUITE[name]
    size = min(max(scenario.bits), scenario.slot_bits or 1024)

    def dressed(observations):
        sends = observations[:, 0] * observations[:, 1] > 0.1
        return np.where(sends, scenario.bits.index(size), scenario.bits.index(0))

    def plain(g, delta):
        return size * (g * delta > 0.1)

    envs = VectorPerLink(gym.make_vec(f"FeedbackControl-{name}-v0", 2, max_episode_steps=9))
    source = functools.partial(np.random.default_rng, 0)
    ours, theirs = (sample(p, scenario, source(), **SIZES) for p in ((dressed, envs), plain))
    assert ours.units.keys() == theirs.units.keys()
    for quantity, units in theirs.units.items():
        assert ours.units[quantity] == pytest.approx(units)


def test_skipped_frames_count_as_slots():
    result = evaluate_agent(lambda o: 9, W.MaxAndSkipObservation(single(), 3), **SIZES)
    assert figures(result) == pytest.approx(figures(evaluate(lambda *_: 18, Scenario(), **SIZES)))


def test_the_default_effort_is_within_a_point_and_the_intervals_are_honest():
    true_gap = 0.3028  # by evaluate, on 16,384 channels
    true_cost = (1 + true_gap) * solvers.optimum(Scenario()).cost
    envs = gym.make_vec(NAME, 32, max_episode_steps=20)
    result = evaluate_agent(agent, envs)
    assert result.gap == pytest.approx(true_gap, abs=0.01)
    assert (result.channels, np.ptp(result.gap_interval) < 0.01) == (256, True)
    small = [evaluate_agent(agent, envs, s, channels=32, slots=200, burn_in=60) for s in range(40)]
    for name, truth in ("gap", true_gap), ("cost", true_cost):
        ends = np.array([getattr(each, f"{name}_interval") for each in small])
        assert np.mean((ends[:, 0] < truth) & (truth < ends[:, 1])) >= 0.85
        assert np.ptp(ends, axis=1).mean() < 7 * ends.mean(axis=1).std()


def test_the_burn_in_grows_for_an_agent_that_seldom_feeds_back():
    def lazy(observations):
        return 10 * (observations[:, 1] > 0.4)

    assert evaluate_agent(lazy, gym.make_vec(NAME, 16), channels=2, slots=8).burn_in >= 1024


def test_statistics_are_frozen_and_left_as_they_were():
    inner = W.NormalizeObservation(single())
    env = VecNormalize(make_vec_env(lambda: W.NormalizeReward(inner), 1), clip_obs=1e9)
    env.reset()
    for _ in range(30):
        env.step(np.array([3]))

    def state():
        held = env.obs_rms, env.ret_rms, inner.obs_rms
        return [[vars(each) for each in held], env.returns, env.training, inner.update_running_mean]

    before, seen = copy.deepcopy(state()), set()

    def dressed(observations):
        seen.add((env.obs_rms.count, inner.obs_rms.count))
        return agent(raw(inner, raw(env, observations)))

    assert figures(evaluate_agent(dressed, env, **SIZES)) == bare()
    assert len(seen) == 1
    np.testing.assert_equal(state(), before)
    with pytest.raises(ZeroDivisionError):
        evaluate_agent(lambda o: 1 / 0, env, **SIZES)
    np.testing.assert_equal(state(), before)


def test_statistics_in_worker_processes_are_frozen_beneath_other_wrappers(warns):
    def make():
        return W.NormalizeReward(W.NormalizeObservation(single()))

    env = SubprocVecEnv([make] * 2, "fork")
    # Statistics that have seen nothing leave the observations as they are, if they are frozen.
    with warns("untrained-normaliser", "NormalizeObservation"):
        assert figures(evaluate_agent(agent, env, **SIZES)) == bare()
    assert [each.count < 1 for each in env.get_attr("obs_rms")] == [True, True]
    env.reset()
    assert [each.count > 1 for each in env.get_attr("obs_rms")] == [True, True]
    env.close()


def test_statistics_that_cannot_be_frozen_are_named_and_put_back(warns):
    class Centred(gym.ObservationWrapper):
        mean = 0.0

        def observation(self, observation):
            self.mean += 0.01 * (observation[0] - self.mean)
            return observation

    env = Centred(single())
    env.reset(seed=0)
    before = env.mean
    with warns("not-frozen", "Centred"):
        evaluate_agent(agent, env, **SIZES)
    assert env.mean == before


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_the_env_goes_on_where_it_stood(make):
    env, twin = make(NAME), make(NAME)
    action = np.zeros(env.action_space.shape, int)
    for each in env, twin:
        each.reset(seed=3)
        each.step(action)
    evaluate_agent(agent, env, **SIZES)
    np.testing.assert_equal([env.step(action), env.reset()], [twin.step(action), twin.reset()])


def test_a_models_seed_is_still_there_for_its_first_reset():
    env = make_vec_env(NAME, 2, seed=5)
    evaluate_agent(agent, env, **SIZES)
    assert np.array_equal(env.reset(), make_vec_env(NAME, 2, seed=5).reset())


class Counter:
    """A recurrent model that sends 30 bits every ``period`` slots."""

    def __init__(self, period):
        self.period = period

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        clock = np.where(episode_start, 0, -1 if state is None else state)
        return (15 * (clock % self.period == 0)).reshape(observation.shape[:-1]), clock + 1


@pytest.mark.parametrize(
    "dress", ["frames", "sync next", "sync same", "sync disabled", "sb3 frames"]
)
def test_recurrent_state_is_carried_and_starts_anew_with_each_episode(dress):
    env = single() if dress == "frames" else DRESSES[dress]()[1]
    # Slots 0, 3 and 6 of every seven.
    rate = evaluate_agent(Counter(3), env, channels=2, slots=112, burn_in=0).rate
    assert rate == pytest.approx(30 * 3 / 7, rel=1e-3)


def test_the_blind_yardstick_is_the_best_periodic_feedback():
    best = solvers.periodic(Scenario(bits=(0, 30)))
    envs = gym.make_vec(BLIND, 128, bits=[0, *range(2, 31, 2)], max_episode_steps=-1)
    result = evaluate_agent(Counter(best.policy.period[0]), envs, slots=500)
    assert result.gap == pytest.approx(best.cost / solvers.periodic(Scenario()).cost - 1, abs=0.01)
    still = evaluate_agent(Counter(8), gym.make_vec(BLIND, 4, doppler=0), **SIZES)
    assert (still.gap, still.regret) == (None, None)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("slots", "streams"), [(400, 3), (20, 48)])
def test_a_recording_is_scored_whole_and_a_pair_on_its_later_part(slots, streams, paths):
    earlier, later = Scenario(trace=paths(slots, streams)).split()
    expected = evaluate(rule, later, channels=3)
    own = evaluate_agent(agent, gym.make(NAME, scenario=later, max_episode_steps=9), channels=3)
    pair = evaluate((agent, gym.make_vec(NAME, 3, scenario=earlier)), later, channels=3)
    for result in own, pair:
        assert result.cost_interval == pytest.approx(expected.cost_interval)
        assert (result.gap, result.slots) == (None, expected.slots)


@pytest.mark.tolerates("untrained-normaliser")
def test_a_model_is_scored_greedy_or_sampled_and_the_seed_settles_its_draws(tmp_path, warns):
    env = SB3VecEnv(gym.make_vec(NAME, 8, autoreset_mode="SameStep"))
    model = PPO("MlpPolicy", VecNormalize(env), n_steps=8, n_epochs=1, seed=0).learn(64)
    greedy, *sampled = (evaluate_agent(model, model.env, 0, d, **SIZES) for d in (1, 0, 0))
    assert sampled[0] == sampled[1] != greedy
    assert sampled[0].rate == pytest.approx(15, abs=1.5)
    assert evaluate_agent(model.predict, model.env, **SIZES) == greedy
    model.save(tmp_path / "model.zip")
    for each, wrong in (model, env), (PPO.load(tmp_path / "model.zip"), VecNormalize(env)):
        with warns("trained-otherwise", "VecNormalize"):
            result = evaluate_agent(each, wrong, **SIZES)
        assert result.warnings[0].code == "trained-otherwise"


class Elsewhere(gym.Wrapper):
    def step(self, action):
        return np.ones(2), 0.0, False, False, {}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("CartPole-v1"), "cannot see an fb-gym env beneath CartPoleEnv"),
        (lambda: make_vec_env("CartPole-v1", 1), "cannot see"),
        (lambda: gym.make_vec("CartPole-v1", 1, "async", {"context": "fork"}), "cannot see"),
        (lambda: Elsewhere(single()), "do not reach"),
        (lambda: gym.vector.SyncVectorEnv([single, lambda: gym.make(NAME, doppler=0.1)]), "differ"),
        (fb_gym.parallel_env, "env must be a Gymnasium env"),
        (lambda: "CartPole-v1", "CartPole"),
        (lambda: "FeedbackControl-v9", "FeedbackControl-v9"),
    ],
)
def test_what_cannot_be_seen_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        evaluate_agent(agent, make(), **SIZES)


def test_evaluate_takes_a_pair_of_its_own_scenario_only():
    assert figures(evaluate((agent, single()), Scenario(), **SIZES)) == bare()
    with pytest.raises(ValueError, match=r"another scenario.*doppler=0.01, not 0.02"):
        evaluate((agent, single()), Scenario(doppler=0.02))
    with pytest.raises(ValueError, match="agent must be a callable"):
        evaluate(("model.zip", single()), Scenario())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("recorded", [False, True])
def test_a_whole_band_is_scored_as_evaluate_scores_it(recorded, paths):
    scenario = Scenario(subbands=2, bits=(0, 20), trace=paths(200, 4) if recorded else None)
    sizes = {"channels": 2} if recorded else SIZES
    ours = evaluate_agent(rule, gym.make_vec(NAME, 2, scenario=scenario), **sizes)
    theirs = evaluate(rule, scenario, **sizes)
    for name in "cost", "sgcs", "reports", "leakage_db":
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    assert ours.gap is None


def test_scoring_needs_nothing_that_gymnasium_1_0_lacks(python):
    code = """
import gymnasium as gym
del gym.vector.AutoresetMode
import fb_gym
env = gym.make("FeedbackControl-v0")
print(fb_gym.evaluate_agent(lambda o: 5, env, channels=2, slots=5, burn_in=0).rate)
"""
    assert float(python(code)) == pytest.approx(10)
