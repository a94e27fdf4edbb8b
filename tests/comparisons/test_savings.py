import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym.comparisons.savings import Saving

COSTS = st.lists(st.floats(1e-6, 1e3), min_size=8, max_size=8).map(np.array)


@given(COSTS, COSTS, st.booleans(), st.integers(1, 9))
def test_an_interval_holds_its_saving_and_never_passes_all_of_the_cost(own, other, paired, rivals):
    saving = Saving.between(own, other, paired).as_best_of(rivals)
    low, high = saving.interval
    assert saving.share == pytest.approx(1 - own.mean() / other.mean())
    assert low - 1e-9 * abs(low) - 1e-12 <= saving.share <= high + 1e-9 * abs(high) + 1e-12
    assert high <= 1


def test_a_gain_that_drifts_under_both_costs_does_not_widen_the_interval():
    periodic = np.geomspace(0.1, 5, 8)
    assert Saving.between(0.05 * periodic, periodic).interval == pytest.approx((0.95, 0.95))


def test_the_interval_covers_the_true_ratio_in_95_cases_of_100():
    random = np.random.default_rng(0)
    periodic = random.gamma(10, size=(1000, 8))
    costs = 0.4 * periodic * random.gamma(50, 1 / 50, periodic.shape)
    ends = np.array([Saving.between(*pair).interval for pair in zip(costs, periodic, strict=True)])
    assert np.mean((ends[:, 0] < 0.6) & (ends[:, 1] > 0.6)) == pytest.approx(0.95, abs=0.02)


def test_picking_the_best_widens_the_interval_and_a_lopsided_one_shows_both_ends():
    # Student's t with 7 degrees of freedom: 2.841 at 1.25%, and 2.365 at 2.5%.
    assert Saving(0.2, 0.05, 8).as_best_of(2).spread == pytest.approx(0.05 * 2.841 / 2.365, 1e-3)
    assert str(Saving(0.2, 0.05, 8)) == "20.0% ±4.0"
    assert str(Saving(0.9, np.log(2), 8)) == "90.0% (80.0 to 95.0)"
