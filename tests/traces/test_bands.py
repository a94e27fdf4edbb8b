"""Runs of streams that are scaled together as one link."""

import pickle

import numpy as np
import pytest

from fb_gym.traces import Recording
from fb_gym.traces.loading import read


def recording(values):
    return Recording.of(read(values, clean=False))


def uneven(slots, streams):
    rng = np.random.default_rng(0)
    return rng.normal(size=(slots, streams, 3, 2)) @ [1, 1j] * rng.lognormal(size=(streams, 1))


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_a_band_is_scaled_as_a_whole(unit):
    h = uneven(100, 12)
    bands = h.reshape(100, 3, 4, 3)
    expected = bands / np.sqrt((abs(bands) ** 2).mean(axis=(0, 2, 3), keepdims=True))
    banded = recording(h * unit).banded(4)
    np.testing.assert_allclose(banded.channels, expected.reshape(h.shape))
    np.testing.assert_array_equal(banded.split(0.5)[1].channels, banded.channels[50:])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(banded)).channels, banded.channels)


def test_banding_keeps_the_identity_and_can_be_undone():
    plain = recording(uneven(100, 12))
    banded = plain.banded(4)
    assert banded != plain and banded.describe() == plain.describe()
    np.testing.assert_array_equal(banded.banded(1).channels, plain.channels)
    np.testing.assert_array_equal(banded.banded(6).channels, plain.banded(6).channels)
    with pytest.raises(ValueError, match="divisor of the trace's 12 streams"):
        plain.banded(5)


def test_sequences_are_split_between_bands():
    plain = recording(uneven(20, 5 * 41))
    parts = plain.banded(5).split(0.5)
    assert [part.shape[1] for part in parts] == [100, 105]
    assert parts == tuple(part.banded(5) for part in plain.split(0.5))
