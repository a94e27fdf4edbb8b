"""The ideal quantizer of a matrix link, against subspaces that are drawn at random."""

import numpy as np
import pytest
from scipy import stats

from fb_gym import Scenario
from fb_gym.feedback.quantizers.quantizer import quantizer_of


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def row_bases(matrices):
    return np.linalg.qr(matrices.conj().mT)[0].conj().mT


def errors(h, u):
    return 1 - (abs(h @ u.conj().mT) ** 2).sum(axis=(1, 2)) / (abs(h) ** 2).sum(axis=(1, 2))


def angles(h, u):
    """The squared sines of the principal angles, in rising order."""
    return 1 - np.linalg.svd(row_bases(h) @ u.conj().mT, compute_uv=False) ** 2


def reported(started, scenario, bits, count):
    links = started(scenario, count)
    h = links.h.reshape(count, scenario.receive_antennas, -1).copy()
    links.bits[...] = bits
    links.step()
    return h, links.u.reshape(h.shape), links


@pytest.mark.parametrize(("antennas", "rows", "bits"), [(4, 2, 1), (4, 2, 4), (3, 2, 2), (5, 3, 3)])
def test_a_report_is_a_random_subspace_among_the_nearest(started, antennas, rows, bits):
    scenario = Scenario(antennas=antennas, receive_antennas=rows, bits=(0, bits))
    h, u, links = reported(started, scenario, bits, 6000)
    assert np.allclose(u @ u.conj().mT, np.eye(rows))
    assert np.allclose(links.leakage[:, 0], errors(h, u) * (abs(h) ** 2).sum(axis=(1, 2)))

    # Of many random subspaces, keep the share 2^−B that lie nearest to their channels.
    rng, count = np.random.default_rng(0), 6000 * 2**bits
    channels, random = (gaussian(rng, count, rows, antennas) for _ in range(2))
    random = row_bases(random)
    nearest = errors(row_bases(channels), random).argsort()[:6000]
    theirs = channels[nearest], random[nearest]
    for figure in errors, lambda *x: angles(*x).sum(axis=1), lambda *x: angles(*x)[:, -1]:
        assert stats.ks_2samp(figure(h, u), figure(*theirs)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("antennas", "rows", "bits"), [(4, 2, 20), (4, 3, 9), (8, 2, 50), (6, 3, 9)]
)
def test_the_solvers_law_has_the_mean_and_the_spread_of_the_errors(started, antennas, rows, bits):
    scenario = Scenario(antennas=antennas, receive_antennas=rows, bits=(0, bits))
    h, u, links = reported(started, scenario, bits, 30_000)
    quantizer, drawn = quantizer_of(scenario), errors(h, u)
    law = quantizer.error_quantiles(bits, (np.arange(2000) + 0.5) / 2000)
    assert drawn.mean() == pytest.approx(quantizer.mean_errors(bits), rel=0.006)
    assert (law.mean(), law.std()) == pytest.approx((drawn.mean(), drawn.std()), rel=0.015)
    charged = (abs(h) ** 2).sum(axis=(1, 2)) * quantizer.mean_errors(bits) + 0.01 * bits
    assert np.allclose(links.cost[:, 0], charged)


def test_the_mean_error_is_the_same_for_a_channel_of_lower_rank(started):
    scenario = Scenario(receive_antennas=2)
    links = started(scenario, 30_000)
    h = links.h.reshape(-1, 2, 4)
    h[:, 1] = 2j * h[:, 0]
    before = h.copy()
    links.bits[...] = 16
    links.step()
    expected = 4 / 5 * 2 ** ((1 - 16) / 4) / 2
    assert errors(before, links.u.reshape(h.shape)).mean() == pytest.approx(expected, rel=0.01)
