import numpy as np
import pytest

import fb_gym
from fb_gym import Scenario, evaluate, models, solvers
from fb_gym.channel.fading import fading_of


@pytest.mark.parametrize(
    ("k_db", "correlation", "cost"),
    [(None, 0, 0.0507), (None, 0.9, 0.0330), (6, 0, 0.0308), (6, 0.5, 0.0285)],
)
def test_a_threshold_rule_costs_what_an_independent_check_found(k_db, correlation, cost):
    scenario = Scenario(fading=models.Rician(k_db, correlation))
    result = evaluate(lambda g, d: 28 * (g * d > 0.06), scenario, slots=1000, burn_in=200)
    assert result.cost == pytest.approx(cost, rel=0.01)
    assert result.gap is None
    with pytest.raises(ValueError, match="no optimum is known"):
        solvers.optimum(scenario)


def test_it_has_the_mean_and_the_covariance_of_its_formula(paths):
    h, k = paths(3, 20_000, antennas=3, fading=models.Rician(3, -0.7))[-1], 10**0.3
    assert np.allclose(h.mean(axis=0), (k / (k + 1)) ** 0.5, atol=0.015)
    places = np.arange(3)
    assert np.allclose(np.cov(h.T) * (k + 1), (-0.7) ** abs(places[:, None] - places), atol=0.03)


def test_what_is_measured_of_it_is_what_the_formulas_give_for_its_plain_case():
    plain = Scenario(doppler=0.03, subbands=2)
    exact, measured = (
        fading_of(plain),
        fading_of(Scenario(doppler=0.03, subbands=2, fading="rician")),
    )
    assert measured.mean_gain == pytest.approx(exact.mean_gain, rel=0.005)
    levels, lags = [0.01, 0.5, 0.99], [1, 2, 8]
    assert measured.gain_quantiles(levels) == pytest.approx(exact.gain_quantiles(levels), rel=0.03)
    assert 1 - measured.correlation(lags) == pytest.approx(1 - exact.correlation(lags), rel=0.03)


def test_the_network_runs_on_it():
    env = fb_gym.parallel_env(fading=models.Rician(6, 0.5))
    env.reset(seed=0)
    infos = env.step({agent: np.array([15, 15]) for agent in env.agents})[4]
    assert all(0 < info["interference"] < 0.05 for info in infos.values())
