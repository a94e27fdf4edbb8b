import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fb_gym.simulation.beams import mmse, zero_forcing
from fb_gym.simulation.reception import Reception, receive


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


@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 2), st.floats(-9, 3))
def test_beams_are_an_orthonormal_basis_of_the_formula(streams, count, spare, log_alpha):
    rng, antennas = np.random.default_rng(0), streams + count + spare
    directions, aims = (unit_vectors(rng, 10, rows, antennas) for rows in (count, streams))
    alphas = 10**log_alpha * rng.uniform(1, 2, count)
    rows = directions.conj()
    for beams, alpha in (
        (mmse(directions, aims, alphas), alphas),
        (zero_forcing(directions, aims), 0),
    ):
        inverse = np.linalg.inv(rows @ rows.conj().mT + alpha * np.eye(count))
        expected = np.linalg.qr(aims.mT - rows.conj().mT @ inverse @ rows @ aims.mT)[0]
        assert np.allclose(beams.mT @ beams.conj(), expected @ expected.conj().mT, atol=1e-7)


@given(st.integers(1, 3), st.integers(2, 3), st.floats(-6, 3))
def test_a_rate_is_the_log_det_of_the_covariances(rows, users, log_noise):
    rng, noise = np.random.default_rng(0), 10**log_noise
    channels, beams = unit_vectors(rng, users, users, rows, 6), unit_vectors(rng, users, rows, 6)
    senders, powers = (np.arange(users)[:, None] + np.arange(users)) % users, rng.random(users)
    heard = channels.conj() @ beams[senders].mT
    covariances = powers[:, None, None] * heard @ heard.conj().mT
    signal, rest = covariances[:, 0], covariances[:, 1:].sum(axis=1) + noise * np.eye(rows)
    expected = np.log2(np.linalg.det(np.eye(rows) + signal @ np.linalg.inv(rest)).real)
    got = Reception(*receive(channels, beams, senders, powers, np.array([noise])))
    assert np.allclose(got.throughput[:, 0], expected)
    assert np.allclose(got.interference[:, 0], np.trace(rest, axis1=1, axis2=2).real - rows * noise)
