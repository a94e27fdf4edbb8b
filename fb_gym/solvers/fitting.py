"""A controller for any channel: the optimum of the Gauss-Markov link that stands in for it best."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.budgets import SIMULATED, check_budget, measured, meet_budget, unmeasured
from fb_gym.solvers.continuous.optimum import rough_link, uncapped_optimum
from fb_gym.solvers.rules.grid_search import positive_sizes
from fb_gym.solvers.rules.schedules import never
from fb_gym.solvers.rules.tables import TablePolicy, cheapest
from fb_gym.solvers.solution import Solution

_LAGS = 4 ** np.arange(4)
_DOPPLERS = np.geomspace(2e-4, 0.38, 200)  # up to the first zero of the correlation
_PATIENCES = (1, 0.7, 1.4, 2, 3, 4.5)  # by how much the stand-in's thresholds on δ are raised
_MOST_STAND_INS = 5
_GAIN_CELLS = 56
_ERROR_EDGES = special.expit(np.linspace(-14, 6, 241))


def fitted(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """The optimal controller of a Gauss-Markov link, fitted to any fading, trace or coding.

    It tries Doppler frequencies at which that link goes stale as fast as this one does over short
    and long lags, each with its thresholds moved up and down, and keeps what costs the least in
    simulation. Unlike the paper's controller, it knows that the error grows faster at a low gain.
    The figures are simulated.
    """
    budget, seed = check_budget(budget), checks.integer("seed", seed, 0)
    positive_sizes(scenario)
    stand_ins, price = _stand_ins(scenario), scenario.bit_price
    if budget is not None:
        rough = partial(uncapped_optimum, stand_ins[0], solve=rough_link)
        price = meet_budget(rough, budget, scenario, tolerance=0.05).bit_price
        if budget == 0:
            return replace(never(scenario), bit_price=price)
    options = [policy for each in stand_ins for policy in _tables(scenario, each, price)]
    best = cheapest(options, replace(scenario, bit_price=price), seed)
    if budget is None:
        return measured(unmeasured(options[best], price), scenario, seed, 0.5)
    stand_in, patience = divmod(best, len(_PATIENCES))

    def solve(price: float) -> Solution:
        policy = _tables(scenario, stand_ins[stand_in], price)[patience]
        return measured(unmeasured(policy, price), scenario, seed, 1)

    mix = partial(measured, scenario=scenario, seed=seed, effort=1)
    return meet_budget(solve, budget, scenario, tolerance=SIMULATED, mix=mix, price=price)


def _stand_ins(scenario: Scenario) -> list[Scenario]:
    """The first is right at a lag of one slot."""
    per_slot = abs(fading_of(scenario).correlation(_LAGS)) ** (1 / _LAGS)
    matched = np.interp(-per_slot, -special.j0(2 * math.pi * _DOPPLERS), _DOPPLERS)
    low, high = matched.min(), matched.max()
    link = replace(scenario, trace=None, fading=Scenario.fading)
    if coding_of(link).predicts:
        low, link = low / 2, replace(link, predictor_doppler=0)
    count = min(1 + int(math.log(high / low) / math.log(1.4)), _MOST_STAND_INS)
    others = [x for x in np.geomspace(low, high, count) if abs(math.log(x / matched[0])) > 0.15]
    return [replace(link, doppler=doppler) for doppler in (matched[0], *others)]


def _tables(scenario: Scenario, stand_in: Scenario, price: float) -> list[TablePolicy]:
    # Later slots may fade deeper than any that were fitted on.
    low, high = fading_of(scenario).gain_quantiles([0.001, 0.999]) * [0.1, 2]
    gain_edges = np.geomspace(low, high, _GAIN_CELLS + 1)
    gains, errors = (np.sqrt(edges[1:] * edges[:-1]) for edges in (gain_edges, _ERROR_EDGES))
    gain, error, _ = np.meshgrid(gains, errors, np.arange(scenario.links), indexing="ij")
    policy = uncapped_optimum(stand_in, price, rough_link).policy
    tables = (policy(gain, np.minimum(error / patience, 1)) for patience in _PATIENCES)
    return [
        TablePolicy(gain_edges[1:-1], _ERROR_EDGES[1:-1], np.moveaxis(t, -1, 0)) for t in tables
    ]
