import pytest

from fb_gym import Scenario, evaluate, solvers


@pytest.mark.parametrize("fading", ["gauss-markov", "clarke", "block"])
@pytest.mark.parametrize("rule", [solvers.never, solvers.every_slot, solvers.periodic])
def test_the_closed_forms_agree_with_simulation(rule, fading):
    scenario = Scenario(fading=fading, doppler=0.03, distances=(1, 2), quantizer="rvq")
    solution = rule(scenario)
    result = evaluate(solution.policy, scenario, channels=256, slots=400)
    low, high = result.cost_interval
    assert solution.cost == pytest.approx(result.cost, abs=high - low)
    assert solution.rates == pytest.approx(result.rates, rel=2e-3)


@pytest.mark.parametrize(
    ("fading", "periodic", "threshold"),
    [("gauss-markov", 0.0602, 0.0510), ("clarke", 0.0941, 0.0899)],
)
def test_the_searches_do_as_well_as_the_reference_rules(fading, periodic, threshold):
    scenario = Scenario(fading=fading)
    assert solvers.periodic(scenario).cost <= periodic
    assert evaluate(solvers.threshold(scenario).policy, scenario).cost <= threshold


def test_periodic_feedback_falls_silent_when_bits_are_too_dear():
    assert solvers.periodic(Scenario(fading="block", bit_price=10)).rate == 0


def test_under_a_cap_periodic_links_take_turns():
    scenario = Scenario(distances=(1, 1, 1), slot_bits=30)
    alone = solvers.periodic(Scenario())
    assert solvers.periodic(scenario).cost == pytest.approx(3 * alone.cost, rel=0.02)
