from dataclasses import replace

import pytest

from fb_gym import SUITE, Scenario, solvers
from fb_gym.solvers.sizes import enough_bits, larger_size_saving, too_small


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"antennas": 6}, {"bits": (0, 8, 16)}, {"coding": "differential", "bits": (0, 6)}],
)
def test_the_saving_is_about_the_optimums(settings):
    scenario = Scenario(**settings)
    saving, bits = larger_size_saving(scenario)
    true = 1 - solvers.optimum(replace(scenario, bits=bits)).cost / solvers.optimum(scenario).cost
    assert saving == pytest.approx(true, abs=0.08)
    assert f"{saving:.0%}" in too_small(scenario)


def test_of_the_suite_only_the_large_array_is_warned_of():
    assert [name for name, scenario in SUITE.items() if too_small(scenario)] == ["rvq"]


@pytest.mark.parametrize("subbands", [1, 3])
def test_enough_bits_leave_nothing_to_gain_on_a_large_array(paths, subbands):
    scenario = Scenario(trace=paths(200, 6, antennas=32), subbands=subbands)
    bits = enough_bits(scenario)
    assert len(bits) == 16 and 200 * subbands < bits[-1] < 500 * subbands
    assert larger_size_saving(replace(scenario, bits=bits)).saving < 0.01


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"antennas": 16, "quantizer": "802.11"},
        {"antennas": 16, "slot_bits": 30},
        {"antennas": 16, "bit_price": 100},
        {"bits": (0,)},
    ],
)
def test_sizes_stay_where_larger_ones_are_useless_or_impossible(settings):
    scenario = Scenario(**settings)
    assert enough_bits(scenario) == scenario.bits


def test_a_budget_replaces_the_price():
    assert not too_small(Scenario(bit_price=0), budget=2)
    assert "leakage" in too_small(Scenario(), budget=25)
