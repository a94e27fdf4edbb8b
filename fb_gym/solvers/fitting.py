"""A controller for any channel: the optimum of the Gauss-Markov link that stands in for it best."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import special

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.budgets import (
    FIGURES_EFFORT,
    SIMULATED,
    check_budget,
    measured,
    meet_budget,
    simulated,
)
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.rules.grid_search import positive_sizes
from fb_gym.solvers.rules.schedules import never
from fb_gym.solvers.rules.tables import TablePolicy, cheapest, past_the_edge
from fb_gym.solvers.solution import Solution
from fb_gym.solvers.stand_ins import StandIn, stand_ins

# By how much a stand-in's thresholds on δ are raised. Mostly up: on a recording, part of the error
# is noise that no report mends.
_FACTORS = (1, 0.7, 1.4, 2, 3, 4.5)
_GAIN_CELLS = 56
# The table's gains reach beyond these quantiles by these factors, since later slots of a recording
# may fade deeper than any that were fitted on.
_GAIN_QUANTILES, _GAIN_ROOM = (0.001, 0.999), (0.1, 2)
_LEAST_GAIN = 1e-9  # of the largest, for a channel that is sometimes off
_ERROR_EDGES = special.expit(np.linspace(-14, 6, 241))  # steps of 9%, in δ or in 1 − δ


def fitted(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The optimal controller of a Gauss-Markov link, fitted to any fading, trace, band or coding.

    It tries Doppler frequencies at which that link goes stale as fast as this one does over short
    and long lags, each with its thresholds moved up and down, and keeps what costs the least in
    simulation. Unlike the paper's controller, it knows that the error grows faster at a low gain.

    Args:
        scenario: the problem.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        seed: picks the channels of the search.

    Returns:
        Simulated figures, and a policy that is a table over gains and errors.

    Examples:
        >>> policy = fitted(Scenario(fading="clarke", doppler=0.1, bits=(0, 16))).policy
        >>> policy(g=[[4.0], [4.0]], delta=[[0.01], [0.5]]).tolist()
        [[0], [16]]
    """
    budget, seed = check_budget(budget), checks.integer("seed", seed, 0)
    positive_sizes(scenario)
    options = stand_ins(scenario)
    price = scenario.bit_price if budget is None else options[0].price(budget)
    if budget == 0:
        return replace(never(scenario), bit_price=price)
    stand_in, factor, table = _best_fit(replace(scenario, bit_price=price), options, seed)
    if budget is None:
        return simulated(table, price, scenario, seed, FIGURES_EFFORT)

    def solve(price: float) -> Solution:
        policy = _tables(scenario, stand_in, price)(factor)
        return simulated(policy, price, scenario, seed, effort=1)

    mix = partial(measured, scenario=scenario, seed=seed, effort=1)
    return meet_budget(solve, budget, scenario, tolerance=SIMULATED, mix=mix, price=price)


def fitted_table(scenario: Scenario, seed: int) -> TablePolicy:
    """The policy of ``fitted`` at the scenario's price, without simulating its figures."""
    return _best_fit(scenario, stand_ins(scenario), seed)[2]


def rough_price(scenario: Scenario, budget: float) -> float:
    """About the price at which the best policy spends ``budget``. It simulates no policy."""
    if not len(coding_of(scenario).sizes):
        return 0.0
    if why_no_link_optimum(scenario):
        return stand_ins(scenario)[0].price(budget)
    return StandIn(scenario, 1.0, 1, np.array(scenario.bits)).price(budget)


def _best_fit(
    scenario: Scenario, options: list[StandIn], seed: int
) -> tuple[StandIn, float, TablePolicy]:
    """The stand-in and the factor of its thresholds that cost the least, and their table."""
    makers = [_tables(scenario, option, scenario.bit_price) for option in options]
    tables = [table_at(factor) for table_at in makers for factor in _FACTORS]
    best, place = divmod(cheapest(tables, scenario, seed), len(_FACTORS))
    factor = past_the_edge(makers[best], _FACTORS[place], _FACTORS, scenario, seed)
    return options[best], factor, makers[best](factor)


def _tables(scenario: Scenario, stand_in: StandIn, price: float) -> Callable[[float], TablePolicy]:
    """Gives the stand-in's policy at ``price`` as a table, with its thresholds times a factor."""
    low, high = fading_of(scenario).gain_quantiles(_GAIN_QUANTILES) * _GAIN_ROOM
    gain_edges = np.geomspace(max(low, _LEAST_GAIN * high), high, _GAIN_CELLS + 1)
    gains, errors = (np.sqrt(edges[1:] * edges[:-1]) for edges in (gain_edges, _ERROR_EDGES))
    gain, error, _ = np.meshgrid(gains, errors, np.arange(scenario.links), indexing="ij")
    policy = stand_in.policy(price)

    @cache
    def table_at(factor: float) -> TablePolicy:
        bits = policy(gain, np.minimum(error / factor, 1))
        return TablePolicy(gain_edges[1:-1], _ERROR_EDGES[1:-1], np.moveaxis(bits, -1, 0))

    return table_at
