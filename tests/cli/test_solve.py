import numpy as np
import pytest

from fb_gym import Scenario, load_policy, solvers
from fb_gym.solvers import best


@pytest.mark.slow
def test_the_default_is_the_best_policy_where_policy_iteration_does_not_apply(command, monkeypatch):
    rules = {"never": solvers.never, "every-slot": solvers.every_slot}
    monkeypatch.setattr(best, "contenders", lambda *_: rules)
    flags = "solve --json --overwrite --doppler 0.05 --antennas 2 --bits 0 8"
    assert command(flags)[0]["method"] == "policy-iteration"
    assert command(f"{flags} --coding differential")[0]["method"] == "optimum"
    assert command(f"{flags} --coding differential --fading clarke")[0]["method"] == "every-slot"


@pytest.mark.filterwarnings("always::UserWarning")
def test_it_warns_where_policy_iteration_loses_to_periodic_feedback(command, paths):
    """Two error cells are too few to tell when a report is due."""
    np.save("h.npy", paths(400, 8))
    line = "solve --trace h.npy --json --overwrite"
    assert command(line)[0]["warnings"] == []
    record, errors = command(f"{line} --errors 2")
    periodic = command(f"{line} --method periodic")[0]["simulated"]["cost"]
    saving = 1 - periodic / record["simulated"]["cost"]
    assert record["warning_codes"] == ["behind-periodic"]
    assert f"{saving:.1%}" in record["warnings"][0]
    assert "--method best" in errors


@pytest.mark.filterwarnings("always::UserWarning")
def test_it_warns_of_a_budget_that_the_later_part_of_a_trace_breaks(command, paths):
    np.save("h.npy", np.concatenate([paths(300, 8), paths(300, 8, doppler=0.03)]))
    record, _ = command("solve --trace h.npy --method threshold --budget 2 --json")
    assert record["simulated"]["rate"] > 4
    assert "overspent" in record["warning_codes"]


@pytest.mark.slow
def test_a_tuned_knapsack_is_shown_with_its_bound_and_loads_as_it_decided(command):
    out, _ = command(
        "solve --method best --distances 1 1 --slot-bits 12 --bits 0 6 12 --doppler 0.1"
    )
    assert "knapsack" in out and "cap kept on average" in out
    scenario = Scenario(distances=(1, 1), slot_bits=12, bits=(0, 6, 12), doppler=0.1)
    states = np.full((50, 2), 4.0), np.random.default_rng(0).random((50, 2)) ** 3
    decided = solvers.yardsticks.yardstick(scenario).policy(*states)
    assert np.array_equal(load_policy("results/solve")(*states), decided)


@pytest.mark.filterwarnings("always::UserWarning")
def test_it_gives_an_engineers_units_and_warns_of_small_sizes(command):
    line = "solve --method periodic --nr-periods --antennas 8 --slot-ms 0.5 --overwrite"
    record, errors = command(f"{line} --json")
    assert record["simulated"]["reports_per_second"] == pytest.approx(2000 / 8, rel=0.01)
    assert record["simulated"]["kbit_per_second"] == pytest.approx(2 * record["rate"], rel=0.01)
    assert record["warning_codes"][0] == "small-sizes"
    assert record["warnings"][0] in errors
    assert "250 reports/s, 7.5 kbit/s" in command(line)[0]


def test_nr_periods_are_for_periodic_feedback(command):
    assert "for --method periodic" in command("solve --nr-periods", status=2)[1]
