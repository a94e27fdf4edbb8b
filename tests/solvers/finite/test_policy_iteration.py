import dataclasses

import numpy as np
import pytest
from scipy import optimize, sparse

from fb_gym import Scenario, evaluate, solvers
from fb_gym.solvers.finite import mdp as mdp_module
from fb_gym.solvers.finite.mdp import FiniteMDP

FADINGS = ["gauss-markov", "clarke", "block"]


def linear_program(mdp):
    """The least average cost, over stationary state-action frequencies."""
    transitions, costs = mdp.export()
    balance = sparse.hstack([sparse.eye(len(costs)) - matrix.T for matrix in transitions])
    constraints = sparse.vstack([balance, np.ones((1, costs.size))])
    return optimize.linprog(costs.T.ravel(), A_eq=constraints, b_eq=np.r_[0 * costs[:, 0], 1]).fun


def two_cells(error_chain, fresh, price):
    one, edges = np.ones(1), np.zeros(0)
    return FiniteMDP(
        gains=one,
        errors=np.array([0.0, 1.0]),
        gain_edges=edges,
        error_edges=np.array([0.5]),
        gain_law=one,
        gain_chain=np.ones((1, 1)),
        error_chain=np.array(error_chain, float),
        fresh_errors=np.array([fresh], float),
        sizes=np.array([1]),
        mean_errors=np.zeros(1),
        bit_price=price,
    )


@pytest.mark.parametrize("fading", FADINGS)
def test_the_average_cost_is_that_of_an_independent_linear_program(fading):
    solution = solvers.policy_iteration(Scenario(fading=fading, bit_price=0.03), gains=6, errors=10)
    assert solution.cost == pytest.approx(linear_program(solution.mdps[0]), rel=1e-5)


@pytest.mark.parametrize("discount", [None, 0.95])
def test_the_values_solve_bellmans_equation_in_the_exported_mdp(discount):
    solution = solvers.policy_iteration(Scenario(), discount=discount)
    transitions, costs = solution.mdps[0].export()
    assert all(np.allclose(matrix.sum(axis=1), 1) for matrix in transitions)
    values = solution.values.ravel()
    q = costs + (discount or 1) * np.column_stack([matrix @ values for matrix in transitions])
    assert np.allclose(q.min(axis=1), values + (0 if discount else solution.cost), atol=1e-8)
    assert np.array_equal(2 * q.argmin(axis=1), solution.tables.ravel())


def test_the_default_grid_is_the_papers():
    mdp = solvers.policy_iteration(Scenario(fading="clarke")).mdps[0]
    assert np.allclose(mdp.errors, 0.75 * 2 ** (-np.arange(30, -1, -2) / 3))
    assert np.allclose(mdp.gain_law, 1 / 16)
    assert np.allclose(mdp.gain_law @ mdp.gain_chain, mdp.gain_law)


@pytest.mark.parametrize(("fading", "cost"), [("gauss-markov", 0.0517), ("clarke", 0.0915)])
def test_its_policy_costs_what_the_reference_found(fading, cost):
    scenario = Scenario(fading=fading)
    solution = solvers.policy_iteration(scenario)
    assert evaluate(solution.policy, scenario).cost == pytest.approx(cost, abs=5e-4)
    assert solution.iterations <= 8


@pytest.fixture(params=[(f, n) for f in FADINGS for n in (16, 40)], ids=str)
def table(request):
    fading, cells = request.param
    scenario = Scenario(fading=fading, bit_price=0.1 if fading == "block" else 0.01)
    table = solvers.policy_iteration(scenario, gains=cells, errors=cells).tables[0]
    assert 0 < np.count_nonzero(table) < table.size
    return table


def test_theorem_1_smaller_errors_wait_too(table):
    assert (np.diff((table > 0).astype(int), axis=1) >= 0).all()


def test_theorem_1_the_size_does_not_depend_on_the_error(table):
    assert all(len(set(row) - {0}) <= 1 for row in table)


def test_theorem_1_the_size_grows_with_the_gain(table):
    assert all((np.diff(column[column > 0]) >= 0).all() for column in table.T)


def test_lemma_1_fails_where_the_threshold_falls_with_the_gain():
    solution = solvers.policy_iteration(Scenario(), discount=0.9)
    cross_differences = np.diff(np.diff(solution.values[0], axis=0), axis=1)
    waits = solution.tables[0] == 0
    assert (cross_differences[waits[:-1, :-1] & ~waits[1:, :-1]] < 0).all()
    assert (waits[:-1] & ~waits[1:]).any()


def test_lemma_2_holds_but_for_the_price_of_bits():
    solution = solvers.policy_iteration(Scenario(), discount=0.9)
    transitions, costs = solution.mdps[0].export()
    ahead = np.transpose([matrix @ solution.values[0].ravel() for matrix in transitions])
    z = (costs + 0.9 * ahead).reshape(16, 16, 16)
    assert (np.diff(z, axis=0) > 0).all()
    assert (np.diff(z[..., 0], axis=1) > 0).all()
    assert np.allclose(z[..., 1:], z[:, :1, 1:])
    assert (np.diff(z[..., 1:] - 0.01 * solution.mdps[0].sizes) < 0).all()
    assert (np.diff(z[..., 1:]) > 0).any()


@pytest.mark.parametrize("fading", FADINGS)
def test_assumptions_2_and_3_order_the_error_laws(fading):
    mdp = solvers.policy_iteration(Scenario(fading=fading)).mdps[0]
    assert (np.diff(mdp.error_chain.cumsum(axis=1), axis=0) < 1e-6).all()
    assert (np.diff(mdp.fresh_errors.cumsum(axis=1), axis=0) > -1e-6).all()


def test_the_discounted_problem_tends_to_the_average_one():
    average = solvers.policy_iteration(Scenario())
    discounts = [0.99, 0.9999, 0.999999]
    solutions = [solvers.policy_iteration(Scenario(), discount=beta) for beta in discounts]
    misses = [
        abs((1 - beta) * solution.values - average.cost).max()
        for beta, solution in zip(discounts, solutions, strict=True)
    ]
    assert misses[0] > misses[1] > misses[2]
    assert misses[2] < 1e-3 * average.cost
    assert np.array_equal(solutions[-1].tables, average.tables)


def test_a_two_cycle_has_gain_one_half():
    solution = two_cells([[0, 1], [1, 0]], [1, 0], price=100).solve()
    assert (solution.leakage, solution.rate) == (pytest.approx(0.5), 0)


def test_tied_actions_do_not_cycle():
    solution = two_cells([[0, 1], [1, 0]], [1, 0], price=1).solve()
    assert solution.leakage + solution.rate == pytest.approx(0.5)
    assert solution.iterations <= 2


@pytest.mark.parametrize("fading", ["gauss-markov", "clarke"])
def test_a_frozen_channel_is_not_singular(fading):
    scenario = Scenario(fading=fading, doppler=0)
    solution = solvers.policy_iteration(scenario)
    assert 0 < solution.cost < 0.01
    assert evaluate(solution.policy, scenario, channels=64, slots=50).cost < 0.01


@pytest.mark.parametrize(
    "settings", [{"bit_price": 1e4}, {"bits": (0,)}, {"bit_price": 1e4, "fading": "clarke"}]
)
def test_never_feeding_back_is_not_singular(settings):
    solution = solvers.policy_iteration(Scenario(**settings))
    assert (solution.rate, solution.tables.any()) == (0, False)
    assert solution.cost == pytest.approx(3, rel=0.12)


def test_an_unconverged_answer_is_not_returned(monkeypatch):
    monkeypatch.setattr(mdp_module, "MAX_ITERATIONS", 1)
    with pytest.raises(RuntimeError, match="did not converge"):
        solvers.policy_iteration(Scenario())


def test_cells_that_were_never_visited_still_have_a_law():
    scenario = Scenario(bits=(0, 30), doppler=0.0005)
    solution = solvers.policy_iteration(scenario, gains=4, errors=200)
    assert np.allclose(solution.mdps[0].error_chain.sum(axis=1), 1)
    assert solution.tables[0][:, -1].all()


def test_block_fading_dp_agrees_with_integer_water_filling():
    scenario = Scenario(fading="block", bit_price=0.1)
    solution = solvers.policy_iteration(scenario, gains=64, errors=64)
    exact = solvers.water_filling(scenario)
    assert solution.cost == pytest.approx(exact.cost, rel=1e-3)
    assert solution.rate == pytest.approx(exact.rate, rel=5e-3)


@pytest.mark.parametrize(
    "settings",
    [{"gains": 10**6}, {"errors": 1}, {"discount": 1}, {"discount": np.nan}, {"seed": -1}],
)
def test_bad_arguments_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        solvers.policy_iteration(Scenario(), **settings)


def test_an_export_too_large_for_memory_is_refused():
    dense = np.full((512, 512), 1 / 512)
    mdp = dataclasses.replace(two_cells(dense, dense[0], 1), gain_chain=dense, errors=dense[0])
    with pytest.raises(ValueError, match="GiB of memory"):
        mdp.export()


def test_fading_too_slow_for_the_iterative_solve_still_meets_bellmans_equation():
    solution = solvers.policy_iteration(Scenario(doppler=1e-6), gains=64, errors=64)
    transitions, costs = solution.mdps[0].export()
    values = solution.values.ravel()
    q = costs + np.column_stack([matrix @ values for matrix in transitions])
    assert np.allclose(q.min(axis=1) - values, solution.cost, rtol=1e-3, atol=0)
