"""The paper's controller: policy iteration on a grid of gain and error cells."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, cap_binds, check_scenario, ideal, one_link
from fb_gym.solvers.budgets import (
    BUDGET_EFFORT,
    FIGURES_EFFORT,
    SIMULATED,
    check_budget,
    measured,
    meet_budget,
)
from fb_gym.solvers.finite.estimation import estimate_mdp
from fb_gym.solvers.finite.mdp import FiniteMDP
from fb_gym.solvers.rules.tables import TablePolicy, cheapest, past_the_edge
from fb_gym.solvers.solution import Solution, link_groups

MAX_CELLS = 512

_PAPERS_ERROR_CELLS = 16
_MEASURED_ERROR_CELLS = 48  # where the error's law is not known, its cells cannot be placed as well
_PROHIBITIVE = 1e12  # a price at which no report pays
_ROUGH_TOLERANCE = 0.05  # of the MDP's own rate, which only gives a budget's search its start
# Of the price, on an imperfect link. Mostly dearer, as a report is worth less than in the MDP.
_PRICE_FACTORS = 2 ** np.array([0, -1, -0.5, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14])


@dataclass(frozen=True, kw_only=True, eq=False)
class GridSolution(Solution):
    """The paper's controller. See ``Solution`` for the other attributes.

    Attributes:
        mdps: each link's finite MDP, at unit distance and the price that the link sees.
        tables: the decision in each cell, (links, gains, errors). Under a budget, ``policy`` may
            mix these with the tables of a neighbouring price.
        values: each link's discounted or relative values, (links, gains, errors).
        iterations: the most policy evaluations that a link took.
    """

    policy: TablePolicy = field(repr=False)
    mdps: tuple[FiniteMDP, ...] = field(repr=False)
    tables: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    iterations: int


def policy_iteration(
    scenario: Scenario,
    budget: float | None = None,
    *,
    gains: int = 16,
    errors: int | None = None,
    discount: float | None = None,
    seed: int = 0,
) -> GridSolution:
    """The paper's dynamic program, for any fading or a trace.

    It is exact for its finite MDP, which only approximates the link. The figures returned are the
    MDP's own; ``fb_gym.evaluate`` gives what the policy costs on the link. They are simulated
    instead under a ``budget``, a binding ``slot_bits``, subbands, or a fading model that is not
    isotropic and Gaussian.
    The MDP knows no loss, delay or noise. With those, it is solved at the price that does best on
    the real link, and its figures are simulated too. It does not apply to the other codings.

    The error cells are the paper's, one at ``E[ε|B]`` for each B, where those span the errors that
    occur, and otherwise geometric. The chains are counted from a simulation, and made monotone as
    the paper assumes, which removes counting noise. The result's ``mdps[0].export()`` gives another
    toolbox one sparse matrix for each action, and a table of costs.

    Args:
        scenario: the problem.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        gains: the number of equally likely gain cells.
        errors: the number of error cells: by default the paper's 16, or 48 unless the fading is
            isotropic and Gaussian, in one subband.
        discount: solve the discounted problem with this factor, not the average-cost one.
        seed: picks the simulation from which the chains are counted.

    Examples:
        >>> solution = policy_iteration(Scenario(), gains=4)
        >>> solution.tables.shape, round(solution.cost, 2)
        ((1, 4, 16), 0.05)
    """
    if not coding_of(check_scenario(scenario)).starts_afresh:
        raise ValueError(
            "the paper's dynamic program assumes that a report's error does not depend on the one "
            f"before, which fails under coding={scenario.coding!r}; use solvers.optimum where it "
            "applies, or solvers.fitted (--method optimum or fitted)"
        )
    budget = check_budget(budget)
    gains = checks.integer("gains", gains, 1, MAX_CELLS)
    if errors is None:
        known = fading_of(scenario).white_gaussian
        errors = _PAPERS_ERROR_CELLS if known else _MEASURED_ERROR_CELLS
    errors = checks.integer("errors", errors, 2, MAX_CELLS)
    if discount is not None:
        checks.real("discount", discount, 0, 1, open=True)
    return solve_grid(scenario, budget, gains, errors, discount, checks.integer("seed", seed, 0))


def solve_grid(
    scenario: Scenario,
    budget: float | None,
    gains: int,
    errors: int,
    discount: float | None,
    seed: int,
    effort: float = BUDGET_EFFORT,
) -> GridSolution:
    """``policy_iteration`` on checked arguments. ``effort`` scales the simulations for a budget."""
    link = ideal(one_link(scenario, 0))
    if len(link.bits) == 1:
        # The MDP needs a feedback action, so it gets one that is too dear to take.
        least = coding_of(link).least_bits
        offer = replace(link, quantizer=Scenario.quantizer, bits=(0, max(link.subbands, least)))
        mdp = estimate_mdp(offer, gains, errors, seed)
        silent = _solve(scenario, mdp, discount, _PROHIBITIVE * scenario.weights.max())
        price = scenario.bit_price if budget is None else 0
        return replace(silent, bit_price=price, slack=budget or 0.0)
    mdp = estimate_mdp(link, gains, errors, seed)
    solve = partial(_solve, scenario, mdp, discount)
    if budget is None:
        return _at_own_price(scenario, solve, seed)

    measure = partial(measured, scenario=scenario, seed=seed, effort=effort)
    simulated: dict[bytes, GridSolution] = {}

    def solve_and_measure(price: float) -> GridSolution:
        # Many prices give the same tables, and a simulation takes far longer than a solve.
        solution = solve(price)
        key = solution.tables.tobytes()
        if key not in simulated:
            simulated[key] = measure(solution)
        return replace(solution, leakage=simulated[key].leakage, rates=simulated[key].rates)

    guess = meet_budget(solve, budget, scenario, tolerance=_ROUGH_TOLERANCE).bit_price
    return meet_budget(
        solve_and_measure, budget, scenario, tolerance=SIMULATED, mix=measure, price=guess
    )


def _at_own_price(
    scenario: Scenario, solve: Callable[[float], GridSolution], seed: int
) -> GridSolution:
    """The solution for the scenario's price, simulated if the MDP's figures would mislead."""
    price, fading, imperfect = scenario.bit_price, fading_of(scenario), scenario != ideal(scenario)
    factor = 1.0
    if imperfect:

        def table_at(factor: float) -> TablePolicy:
            return solve(price * factor).policy

        best = _PRICE_FACTORS[cheapest([table_at(each) for each in _PRICE_FACTORS], scenario, seed)]
        factor = past_the_edge(table_at, best, _PRICE_FACTORS.tolist(), scenario, seed)
    solution = replace(solve(price * factor), bit_price=price)
    if imperfect or cap_binds(scenario) or not fading.known_subband or len(fading.still_streams()):
        return measured(solution, scenario, seed, FIGURES_EFFORT)
    return solution


def _solve(
    scenario: Scenario, mdp: FiniteMDP, discount: float | None, price: float
) -> GridSolution:
    """Solve ``mdp`` for each link, at ``price`` over the link's weight."""
    mdps = np.empty(scenario.links, object)
    tables = np.zeros((scenario.links, len(mdp.gains), len(mdp.errors)), np.int64)
    values, rates = np.zeros(tables.shape), np.zeros(scenario.links)
    leakage, iterations = 0.0, 0
    for weight, columns, count in link_groups(scenario):
        mdps[columns] = priced = replace(mdp, bit_price=price / weight)
        link = priced.solve(discount)
        tables[columns], values[columns], rates[columns] = link.bits, link.values, link.rate
        leakage += count * weight * link.leakage
        iterations = max(iterations, link.iterations)
    return GridSolution(
        leakage=leakage,
        rates=rates,
        bit_price=price,
        policy=TablePolicy(mdp.gain_edges, mdp.error_edges, tables),
        mdps=tuple(mdps),
        tables=tables,
        values=values,
        iterations=iterations,
    )
