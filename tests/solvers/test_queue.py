"""The queue's optimum and rules. Reference values come from an independent implementation."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario, Traffic, solvers
from fb_gym.solvers.queue import rules
from fb_gym.solvers.queue.optimum import why_no_queue_optimum

SMALL = Scenario(antennas=2), Traffic(arrival=0.4, burst=1, buffer=10)


def played(policy, best, channels=512, slots=1000):
    """The cost and the regret of ``policy`` in the env, each as its mean on every channel."""
    settings = {"scenario": best.scenario, "traffic": best.traffic, "max_episode_steps": -1}
    envs = gym.make_vec("FeedbackControlQueue-v0", channels, **settings)
    observations, _ = envs.reset(seed=0)
    states, costs, burn_in = [], [], 200
    for _ in range(burn_in + slots):
        bits = policy(*observations.T)
        states.append([*observations.T, bits])
        observations, rewards, *_ = envs.step(np.searchsorted(best.scenario.bits, bits))
        costs.append(-rewards)
    regrets = best.regret(*np.array(states[burn_in:]).swapaxes(0, 1))
    return np.mean(costs[burn_in:], axis=0), regrets.mean(axis=0)


@pytest.mark.parametrize(
    ("problem", "cost", "rate", "mean_queue"),
    [((Scenario(), Traffic()), 0.03787, 1.45, 2.34), (SMALL, 0.00725, 0.422, 0.304)],
)
def test_the_optimum_has_the_reference_values(problem, cost, rate, mean_queue):
    best = solvers.queue_optimum(*problem)
    assert best.cost == pytest.approx(cost, rel=0.005)
    assert (best.rate, best.mean_queue) == pytest.approx((rate, mean_queue), rel=0.01)
    assert best.error < 1e-3 * cost


@pytest.mark.parametrize(
    ("rule", "cost"),
    [((28, 0.055, "blind"), 0.0509), ((28, 0.06, "busy"), 0.0411), ((26, 0.19, "root"), 0.0394)],
)
def test_the_rules_have_the_reference_costs(rule, cost):
    best = solvers.queue_optimum(Scenario())
    _, regrets = played(solvers.QueueRule(*rule), best)
    assert best.cost + regrets.mean() == pytest.approx(cost, rel=0.006)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "traffic"),
    [
        ({"antennas": 2}, {"arrival": 0.4, "burst": 1, "buffer": 10}),
        ({"fading": "block", "antennas": 3}, {"arrival": 0.3, "burst": 2, "buffer": 3}),
        (
            {"loss": 0.3, "overhead_bits": 6, "distances": (0.8,), "quantizer": "rvq"},
            {"arrival": 0.2, "burst": 3, "buffer": 4, "sinr_db": 10, "snr_db": 20},
        ),
        (
            {"coding": "differential", "bits": (0, 6, 10, 16)},
            {"arrival": 0.5, "burst": 1, "buffer": 2},
        ),
    ],
)
def test_the_optimum_plus_any_policys_regret_is_its_simulated_cost(settings, traffic):
    best = solvers.queue_optimum(Scenario(**settings), Traffic(**traffic))
    for policy in best.policy, solvers.QueueRule(10, 0.3, "blind"):
        costs, regrets = played(policy, best, slots=500)
        excess = costs - regrets - best.cost
        assert abs(excess.mean()) < 3.5 * excess.std() / len(excess) ** 0.5 + 2e-3 * best.cost
        assert (regrets.mean() < 1e-3 * best.cost) == (policy is best.policy)
    parts = best.rate, best.mean_queue, best.dropped
    prices = best.scenario.bit_price, best.traffic.holding_cost, best.traffic.drop_cost
    assert np.dot(parts, prices) == pytest.approx(best.cost, rel=1e-3)


@given(st.floats(0, 1e4), st.floats(0, 1), st.integers(0, 10))
def test_no_regret_is_negative_and_the_optimal_size_has_none(gain, error, queue):
    best = solvers.queue_optimum(*SMALL)
    assert best.regret(gain, error, queue, best.scenario.bits).min() >= 0
    assert best.regret(gain, error, queue, best.policy(gain, error, queue)) < 1e-3 * best.cost


def test_a_longer_queue_sends_sooner_and_the_picture_shows_it():
    best = solvers.queue_optimum(Scenario())
    errors = np.geomspace(1e-4, 1, 200)
    shares = [np.mean(best.policy(4, errors, queue) > 0) for queue in (0, 1, 2, 5, 20)]
    assert shares[0] == 0 and (np.diff(shares) > 0).all()
    panels = best.picture([0, 1, 20]).axes[:3]
    assert [axes.get_title().split()[0] for axes in panels] == ["0", "1", "20"]
    drawn = [np.mean(axes.collections[0].get_array() > 0) for axes in panels]
    assert 0 == drawn[0] < drawn[1] < drawn[2]


@pytest.mark.parametrize(
    ("settings", "traffic", "cost"),
    [
        ({}, {"arrival": 0}, 0),
        ({}, {"holding_cost": 0, "drop_cost": 0}, 0),
        # Nothing gets through: two packets wait for ever, and all that come are dropped.
        ({"bit_price": 1e30}, {"sinr_db": 200}, 2 * 0.01 + 0.08 * 5),
    ],
)
def test_a_queue_that_feedback_cannot_help_is_solved_exactly(settings, traffic, cost):
    with warnings.catch_warnings(action="error"):
        best = solvers.queue_optimum(Scenario(**settings), Traffic(buffer=2, **traffic))
    assert best.cost == pytest.approx(cost, rel=1e-6, abs=0)
    assert not best.policy(4, [[0.01], [0.9]], [0, 1, 2]).any()


@pytest.mark.parametrize(
    ("settings", "traffic", "reason"),
    [
        ({"delay": 1}, {}, "with a delay"),
        ({"pilot_snr_db": 20}, {}, "noisy pilots"),
        ({"fading": "clarke"}, {}, "not Markov"),
        ({"fading": "rician(k_db=6)"}, {}, "not Markov"),
        ({"quantizer": "802.11"}, {}, "not Markov"),
        ({"coding": "predictive"}, {}, "not Markov"),
        ({"subbands": 2}, {}, "not Markov"),
        ({"doppler": 0}, {}, "never changes"),
        ({"bits": [0]}, {}, "no report"),
        ({}, {"buffer": 1000}, "limit of 200"),
    ],
)
def test_no_optimum_is_claimed_where_none_is_known(settings, traffic, reason):
    with pytest.raises(ValueError, match=f"{reason}.*; use solvers.queue_rules$"):
        solvers.queue_optimum(Scenario(**settings), Traffic(**traffic))


def test_bad_states_and_arguments_are_refused():
    best = solvers.queue_optimum(*SMALL)
    for queue in -1, 11, 0.5, np.nan:
        with pytest.raises(ValueError, match="queue must be whole numbers of packets from 0 to 10"):
            best.policy(1, 0.1, queue)
    for call, message in [
        (lambda: best.regret(1, 0.1, 1, 3), "regret is defined for"),
        (lambda: best.picture([11]), "each of queues"),
        (lambda: best.picture([]), "queues must be"),
        (lambda: solvers.QueueRule(2, 0.1, "square"), "kind must be"),
        (lambda: why_no_queue_optimum(Scenario(distances=(1, 1))), "a single distance"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.fixture
def quick_search(monkeypatch):
    monkeypatch.setattr(rules, "_SEARCH_SLOTS", (8e3, 1.6e4, 3e4))
    monkeypatch.setattr(rules, "_MEASURING_SLOTS", 3e5)


@pytest.mark.slow
def test_the_tuned_rules_rank_by_what_they_know_of_the_queue(quick_search):
    # Most sizes of this offer are far too large.
    scenario = Scenario(bits=range(0, 201, 4))
    tuned = solvers.queue_rules(scenario)
    costs = [tuned[kind].cost for kind in ("root", "busy", "blind")]
    assert costs == sorted(costs)
    assert costs == pytest.approx([0.039, 0.0411, 0.048], rel=0.05)


@pytest.mark.slow
def test_without_an_optimum_the_rules_are_tuned_and_there_is_no_gap(quick_search, paths):
    traffic = SMALL[1]
    late, recorded = Scenario(antennas=2, delay=1), Scenario(trace=paths(400, 8, antennas=2))
    best = solvers.queue_rules(late, traffic)["root"]
    assert solvers.queue_optimum(*SMALL).cost < best.cost
    assert solvers.queue_rules(recorded, traffic)["root"].cost == pytest.approx(0.0075, rel=0.3)
    envs = gym.make_vec("FeedbackControlQueue-v0", 64, scenario=late, traffic=traffic)
    result = fb_gym.evaluate_agent(best.policy, envs, channels=64, slots=500)
    assert result.gap is None and result.cost == pytest.approx(best.cost, rel=0.05)


def test_the_optimums_leakage_is_what_its_policy_leaks():
    best = solvers.queue_optimum(*SMALL)
    envs = gym.make_vec("FeedbackControlQueue-v0", 256, scenario=SMALL[0], traffic=SMALL[1])
    assert fb_gym.evaluate_agent(best.policy, envs).leakage == pytest.approx(best.leakage, rel=0.03)
