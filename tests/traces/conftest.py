import numpy as np
import pytest
from scipy import signal, special


@pytest.fixture(scope="session")
def fading():
    """Makes Gauss-Markov channels with time first, far quicker than stepping links does."""

    def make(*shape, doppler=0.01, seed=0):
        rho = special.j0(2 * np.pi * doppler)
        steps = np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5
        steps[1:] *= np.sqrt(1 - rho**2)
        return signal.lfilter([1], [1, -rho], steps, axis=0)

    return make


@pytest.fixture(scope="session")
def rays():
    """Makes smooth fading at any times, as (times, streams, antennas)."""

    def make(times, streams, antennas, doppler=0.005, seed=0):
        rng = np.random.default_rng(seed)
        gains = rng.normal(size=(streams, 32, antennas, 2)) @ [1, 1j] / 8
        shifts = doppler * np.cos(rng.uniform(0, 2 * np.pi, (streams, 1, 32)))
        return (np.exp(2j * np.pi * np.asarray(times)[:, None] * shifts) @ gains).swapaxes(0, 1)

    return make


@pytest.fixture(scope="session")
def grid():
    """Makes one link between two uniform arrays, as (slots, subcarriers, rx, tx)."""

    def make(*shape, doppler=0.005, spread=0.01):
        rng = np.random.default_rng(0)
        steps = (
            doppler * np.cos(rng.uniform(0, 2 * np.pi, 24)),
            rng.exponential(spread, 24),
            rng.uniform(-0.5, 0.5, 24),
            rng.normal(0.1, 0.08, 24),
        )
        ramps = (
            np.exp(2j * np.pi * step[:, None] * np.arange(length))
            for step, length in zip(steps, shape, strict=True)
        )
        gains = rng.normal(size=(24, 2)) @ [1, 1j]
        return np.einsum("p,pt,pk,pr,pa->tkra", gains, *ramps, optimize=True)

    return make
