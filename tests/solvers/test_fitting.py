import warnings

import numpy as np
import pytest

from fb_gym import Scenario, evaluate, solvers


@pytest.mark.slow
@pytest.mark.tolerates("skewed")  # about intervals, and not the mean
@pytest.mark.parametrize("settings", [{"antennas": 2}, {"doppler": 0.003}])
def test_fitted_to_a_long_gauss_markov_trace_it_is_within_two_percent(paths, settings):
    policy = solvers.fitted(Scenario(trace=paths(4000, 24, **settings))).policy
    assert evaluate(policy, Scenario(**settings), channels=128).gap < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("still", [2, 12])
def test_still_streams_do_not_mislead_the_controllers(paths, still):
    h = paths(800, 16, doppler=0.015)
    h[:, :still] = h[0, :still] + 1e-4 * h[:, :still]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scenario = Scenario(trace=h)
    periodic = solvers.periodic(scenario).cost
    for solver in solvers.policy_iteration, solvers.fitted:
        solution = solver(scenario)
        cost = evaluate(solution.policy, scenario).cost
        assert cost < periodic and solution.cost == pytest.approx(cost, rel=0.03)


def test_the_papers_controller_is_fitted_with_the_imperfection_in_place():
    scenario = Scenario(doppler=0.03, loss=0.5, delay=2)
    solution, best = solvers.policy_iteration(scenario), solvers.optimum(scenario)
    assert best.cost < solution.cost < 1.05 * best.cost
    assert np.all(solution.mdps[0].bit_price > scenario.bit_price)
