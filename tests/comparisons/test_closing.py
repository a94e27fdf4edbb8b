"""The closing line of a comparison on a trace."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from fb_gym import Scenario
from fb_gym.comparisons.artefacts import Artefacts
from fb_gym.comparisons.best_rows import FewerBits
from fb_gym.comparisons.candidates import Candidate
from fb_gym.comparisons.comparison import Comparison
from fb_gym.comparisons.rows import Row
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.summary import captions
from fb_gym.solvers.yardsticks import Reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def comparison(trace, savings, period=3, overspent=()):
    """``savings`` has each row's share, and the half-width of its interval on the logarithm."""
    policy, best = SimpleNamespace(period=np.array([period])), Reference("best known", 1, "x")
    rows = [
        Row(
            Candidate(name, "baseline", policy, method=name),
            SimpleNamespace(feasible=name not in overspent, regret=None),
            *(None, None),
            savings={"saving": Saving(share, spread, 8)},
        )
        for name, (share, spread) in (savings | {"periodic": (0, 0)}).items()
    ]
    fitted, scored = Scenario(trace=trace).split()
    return Comparison(
        scenario=scored,
        fitted=fitted,
        budget=None,
        seed=0,
        yardstick=best,
        rows=rows,
        best_known=best,
        notes=("A note.",),
    )


def last_line(*arguments, **options):
    return captions(comparison(*arguments, **options))[-1]


def test_the_saving_has_an_interval_that_allows_for_picking_the_best(paths):
    h = paths(100, 4)
    *others, last = captions(comparison(h, {"threshold": (0.2, 0.05)}))
    assert last == "Saving over the best periodic feedback: 20.0% ±4.0 with threshold."
    assert "A note." in others
    assert "20.0% ±4.8 with a" in last_line(h, {"a": (0.2, 0.05), "b": (0.1, 0.01)})
    for savings in ({"a": (0.055, 0.05), "b": (0, 0)}, {"a": (-0.2, 0.01)}, {"a": (0, 0)}):
        assert "no saving is shown" in last_line(h, savings)


def test_a_row_that_overspent_gives_the_saving_only_if_all_did(paths):
    h, savings = paths(100, 4), {"a": (0.2, 0.01), "b": (0.1, 0.01)}
    assert "with b" in last_line(h, savings, overspent="a")
    assert "which overspent the budget" in last_line(h, savings, overspent="ab")


def test_doubts_stand_beside_the_saving(paths):
    savings = {"a": (0.2, 0.05)}
    still = paths(100, 4, doppler=0) + 0.3 * paths(100, 4, seed=1, fading="block")
    last = last_line(still, savings)
    assert "no saving is shown" in last
    assert "In doubt: the channel is still" in last
    *others, last = captions(comparison(paths(14, 100), savings, period=7))
    assert "the best period is 7 of only 14 slots" in last
    assert "Fitted on streams 0 to 49 and scored on 50 to 99" in " ".join(others)
    leaps = replace(comparison(paths(100, 4), savings), artefacts=Artefacts(("It leapt.",)))
    assert captions(leaps)[-1].endswith("with a. It leapt.")


@pytest.mark.parametrize(
    ("periodic_rate", "spread", "words"),
    [
        (4, 0.05, "a sends 25% fewer bits than periodic feedback: 6 against 8 kbit/s."),
        (4, 0.5, "6 against 8 kbit/s. The period was picked on the scored slots"),
        (2, 0.05, "a sends 50% more bits than periodic feedback: 6 against 4 kbit/s."),
        (None, 0.05, "with any of the sizes on offer."),
    ],
)
def test_the_line_before_says_how_many_fewer_bits_leak_as_much(paths, periodic_rate, spread, words):
    result = comparison(paths(100, 4), {"a": (0.2, spread)})
    fewer = FewerBits("a", 0.1, 3, periodic_rate, key="a")
    result = replace(result, fewer_bits=fewer, slot_seconds=0.0005)
    line = captions(result)[-2]
    assert words in line
    assert ("may be chance" in line) == (spread == 0.5 or periodic_rate == 2)


@pytest.mark.parametrize("periodic_rate", [None, 4])
def test_the_line_on_bits_says_that_the_periods_were_limited(paths, periodic_rate):
    fewer = FewerBits("a", 0.1, 3, periodic_rate, key="a")
    result = replace(comparison(paths(100, 4), {"a": (0.2, 0.05)}), fewer_bits=fewer)
    assert "4 to 320 slots" not in captions(result)[-2]
    assert "4 to 320 slots" in captions(replace(result, periods=(4, 8, 320)))[-2]
