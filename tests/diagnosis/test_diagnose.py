"""The parts of a gap, the cost of a discount, and how a diagnosis shows itself."""

import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fb_gym import Actor, Scenario, Traffic, diagnose, evaluate_agent, offline, solvers

ID = "FeedbackControl-v0"
BRIEF = {"effort": 0.2}


def rule(bits=28, level=0.06):
    return lambda g, delta: bits * (g * delta > level)


def every(period, action=14):
    """Reports periodically. Its receivers are out of step."""
    return Actor(lambda seen, age, rng: (action * (age % period == 0), age + 1), np.arange)


def parts(why):
    return why.late, why.early, why.size


@pytest.mark.parametrize(
    ("bits", "level", "percents", "cause"),
    [
        (28, 0.06, (0.06, 0.03, 0.98), "size"),
        (28, 0.15, (42.4, 0, 0.4), "late"),
        (28, 0.03, (0, 23.7, 2.0), "early"),
        (16, 0.1, (21.9, 0, 75.5), "size"),
    ],
)
def test_the_parts_are_those_of_an_independent_implementation(bits, level, percents, cause):
    why = diagnose(rule(bits, level), ID)
    assert 100 * np.array(parts(why)) == pytest.approx(percents, rel=0.015, abs=0.04)
    assert sum(parts(why)) == pytest.approx(why.gap, rel=1e-9)
    first = str(why).splitlines()[0]
    assert f"{why.gap:.1%}" in first
    assert [word for word in ("late", "early", "size") if word in first] == [cause]
    assert why.discount_gap is why.bias is why.spread is why.misranked is None


@settings(max_examples=8)
@given(st.sampled_from(range(0, 31, 2)), st.floats(0, 1), st.integers(0, 99))
def test_any_rules_parts_add_up_to_the_gap_of_its_score(bits, level, seed):
    options = {"seed": seed, "channels": 64, "slots": 100}
    why = diagnose(rule(bits, level), "FeedbackControl-block-v0", **options)
    assert why.evaluation == evaluate_agent(
        rule(bits, level), "FeedbackControl-block-v0", **options
    )
    assert min(parts(why)) >= 0 and sum(parts(why)) == pytest.approx(why.gap)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("MultiLink", {"distances": (1, 2)}),
        ("", {"delay": 2, "loss": 0.1, "overhead_bits": 4}),
        ("Contexts", {"contexts": [{"doppler": 0.01}, {"doppler": 0.02, "bit_price": 0.04}]}),
        ("Hidden", {"contexts": [{"doppler": 0.01}, {"doppler": 0.02}]}),
        ("Budget", {}),
        ("Queue", {"traffic": Traffic(buffer=6, burst=3)}),
    ],
)
def test_the_parts_add_up_on_every_task(name, options):
    why = diagnose(rule(16, 0.4), gym.make_vec(f"FeedbackControl{name}-v0", 128, **options), 0.9)
    assert sum(parts(why)) == pytest.approx(why.gap) and why.late > 0.1 and why.size > 0.01
    assert 0 <= why.discount_gap < 1
    assert len(why.picture().axes) >= 2


def test_the_optimum_has_nothing_to_answer_for():
    why = diagnose(solvers.optimum(Scenario()).policy, ID, **BRIEF)
    assert np.abs(parts(why)).max() < 1e-5 and "because" not in str(why)


@pytest.mark.slow
def test_the_parts_on_the_queue_are_those_that_the_true_values_give():
    best = solvers.queue_optimum(Scenario())

    def eager(g, delta, queue):
        return best.policy(g, delta, np.maximum(queue, 8))

    log = offline.collect(eager, Scenario(), 200, 1200, traffic=Traffic())
    met, actions = log.observations[:, 200:-1].reshape(-1, 3, 1), log.actions[:, 200:].ravel()
    q = solvers.values(Scenario(), 0.9999, traffic=Traffic()).q(*met.transpose(1, 0, 2))[:, 0]
    regret = q.max(axis=1) - q[np.arange(len(q)), actions]
    early = (q.max(axis=1) - q[:, 1:].max(axis=1)) * (actions > 0)
    expected = np.array([0, early.mean(), (regret - early).mean()]) / best.cost
    why = diagnose(eager, "FeedbackControlQueue-v0", **BRIEF)
    assert parts(why) == pytest.approx(expected, rel=0.05, abs=1e-3) and why.early > 0.1


def test_wrong_sizes_are_told_apart_from_needless_reports():
    needless = diagnose(rule(), "FeedbackControlQueue-v0", **BRIEF)
    small = diagnose(rule(16, 0.1), ID, **BRIEF)
    assert all(why.size == max(parts(why)) for why in (needless, small))
    assert "nothing" in needless.sentences()[0] and "nothing" not in small.sentences()[0]


def test_a_broken_budget_is_said_first():
    why = diagnose(rule(), "FeedbackControlBudget-v0", **BRIEF)
    assert not why.evaluation.feasible and "budget of 2" in why.sentences()[0]
    assert sum(parts(why)) == pytest.approx(why.gap)


def test_a_blind_agent_answers_only_for_what_the_best_schedule_avoids():
    best = solvers.periodic(Scenario())
    period = round(28 / best.rate)
    name = "FeedbackControlBlind-v0"
    assert np.abs(parts(diagnose(every(period), name))).max() < 0.01
    rare = diagnose(every(3 * period), name, **BRIEF)
    assert rare.late > rare.gap > 0.4 and sum(parts(rare)) == pytest.approx(rare.gap)


@pytest.mark.parametrize(
    ("doppler", "discount", "gap"),
    [
        (0.01, 0.5, 0.43),
        (0.01, 0.8, 0.079),
        (0.01, 0.9, 0.019),
        (0.01, 0.95, 0.005),
        (0.01, 0.99, 0.0002),
        (0.002, 0.9, 0.45),
        (0.002, 0.99, 0.005),
    ],
)
def test_what_a_discount_alone_costs(doppler, discount, gap):
    why = diagnose(rule(), gym.make_vec(ID, 64, doppler=doppler), discount, **BRIEF)
    assert why.discount_gap == pytest.approx(gap, rel=0.03, abs=5e-4 if gap > 1e-3 else 5e-5)
    assert "discount" not in why.sentences()[0] or why.discount_gap > why.gap / 2


@pytest.mark.slow
def test_a_discounts_simulated_cost_is_what_the_true_values_give():
    """On the card's ``credit``. Near a discount of 1, values are in proportion to mean costs."""
    scenario = Scenario(doppler=0.002)
    learnt = solvers.values(scenario, 0.95).policy
    own, best = (solvers.values(scenario, 0.9999, policy=each).start for each in (learnt, None))
    why = diagnose(rule(), gym.make_vec(ID, 64, scenario=scenario), 0.95, **BRIEF)
    assert own / best - 1 == pytest.approx(0.123, abs=0.002)
    assert why.discount_gap == pytest.approx(own / best - 1, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 3])
def test_a_perfect_learner_is_told_that_its_discount_is_the_cause(delay):
    # Under a delay, the best policy is the ideal link's at a higher price.
    kept = 0.99901328 ** (2 * delay) * 0.8**delay
    learnt = solvers.values(Scenario(bit_price=0.01 / kept), 0.8).policy
    why = diagnose(learnt, gym.make_vec(ID, 256, delay=delay), 0.8)
    assert why.gap == pytest.approx(why.discount_gap, rel=0.04)
    assert "discount of 0.8" in why.sentences()[0]


def test_a_discount_is_not_blamed_for_a_fault_of_another_kind():
    why = diagnose(rule(level=0.03), ID, 0.5, **BRIEF)
    assert why.discount_gap > why.gap and "discount" not in why.sentences()[0]


def test_the_picture_has_the_agents_threshold_and_sizes_over_the_optimums():
    why = diagnose(rule(20, 0.15), ID, **BRIEF)
    when, how_much = why.picture().axes
    (gains, thresholds), own = (line.get_data() for line in when.lines)
    assert np.nanmedian(own[0] * own[1]) == pytest.approx(0.15, rel=0.01)
    best, at = solvers.optimum(Scenario()).policy, (gains[:, None], thresholds[:, None])
    assert not best(at[0], 0.98 * at[1]).any()
    assert how_much.lines[0].get_ydata().tolist() == best(*at).ravel().tolist()
    assert np.nanmedian(how_much.lines[1].get_ydata()) == 20


def test_it_shows_itself_in_a_notebook_and_as_json():
    why = diagnose(lambda g, delta: 0, ID, 0.9, **BRIEF)
    page = why._repr_html_()
    assert f"{why.gap:.1%}" in page and "data:image/png" in page
    record = json.loads(json.dumps(why.record(), allow_nan=False))
    assert record["late"] == why.gap and record["sentences"] == str(why).splitlines()


@pytest.mark.parametrize(
    ("env", "options", "cause"),
    [
        (ID, {"discount": 1}, r"discount.*0\.9999"),
        (ID, {"discount": -0.5}, "discount"),
        (ID, {"critic": np.sum}, "discount"),
        (ID, {"critic": 3, "discount": 0.9}, "critic"),
        (ID, {"critic": np.sum, "discount": 0.9, "reward_scale": 0}, "reward_scale"),
        ("FeedbackControl-clarke-v0", {}, "clarke"),
        ("FeedbackControl-capped-v0", {}, "slot_bits"),
    ],
)
def test_what_cannot_be_diagnosed_is_refused_before_the_agent_plays(env, options, cause):
    with pytest.raises(ValueError, match=cause):
        diagnose(lambda seen: pytest.fail("it was played"), env, **options)
