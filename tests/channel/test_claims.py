"""``models.check``, and the checks on what a model in NumPy returns."""

import gymnasium as gym
import numpy as np
import pytest

from fb_gym import models


def variant(start=None, step=None, **attributes):
    """Gauss-Markov fading in NumPy, with some of its methods replaced."""
    base = models.GaussMarkov
    methods = {"start": start or base.start, "step": step or base.step}
    return type("Variant", (base,), methods | attributes)()


def jumps(self, scenario, state, draws):
    moved = draws.uniform(1) < 1 - self._rho(scenario)
    return {"h": np.where(moved, draws.complex_normal(scenario.antennas), state["h"])}


def turns(self, scenario, state, draws):
    h = models.GaussMarkov.step(self, scenario, state, draws)["h"]
    return {"h": h * np.exp(2j * np.pi * draws.uniform(1))}


def one_still_antenna(self, scenario, state, draws):
    h = models.GaussMarkov.step(self, scenario, state, draws)["h"]
    return {"h": np.c_[state["h"][:, :1], h[:, 1:]]}


@pytest.mark.parametrize(("antennas", "doppler"), [(2, 0), (4, 0.001), (4, 0.2), (32, 0.01)])
def test_a_sound_model_passes(antennas, doppler):
    sound = variant(isotropic=True, gaussian=True, markov=True, steady_phase=True)
    assert len(models.check(sound, antennas=antennas, doppler=doppler)) == 4


@pytest.mark.slow
def test_our_models_are_what_they_declare(paths):
    assert models.check(models.Clarke()) == ["isotropic", "gaussian"]
    assert models.check(models.Rician(6, 0.5)) == ["steady_phase"]
    assert np.allclose(paths(9, 3, fading=variant()), paths(9, 3))

    class Forgetful(models.Clarke):
        markov = True

    with pytest.raises(ValueError, match="not markov: the slot 1 before"):
        models.check(Forgetful())


@pytest.mark.parametrize(
    ("model", "evidence"),
    [
        (variant(step=jumps, gaussian=True), "not gaussian"),
        (variant(step=turns, steady_phase=True), "common phase does not"),
        (variant(step=one_still_antenna, isotropic=True), "faster in some directions"),
        (
            variant(
                gaussian=True,
                _rho=lambda self, scenario: 0.999,
                autocorrelation=lambda self, scenario, lags: 0.9989**lags,
            ),
            "autocorrelation at lag 1",
        ),
        (variant(lambda self, s, draws: {"h": 2 * draws.complex_normal(4)}), "not stationary"),
        (
            variant(
                step=lambda self, s, state, d: {"h": np.random.default_rng().permuted(state["h"])}
            ),
            "not seeded",
        ),
    ],
)
def test_a_false_claim_is_named_with_its_evidence(model, evidence):
    with pytest.raises(ValueError, match=evidence):
        models.check(model, doppler=0.05)


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (type("Empty", (models.Fading,), {})(), "has no start"),
        (variant(lambda self, s, draws: draws.complex_normal(4)), "a dict of arrays"),
        (variant(lambda self, s, draws: {"h": draws.complex_normal(3)}), r"shape \(3, 4\)"),
        (variant(step=lambda self, s, state, d: {"h": state["h"] * np.nan}), "gains from nan"),
        (variant(step=lambda self, s, state, d: state | {"more": state["h"]}), "had the names"),
    ],
)
def test_a_model_that_cannot_run_is_refused_with_its_fault(model, fault):
    with pytest.raises(ValueError, match=fault):
        env = gym.make("FeedbackControl-v0", fading=model)
        env.reset(seed=0)
        env.step(0)


@pytest.mark.slow
def test_a_quantizers_false_claims_are_named():
    class Fixed(models.Givens):
        isotropic = True

    class Flattered(models.SphereCap):
        exact_errors = repeatable = True

        def mean_errors(self, antennas, bits):
            return 0.9 * super().mean_errors(antennas, bits)

    assert models.check(models.RVQ()) == ["isotropic", "exact_errors", "any_size"]
    assert models.check(models.EnhancedTypeII(2), subbands=4) == ["repeatable"]
    with pytest.raises(ValueError, match="not isotropic: at 18 bits it gives the same answer"):
        models.check(Fixed())
    with pytest.raises(ValueError, match=r"not exact_errors.*mean error.*not repeatable"):
        models.check(Flattered())
