import numpy as np
from scipy import stats

from fb_gym import Scenario
from fb_gym.channel import draws


def test_words_are_numpys_sfc64():
    reference = np.random.SFC64(5)
    state, words = reference.state["state"]["state"].copy(), np.zeros((25, 4), np.uint64)
    for row in words:
        draws.fork(state, row)
    assert np.array_equal(words.ravel(), reference.random_raw(100))


def test_normals_are_normal_out_into_the_tail(started):
    x = started(Scenario(antennas=64), 30_000).h.copy().view(float).ravel() * np.sqrt(2)
    edges = np.r_[-np.inf, np.linspace(-4.25, 4.25, 69), np.inf]
    expected = len(x) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(x, edges)[0], expected).pvalue > 0.001
    # Each pair comes from one word.
    assert abs(np.corrcoef(x[::2] ** 2, x[1::2] ** 2)[0, 1]) < 4 / np.sqrt(len(x) / 2)


def test_seeds_and_purposes_share_no_channel():
    sources = [draws.generator(seed, purpose) for seed in range(3) for purpose in draws.Purpose]
    sources += [np.random.default_rng(seed) for seed in range(3)]
    keys = np.concatenate([draws.keys(source, 256) for source in sources])
    assert len(np.unique(keys)) == keys.size


def test_draws_from_python_are_those_of_a_kernel():
    row = draws.keys(np.random.default_rng(0), 1)
    state, called = draws.load(row[0]), []
    for _ in range(6):
        value, state = draws.uniform(state)
        called.append(value)
    assert called == draws.Draws(row).uniform(6)[0].tolist()
    assert 0 < min(called) < max(called) < 1


def test_a_models_real_normals_have_unit_variance():
    generators = draws.keys(np.random.default_rng(0), 1000)
    assert stats.kstest(draws.Draws(generators).normal(20).ravel(), "norm").pvalue > 0.001
