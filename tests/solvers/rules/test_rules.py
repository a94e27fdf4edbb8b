import itertools

import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.solvers.rules.equal_leakage import periodic_rate_for
from fb_gym.solvers.rules.grid_search import search_around
from fb_gym.solvers.rules.thresholds import tuned_threshold


@pytest.mark.parametrize("fading", ["gauss-markov", "clarke", "block"])
@pytest.mark.parametrize("rule", [solvers.never, solvers.every_slot, solvers.periodic])
def test_the_closed_forms_agree_with_simulation(rule, fading):
    scenario = Scenario(fading=fading, doppler=0.03, distances=(1, 2), quantizer="rvq")
    solution = rule(scenario)
    result = evaluate(solution.policy, scenario, channels=256, slots=400)
    low, high = result.cost_interval
    assert solution.cost == pytest.approx(result.cost, abs=high - low)
    assert solution.rates == pytest.approx(result.rates, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fading", "periodic", "threshold"),
    [("gauss-markov", 0.0602, 0.0510), ("clarke", 0.0941, 0.0899)],
)
def test_the_searches_do_as_well_as_the_reference_rules(fading, periodic, threshold):
    scenario = Scenario(fading=fading)
    assert solvers.periodic(scenario).cost <= periodic
    assert evaluate(solvers.threshold(scenario).policy, scenario).cost <= threshold


@pytest.mark.parametrize("loss", [0, 0.1])
def test_periodic_feedback_falls_silent_when_bits_are_too_dear(loss):
    assert solvers.periodic(Scenario(fading="block", bit_price=10, loss=loss)).rate == 0


def test_under_a_cap_periodic_links_take_turns():
    scenario = Scenario(distances=(1, 1, 1), slot_bits=30)
    alone = solvers.periodic(Scenario())
    assert solvers.periodic(scenario).cost == pytest.approx(3 * alone.cost, rel=0.02)


@pytest.mark.parametrize("start", [(1, 1.0), (64, 1e4), (8, 100.0)])
def test_a_search_moves_on_while_its_best_lies_at_an_edge(start):
    def axes_around(size, level):
        return np.unique(np.clip(size * np.array([0.5, 1, 2]), 1, 64)), level * np.array(
            [0.1, 1, 10]
        )

    def costs_of(size, level):
        return 1 + np.log(size / 8) ** 2 + np.log(level / 100) ** 2

    found = search_around(start, axes_around, costs_of, limits=((1, 64), (0, np.inf)))
    assert found == pytest.approx((8, 100))


def test_the_best_threshold_may_lie_below_the_first_grid():
    scenario = Scenario(fading="clarke", coding="predictive", delay=8, bits=(0, 16))
    assert tuned_threshold(scenario, seed=0, effort=0.25).level[0] < 0.0015


@pytest.mark.parametrize("loss", [0, 0.01])
def test_periodic_feedback_can_be_held_to_given_periods(loss):
    scenario = Scenario(doppler=0.015, loss=loss)
    free, held = solvers.periodic(scenario), solvers.periodic(scenario, periods=[20, 4, 40])
    assert (free.policy.period[0], held.policy.period[0]) == (pytest.approx(6.5, abs=1), 4)
    within = solvers.periodic(scenario, budget=2, periods=solvers.NR_PERIODS)
    assert within.policy.period[0] in solvers.NR_PERIODS
    assert 1.5 < within.rate <= 2.001 and within.rate + within.slack == pytest.approx(2, abs=0.011)


@pytest.mark.parametrize("periods", [[], [0], [2.5], "4", 4, itertools.count(1)])
def test_bad_periods_are_refused(periods):
    with pytest.raises(ValueError, match="periods must be"):
        solvers.periodic(Scenario(), periods=periods)


@pytest.mark.parametrize("distances", [(1,), (1, 1, 2)])
@pytest.mark.parametrize("loss", [0, 1e-9])
def test_the_rate_for_a_leakage_is_the_budget_that_gives_it(distances, loss):
    leakage = solvers.periodic(Scenario(distances=distances, doppler=0.02), budget=5).leakage
    scenario = Scenario(distances=distances, doppler=0.02, loss=loss)
    assert periodic_rate_for(scenario, leakage) == pytest.approx(5, rel=0.03)


def test_no_rate_reaches_too_low_a_leakage_and_silence_reaches_a_high_one():
    assert periodic_rate_for(Scenario(), 1e-4) is None
    assert periodic_rate_for(Scenario(), 0.006, periods=solvers.NR_PERIODS) is None
    assert periodic_rate_for(Scenario(), 3.5) == 0


@pytest.mark.filterwarnings("ignore:.*trace")
def test_never_on_a_part_of_an_uneven_trace_costs_what_playing_it_does(paths):
    h = paths(200, 100, fading="block", antennas=3)
    h[100:] *= 2
    later = Scenario(trace=h).split()[1]
    assert solvers.never(later).cost == pytest.approx(2 * 1.6, rel=0.02)
