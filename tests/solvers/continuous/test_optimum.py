import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers
from fb_gym.solvers.continuous import bellman, power_chains, refinement

# From an independent implementation: settings, cost, leakage, bits per slot.
REFERENCE = [
    ({}, 0.05019, 0.0260, 2.42),
    ({"bit_price": 0.002}, 0.02279, 0.0115, 5.66),
    ({"doppler": 0.05, "bit_price": 0.02}, 0.2520, 0.1180, 6.70),
    ({"doppler": 0.002}, 0.01239, 0.0073, 0.516),
    ({"quantizer": "rvq"}, 0.05087, 0.0264, 2.45),
    ({"antennas": 2}, 0.01333, 0.0069, 0.642),
    ({"fading": "block", "bit_price": 0.1}, 1.2029, 0.4516, 7.513),
]


@pytest.mark.parametrize(("settings", "cost", "leakage", "rate"), REFERENCE)
def test_it_matches_the_reference_values(settings, cost, leakage, rate):
    best = solvers.optimum(Scenario(**settings))
    assert best.cost == pytest.approx(cost, rel=1e-3)
    assert best.leakage == pytest.approx(leakage, rel=0.01)
    assert best.rate == pytest.approx(rate, rel=3e-3)
    assert 0 < best.error < 1e-3 * cost


DIFFERENTIAL = {"coding": "differential"}
IMPERFECT = {"delay": 2, "loss": 0.1, "overhead_bits": 8, "pilot_snr_db": 25}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        (DIFFERENTIAL, 0.03622),
        (DIFFERENTIAL | {"doppler": 0.002}, 0.00762),
        (DIFFERENTIAL | {"doppler": 0.05, "bit_price": 0.02}, 0.2121),
        (DIFFERENTIAL | {"antennas": 2}, 0.01221),
        (DIFFERENTIAL | {"overhead_bits": 16}, 0.0546),
        (DIFFERENTIAL | IMPERFECT, 0.0663),
        ({"overhead_bits": 16}, 0.0628),
        ({"loss": 0.2}, 0.0562),
        ({"delay": 4}, 0.0736),
        ({"pilot_snr_db": 20}, 0.0608),
        (IMPERFECT, 0.0768),
    ],
)
def test_it_matches_the_reference_values_beyond_the_paper(settings, cost):
    assert solvers.optimum(Scenario(**settings)).cost == pytest.approx(cost, rel=1.5e-3)


def test_regret_is_the_excess_cost_under_a_coding_on_an_imperfect_link():
    scenario = Scenario(**DIFFERENTIAL, delay=9, loss=0.4, pilot_snr_db=5, doppler=0.03)
    result = evaluate(lambda g, d: 22 * (d > 0.03), scenario, channels=256, slots=600)
    assert result.gap > 0.04
    assert result.cost - result.regret == pytest.approx(solvers.optimum(scenario).cost, rel=0.006)


@pytest.mark.slow
def test_a_budget_counts_the_overhead_and_the_lost_reports():
    scenario = Scenario(**DIFFERENTIAL, **IMPERFECT, doppler=0.03, distances=(1, 1.5))
    best = solvers.optimum(scenario, budget=9)
    assert evaluate(best.policy, scenario, channels=128).rate == pytest.approx(9, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        DIFFERENTIAL | IMPERFECT,
        DIFFERENTIAL | {"antennas": 12, "doppler": 0.02},
        DIFFERENTIAL | {"fading": "block", "bit_price": 0.05, "pilot_snr_db": 5},
        {},
        {"doppler": 0.001, "antennas": 2},
        {"antennas": 64, "bits": range(0, 1025, 64)},
        {"antennas": 8, "quantizer": "rvq", "doppler": 0.03},
        {"doppler": 0.4, "bit_price": 0.2},
        {"distances": (1, 3)},
    ],
)
def test_simulating_its_policy_confirms_its_figures(settings):
    scenario = Scenario(**settings)
    best = solvers.optimum(scenario)
    result = evaluate(best.policy, scenario, channels=400)
    for name in ("cost", "leakage", "rate"):
        low, high = getattr(result, f"{name}_interval")
        assert getattr(best, name) == pytest.approx(getattr(result, name), abs=high - low)
    assert result.gap < 1e-5


@pytest.mark.slow
def test_its_policy_spends_its_rate_when_feedback_is_coarse():
    # Here the rate is most sensitive to where exactly the threshold lies.
    scenario = Scenario(antennas=32)
    best = solvers.optimum(scenario)
    assert evaluate(best.policy, scenario, channels=2048).rate == pytest.approx(best.rate, rel=0.01)


def test_the_error_estimate_covers_the_true_error():
    scenario = Scenario(fading="block", bit_price=0.2, antennas=3)
    best = solvers.optimum(scenario)
    assert abs(best.cost - solvers.water_filling(scenario).cost) <= 2 * best.error


@pytest.mark.slow
def test_it_holds_for_many_antennas_with_long_waits():
    scenario = Scenario(antennas=32, doppler=0.001, bit_price=80)
    assert 13 < solvers.optimum(scenario).cost < solvers.periodic(scenario).cost


def test_it_holds_at_the_slowest_fading_that_it_takes():
    scenario = Scenario(doppler=1e-4)
    best = solvers.optimum(scenario)
    assert best.error < 1e-3 * best.cost
    assert best.cost == pytest.approx(0.002252, rel=1e-3)  # from 162 nodes, with fewer gains
    assert best.cost < solvers.periodic(scenario).cost


@pytest.mark.parametrize("settings", [{"bits": (0,)}, {"bit_price": 1e20}])
def test_when_feedback_is_impossible_or_too_dear_it_never_sends(settings):
    best = solvers.optimum(Scenario(**settings))
    assert (best.cost, best.rate) == (pytest.approx(3, rel=1e-5), 0)
    assert not best.policy(np.array([[30.0]]), np.array([[1.0]])).any()


def test_a_cap_on_one_link_only_removes_sizes():
    capped = solvers.optimum(Scenario(slot_bits=11))
    assert capped.cost == solvers.optimum(Scenario(bits=range(0, 11, 2))).cost


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"fading": "clarke"}, "not Markov.*policy_iteration"),
        ({"doppler": 0}, "no optimum exists.*policy_iteration"),
        ({"doppler": 1e-9}, "at least 0.0001"),
        ({"distances": (1, 1), "slot_bits": 30}, "knapsack.*lower_bound"),
    ],
)
def test_where_there_is_no_optimum_it_names_what_to_use(settings, advice):
    with pytest.raises(ValueError, match=advice):
        solvers.optimum(Scenario(**settings))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"antennas": 6, "doppler": 0.002}])
def test_the_price_that_meets_a_budget_settles_the_same_optimum(settings):
    found = solvers.optimum(Scenario(**settings), budget=1.5)
    again = solvers.optimum(Scenario(**settings, bit_price=found.bit_price))
    assert again.cost == pytest.approx(found.cost, rel=1e-6)
    assert again.rate == pytest.approx(found.rate, rel=1e-4)


def test_an_unconverged_answer_is_not_returned(monkeypatch, command):
    monkeypatch.setattr(bellman, "_MAX_IMPROVEMENTS", 1)
    with pytest.raises(RuntimeError, match="did not converge"):
        refinement.solve_link(Scenario(bit_price=0.0123))
    assert "use a larger doppler" in command("solve --bit-price 0.0123", status=2)[1]


def test_a_cost_that_has_not_settled_carries_a_warning(monkeypatch, warns):
    monkeypatch.setattr(refinement.solve_link.__wrapped__, "__defaults__", ((8, 12), None, 1.0))
    with warns("coarse-optimum"):
        solvers.optimum(Scenario(bit_price=0.01234))
    with warns("coarse-optimum"):
        solvers.lower_bound(Scenario(bit_price=0.01234, distances=(1, 1), slot_bits=30))


@pytest.mark.parametrize("innovation", [1e-5, 1e-2, 0.3])
def test_the_power_chain_keeps_mean_and_variance_however_slow(innovation):
    nodes = np.linspace(0, 6, 80) ** 2
    matrix = power_chains.transition(nodes, 3, innovation)
    mean = (1 - innovation) * nodes + 3 * innovation
    variance = 2 * innovation * (1 - innovation) * nodes + 3 * innovation**2
    inner = slice(5, 45)
    assert matrix.min() >= 0
    assert np.allclose((matrix @ nodes)[inner], mean[inner], rtol=1e-6)
    assert np.allclose((matrix @ nodes**2 - mean**2)[inner], variance[inner], rtol=1e-2)
