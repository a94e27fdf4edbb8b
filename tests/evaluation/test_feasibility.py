"""The verdict on a budget."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym import Actor, Scenario, compare, evaluate
from fb_gym.evaluation.feasibility import verdict


def bursty(seen, slot, rng):
    """30 bits every 25 slots, and every 4 for one stretch."""
    return np.full(len(seen), 15 * (slot % (4 if 100 <= slot < 150 else 25) == 0)), slot + 1


BURSTY = Actor(bursty, start=lambda n: 0)


def test_a_wide_interval_does_not_excuse_a_rate_well_above_the_budget(paths, warns):
    with warns("budget-unclear"):
        result = evaluate(BURSTY, Scenario(trace=paths(400, 4)), budget=1.2)
    assert result.rate == pytest.approx(27 * 30 / 400)
    assert result.rate_interval[0] < 1.2
    assert result.feasible is False


@pytest.mark.tolerates("budget-unclear", "skewed")
@pytest.mark.slow
def test_a_comparison_ranks_it_below_all_that_kept_the_budget(paths):
    rows = compare({"bursty": BURSTY}, trace=paths(800, 4), budget=1.2, steps=0).rows
    own = [row for row in rows if not row.candidate.variant]
    place = [row.name for row in own].index("bursty")
    assert all(row.overspent for row in own[place:])


@given(st.floats(0, 3), st.floats(0, 3))
def test_a_verdict_that_chance_could_turn_says_so(rate, half_width):
    feasible, doubts = verdict([(rate, (rate - half_width, rate + half_width))], budget=1)
    if rate <= 1.01:
        assert (feasible, doubts) == (True, ())
    elif rate - half_width > 1.01:
        assert (feasible, doubts) == (False, ())
    else:
        assert (feasible, doubts[0].code) == (rate <= 1.05, "budget-unclear")
