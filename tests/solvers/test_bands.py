"""One decision for the whole band."""

import pytest

from fb_gym import Scenario, evaluate, models, solvers
from fb_gym.solvers.budgets import brief_slots


@pytest.mark.parametrize(("subbands", "expected"), [(1, 0.0508), (4, 0.0567), (16, 0.0585)])
def test_a_band_takes_most_of_the_point_out_of_timing(subbands, expected):
    scenario = Scenario(subbands=subbands)

    def rule(g, delta):
        return 28 * subbands * (g * delta > 0.06 * subbands)

    result = evaluate(rule, scenario, channels=512 // subbands, slots=1000)
    assert result.cost / subbands == pytest.approx(expected, rel=0.01)
    assert (result.gap is None) == (subbands > 1)
    assert solvers.periodic(scenario).cost / subbands == pytest.approx(0.0592, rel=0.01)
    assert solvers.never(scenario).cost == 3 * subbands


@pytest.mark.parametrize("solver", [solvers.threshold, solvers.fitted, solvers.policy_iteration])
def test_each_controller_is_fitted_with_the_band_in_place(solver):
    assert solver(Scenario(subbands=4)).cost / 4 == pytest.approx(0.0567, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"quantizer": models.TypeI(n1=2, n2=1), "bit_price": 0.1},
        {"quantizer": models.EnhancedTypeII(n1=2, n2=1)},
        {"quantizer": "802.11", "overhead_bits": 1100, "bit_price": 0.001},
    ],
    ids=["type-i", "enhanced-type-ii", "802.11"],
)
def test_a_codebooks_own_sizes_are_fitted_on_a_recording(paths, settings):
    h = paths(200, 16, fading="rician(k_db=3, correlation=0.7)", doppler=0.03)
    scenario = Scenario(trace=h, subbands=4, **settings)
    least, periodic = solvers.hindsight(scenario).cost, solvers.periodic(scenario).cost
    for solver in solvers.threshold, solvers.fitted:
        assert least < solver(scenario).cost < 1.1 * periodic


@pytest.mark.parametrize(
    "solver", [solvers.optimum, solvers.water_filling, solvers.knapsack, solvers.lower_bound]
)
def test_what_rests_on_one_vector_is_refused(solver):
    with pytest.raises(ValueError, match="subband"):
        solver(Scenario(fading="block", subbands=2, slot_bits=60))


@pytest.mark.tolerates("frame-width")
def test_a_slow_codebook_plays_fewer_slots_and_its_figures_stay_right():
    link = Scenario(antennas=2, subbands=2, quantizer=models.Wifi(grouping=4), doppler=0.03)
    assert (brief_slots(link), brief_slots(Scenario(subbands=2))) == (400, None)
    solution = solvers.periodic(link, periods=[8])
    full = evaluate(solution.policy, link, channels=64)
    assert solution.cost == pytest.approx(full.cost, rel=0.02)
