"""One decision and one report for several subbands."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym import Scenario
from fb_gym.scenario import changed


def by_subband(vectors, subbands):
    return vectors.reshape(*vectors.shape[:2], subbands, -1).copy()


@given(
    subbands=st.integers(2, 7),
    coding=st.sampled_from(["absolute", "differential", "predictive"]),
    delay=st.integers(0, 2),
    loss=st.sampled_from([0, 0.5]),
    pilot_snr_db=st.sampled_from([None, 10]),
)
def test_a_bands_readings_follow_from_its_vectors(started, **settings):
    scenario = Scenario(antennas=3, distances=(1, 2), overhead_bits=5, **settings)
    links, subbands = started(scenario, 4), scenario.subbands
    for slot in range(4):
        h, estimate, u = (by_subband(x, subbands) for x in (links.h, links.estimate, links.u))
        gains = np.vecdot(estimate, estimate).real.sum(axis=-1)
        assert np.allclose(links.gain, gains)
        aligned = (abs(np.vecdot(estimate, u)) ** 2).sum(axis=-1)
        assert np.allclose(links.error, 1 - aligned / gains)
        links.bits[...] = 12 * subbands * (slot % 2)
        links.step()
        powers = np.vecdot(h, h).real
        aligned = abs(np.vecdot(h, by_subband(links.held, subbands))) ** 2
        assert np.allclose(links.leakage, (powers - aligned).sum(axis=-1) * scenario.weights)
        assert np.allclose(links.sgcs, (aligned / powers).mean(axis=-1))
        assert (links.spent == (12 * subbands + 5) * (slot % 2)).all()
        if scenario.coding != "predictive":  # a report arrives for the whole band, or not at all
            moved = (by_subband(links.u, subbands) != u).any(axis=-1)
            assert (moved == (links.arrived > 0)[..., None]).all()


def test_sizes_grow_with_the_band_unless_they_are_given():
    assert Scenario(subbands=4).bits == tuple(range(0, 121, 8))
    assert replace(Scenario(), subbands=4).bits == changed(Scenario(subbands=2), subbands=4).bits
    assert Scenario(subbands=4, bits=range(0, 31, 2)).bits == Scenario().bits
    assert Scenario(subbands=2, bits=(0, 2048)).bits == (0, 2048)
    with pytest.raises(ValueError, match="from 0 to 2048, got 2049"):
        Scenario(subbands=2, bits=(0, 2049))


def test_a_traces_link_is_a_run_of_streams_that_keep_their_differences(started, paths):
    h = paths(100, 6, doppler=0.05) * np.array([1, 3, 1, 5, 15, 5])[:, None]
    links = started(Scenario(trace=h, subbands=3), 1)
    links.reset(slots=np.array([7]), streams=np.array([[1]]))
    scale = (3 * 4 / (abs(h[:, 3:]) ** 2).sum(axis=(1, 2)).mean()) ** 0.5
    assert np.allclose(links.h[0, 0], scale * h[7, 3:].ravel())


def test_a_function_gets_single_vectors_unless_it_asks_for_the_band(started):
    seen = set()

    def quantize(s, bits):
        seen.add((s.shape[1:], bits))
        return s

    def play(bits):
        seen.clear()
        links = started(Scenario(quantizer=quantize, subbands=3, bits=(0, bits)), 2)
        links.bits[...] = bits
        links.step()
        assert np.allclose(links.leakage, 0)
        return seen

    assert play(12) == {((4,), 4)}
    with pytest.raises(ValueError, match="multiple of subbands=3, got 13"):
        play(13)
    quantize.whole_band = True
    assert play(13) == {((3, 4), 13)}


def test_the_network_refuses_a_band():
    with pytest.raises(ValueError, match="subbands must be 1 for the network"):
        fb_gym.parallel_env(subbands=2)
