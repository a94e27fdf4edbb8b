import numpy as np
import pytest
import torch

import fb_gym


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Keeps what the libraries write in a folder of the test's own, and seeds torch."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    torch.manual_seed(0)


@pytest.fixture
def assert_scored_as():
    """Holds a result to that of ``act``, which maps raw observations to actions, with no env."""

    def check(result, act, scenario=fb_gym.SUITE["default"]):
        def policy(g, delta):
            rows = np.stack([g, delta], -1).reshape(len(g), -1).astype(np.float32)
            return np.array(scenario.bits)[np.asarray(act(rows))]

        expected = fb_gym.evaluate(policy, scenario, channels=128, slots=300)
        margin = np.ptp(expected.regret_interval) + np.ptp(result.regret_interval)
        assert result.regret == pytest.approx(expected.regret, abs=margin)

    return check
