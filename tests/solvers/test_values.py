"""True discounted values, against an independent implementation and against the env's rollouts."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario, Traffic, offline, solvers
from fb_gym.adapters.chances import draw
from fb_gym.adapters.forms import chances_of
from fb_gym.envs.interface import env_arguments
from fb_gym.solvers.discounted import refinement

GAINS, ERRORS = np.array([[[1], [4], [4], [9]], [[0.02], [0.005], [0.05], [0.3]]])
SHORT_QUEUE = Traffic(buffer=6, burst=3)


def rule(bits=28, level=0.06):
    return lambda g, delta: bits * (g * delta > level)


def busy(g, delta, queue):
    return 24 * (g * delta > 0.05) * (queue > 0)


class Soft:
    """Sends 20 or 28 bits, the more readily the more leaks."""

    def probabilities(self, g, delta):
        chances = np.zeros((*g.shape, 16))
        chances[..., 0] = 1 / (1 + (g * delta / 0.08) ** 2)
        chances[..., 10] = chances[..., 14] = (1 - chances[..., 0]) / 2
        return chances


@pytest.mark.parametrize(
    ("discount", "policy", "costs", "tolerance"),
    [
        (0.9, None, [0.4141, 0.4492, 0.6370, 0.6864], 0.003),
        (0.99, None, [4.592, 5.005, 5.173, 5.473], 0.003),
        (0.9, rule(), [0.4436, 0.4586, 0.6476, 0.7058], 0.007),
        (0.99, rule(), [4.818, 5.024, 5.193, 5.592], 0.007),
    ],
)
def test_values_are_those_of_an_independent_implementation(discount, policy, costs, tolerance):
    found = solvers.values(Scenario(), discount, policy=policy)
    assert -found.v(GAINS, ERRORS) == pytest.approx(costs, rel=tolerance)
    assert 0 < found.error < 0.005 * costs[-1] and not found.warnings


def test_action_values_are_those_of_an_independent_implementation():
    best = solvers.values(Scenario(), 0.9)
    q = best.q(GAINS, ERRORS)
    assert q.shape == (4, 1, 16)
    assert -q[:, 0, 0] == pytest.approx([0.4141, 0.4492, 0.7733, 3.318], rel=0.003)
    assert -q[:, 0, 14] == pytest.approx([0.5933, 0.6403, 0.6403, 0.6905], rel=0.003)
    assert best.policy(GAINS, ERRORS).tolist() == (2 * q.argmax(axis=-1)).tolist()


@pytest.mark.parametrize(
    ("policy", "cost"),
    [
        (rule(), 1.144),
        (offline.exploring(rule(), 0.1), 2.098),
        (rule(level=0.15), 1.368),
        (rule(bits=20), 1.489),
    ],
)
def test_the_value_from_a_reset(policy, cost):
    assert solvers.values(Scenario(), 0.95, policy=policy).start == pytest.approx(-cost, rel=0.004)


def rolled_out(found, state, first, episodes):
    """The mean return from ``state`` and its standard error. Link 0 begins with ``first``."""
    scenario, links = found.scenario, found.scenario.links
    envs = gym.make_vec(num_envs=episodes, **env_arguments(scenario, found.traffic))
    seen = envs.reset(seed=3, options={"state": state})[0].astype(float)
    chances, rng = chances_of(found.policy, scenario, bool(found.traffic)), np.random.default_rng(0)
    returns = np.zeros(episodes)
    for slot in range(int(np.log(2e-4) / np.log(found.discount))):
        queue = {"queue": seen[:, 2 * links :].astype(int)}
        actions = draw(chances(seen[:, 0 : 2 * links : 2], seen[:, 1 : 2 * links : 2], queue), rng)
        if slot == 0 and first is not None:
            actions[:, 0] = first
        seen, rewards, *_ = envs.step(actions if links > 1 else actions[:, 0])
        returns += found.discount**slot * rewards
    return returns.mean(), returns.std() / np.sqrt(episodes)


@pytest.mark.parametrize(
    ("scenario", "policy", "traffic"),
    [
        (Scenario(), None, None),
        (Scenario(), Soft(), None),
        (Scenario(antennas=2, doppler=0.03, quantizer="rvq"), rule(8, 0.1), None),
        (Scenario(loss=0.3, overhead_bits=8), rule(), None),
        (Scenario(distances=(1, 1.5)), rule(), None),
        (Scenario(fading="block"), rule(12, 2), None),
        (Scenario(slot_bits=20), rule(16, 0.1), None),
        (Scenario(), busy, SHORT_QUEUE),
        (Scenario(), None, SHORT_QUEUE),
        (Scenario(), None, Traffic()),
        (Scenario(loss=0.2, distances=(1.2,)), offline.exploring(busy, 0.1), Traffic()),
        (Scenario(distances=(1, 2, 0.8), doppler=0.002), None, None),
        (Scenario(antennas=8, doppler=0.05, bit_price=0.03), None, None),
        (Scenario(coding="differential"), None, None),
        (Scenario(coding="differential"), rule(10), None),
    ],
)
@pytest.mark.slow
def test_values_agree_with_rollouts_from_a_chosen_state(scenario, policy, traffic):
    found = solvers.values(scenario, 0.85, policy=policy, traffic=traffic)
    for gain, error, first in (4, 0.005, None), (2.5, 0.2, 0), (6, 0.05, 6):
        state = {"gain": gain, "error": error} | ({"queue": 3} if traffic else {})
        arguments = [np.full((1, scenario.links), each) for each in state.values()]
        true = found.v(*arguments)[0] if first is None else found.q(*arguments)[0, 0, first]
        mean, noise = rolled_out(found, state, first, 32_000 if traffic else 4000)
        assert mean == pytest.approx(true, abs=4 * noise + found.error)
        assert noise < 0.012 * abs(true)


@pytest.mark.parametrize("policy", [None, rule(level=0.1)])
def test_under_noisy_pilots_the_value_from_a_reset_is_the_envs(policy):
    found = solvers.values(Scenario(pilot_snr_db=15), 0.8, policy=policy)
    returns = offline.collect(found.policy, found.scenario, 10_000, 40).returns(0.8)
    assert returns.mean() == pytest.approx(found.start, abs=4 * returns.std() / 100)


@pytest.mark.parametrize("traffic", [None, pytest.param(SHORT_QUEUE, marks=pytest.mark.slow)])
def test_near_a_discount_of_one_the_best_value_gives_the_optimums_cost(traffic):
    best = solvers.queue_optimum(Scenario(), traffic) if traffic else solvers.optimum(Scenario())
    state = (GAINS, ERRORS, 2) if traffic else (GAINS, ERRORS)
    misses = [
        np.abs(
            (1 - gamma) * solvers.values(Scenario(), gamma, traffic=traffic).v(*state) + best.cost
        )
        for gamma in (0.99, 0.999, 0.9999)
    ]
    assert misses[0].max() > misses[1].max() > misses[2].max()
    assert misses[2].max() < 0.01 * best.cost
    start = solvers.values(Scenario(), 0.9999, traffic=traffic).start
    assert -1e-4 * start == pytest.approx(best.cost, rel=0.003)


def test_without_a_future_a_value_is_the_mean_reward():
    q = solvers.values(Scenario(), 0).q(GAINS, ERRORS)[:, 0]
    assert q[:, 0] == pytest.approx(-(GAINS * ERRORS).ravel())
    # The sphere cap's mean error for 12 bits and 4 antennas is 3/4 · 2^(−12/3).
    assert q[:, 6] == pytest.approx(-GAINS.ravel() * 0.75 / 16 - 0.12, rel=1e-3)


def test_a_report_that_is_larger_than_the_cap_is_worth_as_much_as_silence():
    q = solvers.values(Scenario(slot_bits=20), 0.5, policy=rule(16, 0.1)).q(GAINS, ERRORS)[:, 0]
    assert (q[:, 11:] == q[:, :1]).all() and (q[:, 10] != q[:, 0]).all()


def test_silence_has_its_closed_form():
    found = solvers.values(Scenario(), 0.95, policy=lambda g, delta: 0)
    assert found.start == pytest.approx(-3 / 0.05, rel=1e-3)
    assert solvers.values(Scenario(bits=(0,)), 0.95).start == pytest.approx(-60, rel=1e-3)


@given(st.floats(0.05, 25), st.floats(0, 1), st.floats(0.05, 25), st.floats(0, 1))
def test_links_add_and_no_action_beats_the_best(gain, error, other_gain, other_error):
    both = solvers.values(Scenario(distances=(1, 2)), 0.9)
    near, far = (solvers.values(Scenario(distances=(each,)), 0.9) for each in (1, 2))
    state = [[gain, other_gain]], [[error, other_error]]
    alone = near.v([[gain]], [[error]]) + far.v([[other_gain]], [[other_error]])
    assert both.v(*state) == pytest.approx(alone) and alone < 0
    assert both.q(*state).max(axis=-1) == pytest.approx(np.full((1, 2), alone))


def test_no_rule_beats_the_best_policy():
    gains, errors = (
        np.random.default_rng(0).uniform([0.3, 0], [12, 0.2], (500, 1, 2)).T[:, 0, :, None]
    )
    best, own = (solvers.values(Scenario(), 0.9, policy=each) for each in (None, rule()))
    assert (own.v(gains, errors) <= best.v(gains, errors) + best.error + own.error).all()


def test_a_trained_agent_has_values_near_the_best():
    own = solvers.values(Scenario(), 0.99, policy=fb_gym.load_policy("pretrained:dqn"))
    assert 1 < own.start / solvers.values(Scenario(), 0.99).start < 1.01


def test_values_that_have_not_settled_say_so(monkeypatch, warns):
    monkeypatch.setattr(refinement.of_link, "NODES", (8, 10, 12))
    with warns("coarse-values"):
        coarse = solvers.values(Scenario(), 0.9, policy=rule())
    costs = [0.4436, 0.4586, 0.6476, 0.7058]
    assert -coarse.v(GAINS, ERRORS) == pytest.approx(costs, abs=coarse.error)


def test_a_gain_beyond_the_grid_has_a_warning(warns):
    with warns("coarse-values", 500):
        solvers.values(Scenario(), 0.9).v([[500]], [[0.1]])


@pytest.mark.parametrize("discount", [-0.1, 1, 0.99991, np.nan, "0.9", None])
def test_a_discount_outside_the_range_is_refused(discount):
    with pytest.raises(ValueError, match=r"discount.*0\.9999"):
        solvers.values(Scenario(), discount)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"delay": 2}, "delay=2"),
        ({"fading": "clarke"}, "clarke"),
        ({"subbands": 2}, "subbands=2"),
        ({"distances": (1, 1), "slot_bits": 30}, "slot_bits"),
    ],
)
def test_where_the_observation_is_not_the_state_there_are_no_values(settings, cause):
    with pytest.raises(ValueError, match=cause):
        solvers.values(Scenario(**settings), 0.9)


class Scaled(Soft):
    def __init__(self, factor):
        self.factor = factor

    def probabilities(self, g, delta):
        return self.factor * super().probabilities(g, delta)


def test_a_policy_that_its_state_does_not_settle_is_refused():
    rng, two = np.random.default_rng(0), Scenario(distances=(1, 1))
    refused = [
        (Scenario(), solvers.periodic(Scenario()).policy, "remembers"),
        (Scenario(), lambda g, delta: 28 * (rng.random(g.shape) < 0.1), "probabilities"),
        (two, lambda g, delta: 28 * (g * delta >= (g * delta).max(1, keepdims=True)), "others"),
        (Scenario(), Scaled(0.9), r"sum to 1.*0\.9"),
        (Scenario(), Scaled(np.nan), "sum to 1"),
        (Scenario(bits=(0, 8)), Soft(), "shape"),
        (Scenario(), rule(bits=27), "27"),
    ]
    for scenario, policy, cause in refused:
        with pytest.raises(ValueError, match=cause):
            solvers.values(scenario, 0.9, policy=policy)


def test_a_queue_is_asked_for_exactly_where_there_is_one():
    with pytest.raises(ValueError, match="queue"):
        solvers.values(Scenario(), 0.9).v(GAINS, ERRORS, 1)
    queued = solvers.values(Scenario(), 0.5, policy=busy, traffic=Traffic(buffer=2, burst=1))
    for queue in None, 3, 0.5, [1, 1]:
        with pytest.raises(ValueError, match="queue"):
            queued.v(GAINS, ERRORS, queue)


def test_a_random_policy_is_scored_at_its_own_long_run_value():
    cost = -1e-4 * solvers.values(Scenario(), 0.9999, policy=Soft()).start
    assert fb_gym.evaluate(Soft(), Scenario(), channels=256).cost == pytest.approx(cost, rel=0.02)
    scored = fb_gym.evaluate_agent(Soft(), "FeedbackControl-v0", effort=0.3)
    assert scored.cost == pytest.approx(cost, rel=0.02)
