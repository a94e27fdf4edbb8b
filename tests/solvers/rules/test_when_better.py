from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fb_gym import Scenario, evaluate, evaluate_agent, evaluate_throughput, models, solvers
from fb_gym.channel import draws
from fb_gym.evaluation.costs import score
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.simulation.codewords import WhenBetter
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.rules.sgcs_gain import PeriodicSgcs
from fb_gym.solvers.rules.thresholds import above_level, rules_by_sgcs
from fb_gym.solvers.rules.when_better import better_by_level

TYPE_I = models.TypeI(4, 1)


def nearest_beam(s, bits):
    """A user's codebook, which claims nothing: 2^bits evenly spread beams."""
    angles = np.outer(np.arange(2**bits) / 2**bits, np.arange(s.shape[1]))
    beams = np.exp(2j * np.pi * angles) / s.shape[1] ** 0.5
    return beams[abs(s @ beams.conj().T).argmax(axis=1)]


def by_hand(link, size, margin):
    """The SGCS and the rate of the rule, from a plain loop over the slots."""
    h = link.trace.channels.reshape(link.trace.shape[0], -1, link.subbands, link.antennas)
    s = h / np.linalg.norm(h, axis=-1, keepdims=True)
    new = quantizer_of(link).quantize(s.reshape(-1, *s.shape[2:]), size).reshape(s.shape)

    def sgcs(a, b):
        return (abs(np.vecdot(a, b)) ** 2).mean(axis=-1)

    held, sent = [new[0]], [np.ones(s.shape[1], bool)]
    for slot in range(1, len(s) - link.delay):
        sent.append(sgcs(s[slot], new[slot]) - sgcs(s[slot], held[-1]) > margin)
        held.append(np.where(sent[-1][:, None, None], new[slot], held[-1]))
    return sgcs(s[link.delay :], np.array(held)).mean(), size * np.mean(sent)


@pytest.mark.parametrize(
    ("reports", "margin"),
    [
        ({"quantizer": TYPE_I, "delay": 4}, 0.01),
        ({"quantizer": TYPE_I}, 0.04),
        ({"quantizer": models.EnhancedTypeII(4, 1, combinations=2), "delay": 4}, 0.02),
        ({"quantizer": "802.11", "delay": 1}, 0.03),
        ({"quantizer": nearest_beam, "bits": (0, 20)}, 0.01),
    ],
)
def test_the_rule_is_scored_as_a_plain_loop_scores_it(nr_trace, reports, margin):
    link = Scenario(trace=nr_trace(120, 3, 4), subbands=4, **reports)
    result = evaluate(WhenBetter(link.bits[-1], margin), link, channels=3)
    sgcs, rate = by_hand(link, link.bits[-1], margin)
    # A random start can be so good by luck that the first report is not sent.
    assert result.sgcs == pytest.approx(sgcs, abs=1e-3)
    assert result.rate == pytest.approx(rate, rel=0.03)


@settings(max_examples=8)
@given(margin=st.floats(0, 0.3), seed=st.integers(0, 99), loss=st.sampled_from([0, 0.3]))
def test_a_still_channel_is_reported_at_most_once(margin, seed, loss):
    link = Scenario(doppler=0, quantizer="802.11", loss=loss)
    samples = score(
        WhenBetter(18, margin),
        link,
        draws.generator(seed, draws.Purpose.EVALUATION),
        channels=8,
        slots=20,
        burn_in=30,
    ).samples
    assert samples.total("rate") == 0
    assert samples.total("sgcs") > 0.9 - margin


@pytest.fixture(scope="module")
def type_i(nr_trace):
    return Scenario(trace=nr_trace(300, 4, 4), subbands=4, quantizer=TYPE_I, delay=4)


def test_it_is_tuned_to_the_price_and_beats_the_rules_that_see_less(type_i):
    best = solvers.when_better(type_i)
    others = [replace(best.policy, margin=x) for x in np.geomspace(1e-4, 0.1, 7)]
    others += [solve(type_i).policy for solve in (solvers.threshold, solvers.periodic)]
    costs = [evaluate(policy, type_i, channels=4).cost for policy in others]
    assert best.cost < 1.001 * min(costs)
    assert best.cost < min(costs[-2:])


@pytest.mark.slow
@pytest.mark.parametrize("budget", [0, 0.4, 0.8, 12])
def test_it_keeps_a_budget_on_a_recording_and_tells_what_is_left(type_i, budget):
    best = solvers.when_better(type_i, budget)
    rate = evaluate(best.policy, type_i).rate
    assert rate <= 1.005 * budget
    assert rate + best.slack == pytest.approx(budget, rel=0.01)
    assert rate >= 0.95 * budget or evaluate(replace(best.policy, margin=0), type_i).rate == rate


@pytest.mark.slow
@pytest.mark.parametrize("budget", [4, 10, 25])
def test_under_a_budget_no_other_size_leaks_less(nr_trace, budget):
    link = Scenario(trace=nr_trace(300, 4, 8), subbands=8, quantizer=models.EnhancedTypeII(4, 1))
    each_alone = [solvers.when_better(replace(link, bits=(0, b)), budget) for b in link.bits[1:]]
    assert solvers.when_better(link, budget).leakage <= 1.02 * min(x.leakage for x in each_alone)


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        Scenario(quantizer=nearest_beam, bits=(0, 2, 3, 4), doppler=0.05, pilot_snr_db=20),
        Scenario(quantizer="802.11", bits=(0, 18), doppler=0.05, distances=(1, 1.5), loss=0.1),
        Scenario(quantizer="802.11", bits=(0, 18), doppler=0.05, distances=(1, 1), slot_bits=20),
    ],
)
def test_it_meets_a_budget_on_a_model(link):
    budget = link.bits[1] / 8
    result = evaluate(solvers.when_better(link, budget).policy, link)
    assert result.rate == pytest.approx(budget, rel=0.02)
    assert result.leakage < 0.9 * solvers.never(link).leakage


def test_a_network_plays_it_for_all_users_or_for_each():
    link, rule = Scenario(quantizer="802.11", doppler=0.05), WhenBetter(30, 0.05)
    shared, each = (
        evaluate_throughput(policy, link, users=2, networks=64, slots=100).throughput
        for policy in (rule, [rule, replace(rule)])
    )
    assert shared == pytest.approx(each)


def test_what_has_no_codeword_to_look_at_is_refused():
    rng = np.random.default_rng(0)

    def dithered(s, bits):
        return nearest_beam(s + 0.3 * rng.normal(size=s.shape), bits)

    random = [Scenario(quantizer=x, bits=(0, 4)) for x in ("sphere-cap", "rvq", dithered)]
    for link in *random, Scenario(coding="differential", bits=(0, 4)):
        with pytest.raises(ValueError, match="fixed codebook"):
            solvers.when_better(link)
        with pytest.raises(ValueError, match="fixed codebook"):
            evaluate(WhenBetter(4, 0.1), link)
    with pytest.raises(ValueError, match=r"fb_gym\.evaluate\(policy"):
        evaluate_agent(WhenBetter(18, 0.1), "FeedbackControl-wifi-v0")
    for rule, cause in (WhenBetter(17, 0.1), "17 bits"), (WhenBetter([18, 18], 0.1), "2 links"):
        with pytest.raises(ValueError, match=cause):
            evaluate(rule, Scenario(quantizer="802.11"))
    for margin in -0.1, np.nan, "wide":
        with pytest.raises(ValueError, match="margin must be"):
            WhenBetter(18, margin)


def gain_of(policy, link, periods=None):
    samples = score(policy, link, draws.generator(0, draws.Purpose.EVALUATION), channels=4).samples
    return PeriodicSgcs(link, 0, periods).gain(samples)


def test_the_gain_both_ways_is_that_over_every_allowed_period(type_i):
    size, periods = type_i.bits[1], (4, 5, 8, 10, 16, 20, 40)
    schedules = [Schedule(np.array([size]), np.array([period])) for period in periods[::-1]]
    played = [evaluate(each, type_i, channels=4) for each in schedules]
    rates, sgcs = [each.rate for each in played], [each.sgcs for each in played]
    gain = gain_of(WhenBetter(size, 0.03), type_i, periods)
    assert gain.periodic_rate == pytest.approx(np.interp(gain.sgcs, sgcs, rates), rel=0.02)
    assert gain.periodic_sgcs == pytest.approx(np.interp(gain.rate, rates, sgcs), abs=5e-4)
    assert gain.bits_saved > 0.3
    assert 0 < gain.sgcs_gain_interval[0] < gain.sgcs_gain < gain.sgcs_gain_interval[1]

    eager = gain_of(WhenBetter(size, 0), type_i, periods)
    assert eager.periodic_rate is None
    assert eager.periodic_limit == pytest.approx((rates[-1], sgcs[-1]))
    assert eager.bits_saved == pytest.approx(1 - eager.rate / rates[-1])


def test_periodic_feedback_gains_nothing_over_itself_on_a_model():
    link = Scenario(bits=(0, 20), doppler=0.02, distances=(1, 1))
    gain = gain_of(Schedule(np.array([20]), np.array([6])), link, periods=(3, 6, 12))
    assert (gain.bits_saved, gain.sgcs_gain) == pytest.approx((0, 0), abs=2e-3)


@pytest.mark.slow
def test_the_drawn_rules_span_the_rates_and_lie_above_periodic_feedback(type_i):
    unequal = Scenario(bits=(0, 16, 24), doppler=0.02, distances=(10, 20), bit_price=1e-6)
    cases = (better_by_level, type_i, [0.02, 2]), (above_level, unequal, [2e-6, 5e-5])
    for rule, link, prices in cases:
        rich, poor = (gain_of(x, link) for x in rules_by_sgcs(rule, link, np.array(prices), seed=0))
        assert rich.rate > 1.5 * poor.rate > 0
        assert rich.sgcs > poor.sgcs
        assert min(rich.bits_saved, poor.bits_saved) > 0.1
