import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym.simulation.beams import zero_forcing


def unit_vectors(rng, *shape):
    vectors = rng.normal(size=(*shape, 2)) @ [1, 1j]
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def assert_nulls(beams, directions):
    assert np.allclose(np.linalg.norm(beams, axis=-1), 1)
    assert abs(np.einsum("ni,nki->nk", beams.conj(), directions)).max() < 1e-12


@given(st.integers(2, 9), st.data(), st.sampled_from([0, 1e-16, 1e-13, 1e-10, 1e-7, 1e-3, 1]))
def test_beams_null_directions_however_nearly_parallel(antennas, data, apart):
    rng, count = np.random.default_rng(antennas), data.draw(st.integers(1, antennas - 1))
    directions = unit_vectors(rng, 50, 1, antennas) + apart * unit_vectors(rng, 50, count, antennas)
    assert_nulls(zero_forcing(directions, unit_vectors(rng, 50, antennas)), directions)


@pytest.mark.parametrize(("antennas", "count"), [(2, 1), (4, 2), (4, 3)])
def test_a_steered_beam_is_the_projection_on_the_null_space(antennas, count):
    rng = np.random.default_rng(0)
    directions, aims = unit_vectors(rng, 20, count, antennas), unit_vectors(rng, 20, antennas)
    columns = directions.swapaxes(1, 2)
    projected = aims - (columns @ np.linalg.pinv(columns) @ aims[..., None])[..., 0]
    expected = projected / np.linalg.norm(projected, axis=-1, keepdims=True)
    assert np.allclose(zero_forcing(directions, aims), expected)


def test_an_aim_inside_the_nulled_span_still_gives_a_beam():
    directions = np.eye(4, dtype=complex)[None, :3]
    for aim in directions[:, 0], np.zeros((1, 4)):
        assert_nulls(zero_forcing(directions, aim), directions)
