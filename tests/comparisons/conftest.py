import pytest

from fb_gym.comparisons import baselines, candidates


@pytest.fixture
def few_baselines(monkeypatch):
    """Of our own rows, comparisons have only the optimum and periodic feedback."""

    def periodic(fitter):
        return [lambda: [fitter.candidate("periodic", "baseline")]]

    monkeypatch.setattr(baselines, "baseline_fits", periodic)
    monkeypatch.setattr(candidates, "pretrained_candidates", lambda scenario: ())
