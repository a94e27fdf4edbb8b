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
