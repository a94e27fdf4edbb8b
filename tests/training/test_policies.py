import numpy as np

from fb_gym.training.policies import tanh


def test_tanh_is_right_to_single_precision():
    x = np.r_[np.linspace(-20, 20, 9996), -np.inf, np.inf, 0, 1e-20].astype(np.float32)
    exact = np.tanh(x.astype(float)).reshape(100, 100)
    assert np.allclose(tanh(x.reshape(100, 100)), exact, rtol=5e-7, atol=0)
