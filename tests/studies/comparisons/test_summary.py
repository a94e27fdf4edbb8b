"""The closing line of a comparison on a trace."""

from types import SimpleNamespace

import numpy as np
import pytest

from fb_gym import Scenario
from fb_gym.evaluation.yardsticks import best_known
from fb_gym.studies.comparisons.candidates import Candidate
from fb_gym.studies.comparisons.comparison import Comparison, Row
from fb_gym.studies.comparisons.summary import captions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def lines(trace, savings, period=3):
    policy = SimpleNamespace(period=np.array([period]))
    rows = [
        Row(Candidate(name, "baseline", policy), None, 0, (0, 0), x, (x - half, x + half), None)
        for name, (x, half) in (savings | {"periodic": (0, 0)}).items()
    ]
    scored = Scenario(trace=trace).split()[1]
    return captions(Comparison(scored, None, 0, best_known({"x": 1}), rows, ["A note."]))


def test_the_saving_has_an_interval_that_allows_for_picking_the_best(paths):
    h = paths(100, 4)
    *others, last = lines(h, {"threshold": (0.2, 0.05)})
    assert last == "Saving over the best periodic feedback: 20.0% ±5.0 with threshold."
    assert "A note." in others
    # Student's t with 7 degrees of freedom: 2.841 at 1.25%, and 2.365 at 2.5%.
    assert "20.0% ±6.0 with a" in lines(h, {"a": (0.2, 0.05), "b": (0.1, 0.01)})[-1]
    for savings in ({"a": (0.055, 0.05), "b": (0, 0)}, {"a": (-0.2, 0.01)}, {"a": (0, 0)}):
        assert "no saving is shown" in lines(h, savings)[-1]


def test_doubts_stand_beside_the_saving(paths):
    noisy = paths(100, 4) + 0.3 * paths(100, 4, seed=1, fading="block")
    assert "mostly noise" in lines(noisy, {"a": (0.2, 0.05)})[-1]
    still = paths(100, 4, doppler=0) + 0.3 * paths(100, 4, seed=1, fading="block")
    assert "no saving is shown" in lines(still, {"a": (0.2, 0.05)})[-1]
    *others, last = lines(paths(14, 100), {"a": (0.2, 0.05)}, period=7)
    assert "the best period is 7 of only 14 slots" in last
    assert "Fitted on streams 0 to 49 and scored on 50 to 99" in " ".join(others)
