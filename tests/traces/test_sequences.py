"""Many short sequences, which are fitted on some streams and scored on the others."""

import pickle

import numpy as np
import pytest

from fb_gym import Scenario, evaluate
from fb_gym.traces import clean_trace
from fb_gym.traces.stored import stored_split


def test_short_sequences_are_split_by_streams(fading):
    whole = Scenario(trace=fading(14, 200, 4))
    first, second = (part.trace for part in whole.split(0.3))
    assert (first.shape, second.shape) == ((14, 60, 4), (14, 140, 4))
    assert np.array_equal(np.hstack([first.channels, second.channels]), whole.trace.channels)
    assert (first.describe()["slots"], second.describe()["slots"]) == ([0, 840], [840, 2800])
    assert whole.split(stored_split(first.describe()))[0].trace == first
    assert np.array_equal(pickle.loads(pickle.dumps(second)).channels, second.channels)
    with pytest.raises(ValueError, match="too few streams"):
        whole.split(0.01)


def test_every_slot_is_scored_and_the_interval_counts_streams_that_differ(fading):
    h = fading(14, 64, 4, doppler=0.05)

    def score(trace):
        scenario = Scenario(trace=trace)
        gains = (abs(scenario.trace.channels) ** 2).sum(axis=-1)
        result = evaluate(lambda g, d: 4 * (g > 4), scenario, channels=2)
        assert result.rate == pytest.approx(4 * (gains > 4).mean())
        return np.ptp(result.rate_interval)

    # A sequence's subcarriers lie side by side, and add no evidence.
    assert score(h.repeat(3, axis=1)) == pytest.approx(score(h))


def test_streams_that_are_one_links_subcarriers_are_not_split(fading):
    h = fading(14, 40, 4)[:, None].repeat(10, axis=1)
    with pytest.raises(ValueError, match=r"too few slots.*alike.*'independent'"):
        Scenario(trace=clean_trace(h, axes="time,stream,stream,antenna")).split()
    first, _ = Scenario(trace=clean_trace(h, axes="time,stream,independent,antenna")).split()
    assert len(np.unique(first.trace.channels[0, :, 0].round(9))) == 20
