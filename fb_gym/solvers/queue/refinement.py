"""The queue's optimum on ever finer grids, each fitted to the policy found on the one before."""

from dataclasses import replace

import numpy as np

from fb_gym.dimensions import dimensions_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.continuous.grids import Visits, fitted_grid, greedy_visits
from fb_gym.solvers.continuous.operators import Grid
from fb_gym.solvers.continuous.values import Values
from fb_gym.solvers.queue.bellman import GridOptimum, QueueOperators, iterate_policies
from fb_gym.threads import one_thread
from fb_gym.traffic import Traffic

NODES = ((12, 40), (18, 72), (24, 128), (32, 192), (44, 288))
"""The nodes of a and of e in each grid. Service depends on e alone, so e needs many more."""

_LEAST_GRIDS = 3  # the first two are so coarse that they can agree by chance
_TOLERANCE = 1e-3  # the relative change of the cost at which refinement stops
_FIRST_SWEEPS = 50  # of value iteration, after which the greedy policy already feeds back

# A share of the nodes of e is spread evenly in its logarithm, from where a packet's chance has
# fallen by about this much. A grid for the link alone is too coarse there under fast fading.
_SERVICE_SHARE, _SERVICE_KNEE = 0.4, 0.05


@one_thread()
def solve_queue(scenario: Scenario, traffic: Traffic, discount: float) -> tuple[GridOptimum, float]:
    """The optimum on the last grid that was needed, and an estimate of its cost's error."""
    best: GridOptimum | None = None
    error = np.inf
    for count, nodes in enumerate(NODES, 1):
        # With one packet waiting, the policy lets the error grow furthest.
        visits = greedy_visits(scenario, values_at(best, 1)) if best else None
        grid = queue_grid(scenario, traffic, nodes, visits)
        operators = QueueOperators(scenario, traffic, grid, discount)
        coarser, best = best, iterate_policies(operators, _first_guess(operators, best))
        if coarser is not None:
            error = max(abs(best.cost - coarser.cost), best.residual)
        if count >= _LEAST_GRIDS and error <= _TOLERANCE * best.cost:
            break
    assert best is not None
    return best, error


def values_at(best: GridOptimum, queue: int) -> Values:
    """The action values with ``queue`` packets waiting, in the form that a link's have."""
    link, (waiting, sending) = best.operators.link, best.values
    return Values(
        aligned=link.grid.aligned,
        leaked=link.grid.leaked,
        future=waiting[queue] - link.leakage,  # a link's values add the leakage to this
        gains=link.grid.gains,
        errors=link.errors,
        sizes=link.sizes,
        sending=best.operators.least_fee + sending[queue],
    )


def queue_grid(
    scenario: Scenario, traffic: Traffic, nodes: tuple[int, int], visits: Visits | None
) -> Grid:
    """A link's ``fitted_grid`` with so many ``nodes`` of a and of e, made finer for service."""
    aligned, leaked = nodes
    grid = fitted_grid(scenario, 2 * aligned, visits, 1)
    top = grid.leaked[-1]
    spread_over = dimensions_of(scenario).leaked
    knee = min(_SERVICE_KNEE * spread_over / (traffic.sinr * scenario.weights[0]), top)
    # Where each of many leakages lies between the first node and the last, from 0 to 1.
    leakages = np.union1d(grid.leaked, knee * np.expm1(np.linspace(0, np.log1p(top / knee), 1000)))
    for_link = np.interp(leakages, grid.leaked, np.linspace(0, 1, len(grid.leaked)))
    for_service = np.log1p(leakages / knee) / np.log1p(top / knee)
    places = (1 - _SERVICE_SHARE) * for_link + _SERVICE_SHARE * for_service
    gains = np.append(grid.aligned[:-2:2], grid.aligned[-1])
    leaked_nodes = np.interp(np.linspace(0, 1, leaked), places, leakages)
    return replace(grid, aligned=gains, gains=gains, leaked=leaked_nodes)


def _first_guess(operators: QueueOperators, coarser: GridOptimum | None) -> np.ndarray:
    """D from the coarser grid, or on the first one from value iteration."""
    if coarser is None:
        relative = np.zeros(operators.shape)
        for _ in range(_FIRST_SWEEPS):
            relative, _ = operators.bellman(operators.action_values(relative))
        return relative
    old = coarser.operators.link.grid
    return operators.link.carried(coarser.relative, old.aligned, old.leaked)
