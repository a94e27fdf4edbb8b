"""Which slots count: on a recording, with contexts, with a delay, and in runs that never settle."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym import Actor, Scenario, Traffic, evaluate, evaluate_agent, solvers
from fb_gym.simulation.layout import layout_of

pytestmark = pytest.mark.tolerates("skewed")


def act(seen):
    return 14 * (seen[..., 0] * seen[..., 1] > 0.08)


def always(g, delta):
    return np.full(g.shape, 30)


@pytest.mark.parametrize("task", ["Contexts", "Hidden"])
@pytest.mark.parametrize("envs", [None, 2, 64])
def test_each_context_on_a_recording_gets_its_own_cost(paths, task, envs):
    h, prices = paths(200, 2), (0.0025, 0.01, 0.04)
    settings = {"trace": h, "contexts": [{"bit_price": price} for price in prices]}
    name = f"FeedbackControl{task}-v0"
    env = gym.make_vec(name, envs, **settings) if envs else gym.make(name, **settings)
    result = evaluate_agent(act, env, effort=0.2)
    alone = evaluate(lambda g, delta: 28 * (g * delta > 0.08), Scenario(trace=h))
    costs = [alone.leakage + price * alone.rate for price in prices]
    assert [each.cost for each in result.contexts] == pytest.approx(costs, rel=0.03)
    assert result.cost == pytest.approx(np.mean(costs), rel=0.02)
    assert np.isfinite(result.cost_interval).all()


@pytest.mark.filterwarnings("ignore:trace")
@pytest.mark.parametrize("delay", [1, 4, 30])
def test_the_slots_before_the_first_report_arrives_are_not_scored(paths, delay):
    h = paths(200, 8, doppler=0.0001)
    now, late = (evaluate(always, Scenario(trace=h, delay=slots)) for slots in (0, delay))
    assert late.sgcs == pytest.approx(now.sgcs, abs=1e-4)
    assert (late.rate, late.burn_in, late.slots) == (pytest.approx(30), delay, 200 - delay)
    env = gym.make_vec("FeedbackControl-v0", 8, trace=h, delay=delay)
    in_env = evaluate_agent(lambda seen: np.full(len(seen), 15), env, effort=0.1)
    assert in_env.sgcs == pytest.approx(now.sgcs, abs=1e-4)


@pytest.mark.filterwarnings("ignore:trace")
def test_the_first_report_is_paid_for_though_its_slot_is_not_scored(paths):
    once = Actor(lambda seen, sent, rng: (np.full(len(seen), 0 if sent else 15), True))
    result = evaluate(once, Scenario(trace=paths(100, 4, doppler=0.0001), delay=4))
    assert result.rate == pytest.approx(30 / 96)
    assert result.cost == pytest.approx(result.leakage + 0.01 * result.rate)


def test_a_model_is_not_scored_before_then_either():
    result = evaluate(always, Scenario(doppler=0, delay=6), channels=16, slots=20, burn_in=0)
    assert (result.burn_in, result.sgcs) == (6, pytest.approx(1, abs=0.002))


def test_a_delay_that_leaves_nothing_to_score_is_refused(paths):
    with pytest.raises(ValueError, match="delay must be at most 32"):
        evaluate(always, Scenario(trace=paths(40, 2), delay=35))


@given(st.integers(1, 9), st.integers(1, 4), st.integers(0, 5), st.integers(0, 40))
def test_every_stream_counts_alike_in_every_context(paths, batch, contexts, delay, least):
    scenario = Scenario(trace=paths(60, 3), delay=delay)
    layout = layout_of(scenario, [scenario] * contexts)
    runs = layout.in_rounds(batch, least, effort=0.01)
    windows = layout.windows(runs, runs.span)
    assert len(runs) % batch == 0
    assert runs.in_transit + sum(map(len, windows)) == 60
    context = np.arange(len(runs)) % contexts
    means = np.tile((10.0 * context + runs.first_streams)[:, None], (len(windows), 1, 1))
    units = layout.units(runs, means).reshape(-1, contexts)
    assert np.allclose(units, 10 * np.arange(contexts) + 1)


def test_a_queue_that_keeps_growing_is_warned_of(warns):
    env = gym.make_vec("FeedbackControlQueue-v0", 16, traffic=Traffic(buffer=10**6))
    with warns("unsettled"):
        evaluate_agent(lambda seen: np.zeros(len(seen), int), env, effort=0.1)


def test_an_agent_that_keeps_changing_is_warned_of(warns):
    def tiring(seen, slot, rng):
        return 14 * (seen[:, 0] * seen[:, 1] > 0.06 + slot / 2000), slot + 1

    with warns("unsettled"):
        evaluate(Actor(tiring, start=lambda n: 0), Scenario(), channels=64)


@pytest.mark.parametrize("period", [1, 7.5, 60, 400])
@pytest.mark.parametrize("slots", [None, 50, 300])
def test_a_schedules_cycle_is_not_taken_for_a_drift(period, slots):
    schedule = solvers.rules.schedules.Schedule(np.array([30]), np.array([period]))
    result = evaluate(
        schedule, Scenario(), channels=128, slots=slots and max(slots, 4 * int(period))
    )
    assert "unsettled" not in [each.code for each in result.warnings]
