import gymnasium as gym
import numpy as np
import pytest

from fb_gym import Scenario, collisions, evaluate, evaluate_agent, evaluate_throughput, solvers
from fb_gym.evaluation.intervals import interquartile_mean
from fb_gym.wrappers import History, RecordRegret, VectorRecordRegret

SMALL = {"channels": 32, "slots": 100}


def rule(g, delta):
    return np.where(g * delta > 0.1, 20, 0)


def test_mean_regret_is_the_cost_above_the_optimum_with_less_noise():
    result, best = evaluate(rule, Scenario()), solvers.optimum(Scenario())
    noise = result.cost_interval[1] - result.cost
    assert result.regret == pytest.approx(result.cost - best.cost, abs=1.5 * noise)
    assert result.gap == result.regret / best.cost
    close = evaluate(lambda g, delta: 28 * (g * delta > 0.055), Scenario(), channels=128)
    assert np.ptp(close.regret_interval) < np.ptp(close.cost_interval) / 3


def test_there_is_no_regret_without_an_optimum():
    result = evaluate(rule, Scenario(fading="clarke"), **SMALL)
    assert (result.regret, result.regret_interval, result.gap) == (None, None, None)


def test_a_result_has_the_engineers_figures():
    scenario = Scenario(fading="block", distances=(1, 2))
    silent, always = (evaluate(lambda *_, bits=bits: bits, scenario, **SMALL) for bits in (0, 30))
    # A direction that is held at random has a quarter of the gain along it.
    assert (silent.sgcs, silent.reports) == (pytest.approx(0.25, abs=0.01), 0)
    assert silent.leakage_db == pytest.approx(10 * np.log10(4 / 3), abs=0.1)
    assert (always.sgcs, always.reports) == pytest.approx((1 - 0.75 / 1024, 2), abs=2e-5)
    assert always.leakage_db == pytest.approx(-10 * np.log10(0.75 / 1024), abs=0.15)


def test_policies_meet_the_same_channels_and_seeds_differ():
    def gains(bits, seed):
        seen = []
        evaluate(lambda g, delta: seen.append(g) or bits, Scenario(), seed, burn_in=5, **SMALL)
        return np.array(seen)

    assert np.array_equal(gains(0, 0), gains(30, 0))
    assert not np.isin(gains(0, 1), gains(0, 0)).any()


@pytest.mark.tolerates("skewed")
def test_intervals_cover_the_truth_about_95_times_in_100():
    scenario = Scenario(fading="clarke", doppler=0.02)
    truth = solvers.periodic(scenario)
    sizes = {"channels": 16, "slots": 60, "burn_in": 10}
    intervals = [evaluate(truth.policy, scenario, s, **sizes).cost_interval for s in range(150)]
    assert 0.88 <= np.mean([low <= truth.cost <= high for low, high in intervals]) <= 0.99


@pytest.mark.tolerates("skewed")
def test_the_burn_in_grows_for_slow_fading_and_for_rare_feedback():
    usual = evaluate(rule, Scenario(), **SMALL).burn_in
    assert evaluate(rule, Scenario(doppler=0.001), **SMALL).burn_in > 5 * usual
    assert evaluate(lambda g, d: 20 * (g * d > 1), Scenario(), **SMALL).burn_in > 3 * usual


def test_a_policy_with_memory_is_reset_and_cannot_disturb_the_simulation():
    class Meddler:
        calls = 99

        def reset(self):
            self.calls = 0

        def __call__(self, g, delta):
            self.calls += 1
            bits = rule(g, delta)
            g[...] = delta[...] = 0
            return bits

    policy = Meddler()
    assert evaluate(policy, Scenario(), burn_in=7, **SMALL) == evaluate(
        rule, Scenario(), burn_in=7, **SMALL
    )
    assert policy.calls == 107


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda g, d: np.full(g.shape, 3), "returned 3 bits.*not action indices"),
        (lambda g, d: np.full(g.shape, -2), "returned -2 bits"),
        (lambda g, d: np.full(g.shape, 2.5), "returned 2.5 bits"),
        (lambda g, d: np.full(g.shape, np.nan), "returned nan bits"),
        (lambda g, d: np.zeros((3, 2)), r"shape \(batch, links\)"),
        (lambda g, d: None, "must return bit counts"),
        ("runs/ppo", "policy must be a callable"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, Scenario(), **SMALL)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"channels": 10**9}, "GiB"),
        ({"channels": 1}, "channels"),
        ({"slots": 0}, "slots"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_sizes_are_refused(sizes, message):
    with pytest.raises(ValueError, match=message):
        evaluate(rule, Scenario(), **sizes)


def test_the_wrapper_reports_each_slots_regret_under_other_wrappers():
    env = RecordRegret(History(gym.make("FeedbackControl-v0")))
    best = solvers.optimum(Scenario())
    observation, _ = env.reset(seed=0)
    for action in (0, 14, 0, 0, 3, 0):
        expected = best.regret(*observation[:2], 2 * action).item()
        observation, *_, info = env.step(action)
        assert info["regret"] == pytest.approx(expected, abs=1e-5)
    with pytest.raises(ValueError, match="not Markov"):
        RecordRegret(gym.make("FeedbackControl-v0", fading="clarke"))


def test_the_vector_wrapper_leaves_out_the_reset_step():
    envs = VectorRecordRegret(gym.make_vec("FeedbackControlMultiLink-v0", 3, max_episode_steps=2))
    envs.reset(seed=0)
    infos = [envs.step(np.zeros((3, 2), int))[4] for _ in range(3)]
    assert [(i["regret"].all(), i["_regret"].any()) for i in infos] == [(1, 1), (1, 1), (0, 0)]


def test_the_interquartile_mean_ignores_an_outlying_seed():
    summary = interquartile_mean("gap", np.array([1.0, 2, 3, 4, 1000]))
    assert summary["gap"] == 3
    assert summary["gap_interval"][0] < 3 < summary["gap_interval"][1]
    assert interquartile_mean("gap", np.array([2.0])) == {"gap": 2, "gap_interval": None}


def careless(g, delta):
    """The optimum, but silent in the strongest 0.3% of gains."""
    return np.where(g > 11.6, 0, solvers.optimum(Scenario()).policy(g, delta))


def test_a_loss_at_rare_gains_comes_with_a_warning(warns):
    with warns("skewed", 256) as caught:
        result = evaluate(careless, Scenario(), channels=256, slots=500)
    assert (result.warnings, caught[0].filename) == ((str(caught[0].message),), __file__)
    envs = gym.make_vec("FeedbackControl-v0", 256)
    with warns("skewed", 256):
        evaluate_agent(lambda o: careless(o[:, :1], o[:, 1:])[:, 0] // 2, envs, slots=500)


def test_throughput_and_collisions_warn_of_it_too(warns):
    def hasty(g, delta):
        return np.where(g > 11.6, 0, 30)

    def in_turn(g, delta, outcome, place):
        return hasty(g, delta) * (place == 0)

    sizes = {"networks": 24, "slots": 100}
    for score, policy in (evaluate_throughput, hasty), (collisions.evaluate, in_turn):
        with warns("skewed", "24 networks"):
            assert len(score(policy, Scenario(), **sizes).warnings) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("bias", "least", "most"), [(1.1, 1e-3, 1e-2), (1.0001, -1e-9, 1e-4)])
def test_an_even_loss_and_a_negligible_one_give_no_warning(bias, least, most):
    best = solvers.optimum(Scenario()).policy
    for seed in range(6):
        result = evaluate(lambda g, d: best(bias * g, d), Scenario(), seed, channels=64, slots=300)
        assert least < result.gap < most
