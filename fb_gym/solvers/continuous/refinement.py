"""One link's optimum: a grid is fitted to the link, then refined until the cost stops moving."""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, spent_bits
from fb_gym.solvers.continuous.bellman import iterate_policies, mean_rate
from fb_gym.solvers.continuous.grids import fitted_grid, greedy_visits, top_gain
from fb_gym.solvers.continuous.linear_system import Equations
from fb_gym.solvers.continuous.operators import Operators
from fb_gym.solvers.continuous.values import Values
from fb_gym.solvers.solution import NotConverged
from fb_gym.threads import one_thread

TOLERANCE, RATE_TOLERANCE = 5e-4, 5e-3
"""The relative changes of the cost and of the rate at which refinement stops."""

NODES = (32, 48, 72, 108, 162, 243)
"""The nodes of the aligned power on each grid in turn."""

ROUGH = NODES[:2]
"""Grids that give the rate to a few percent, in a fraction of the time."""

FEW_DIMENSIONS = 8
"""Up to this many dimensions of the gain, the rate settles steadily as the grid is refined."""

# Gains take every node of the aligned power, or failing that every few. With many antennas and long
# waits, a j(g) with finer detail than the leaked power's cells makes the iteration unstable.
_STRIDES = (1, 4, 10)
_SUBCELLS = 3  # into which the policy's tables cut each cell
_NEAR = 0.05  # a price that differs by this share gives a better start than a coarser grid

Solved = dict[tuple[int, float], Values]
"""The values that a search has found so far, by their grid's nodes and their price."""


@dataclass(frozen=True)
class LinkOptimum:
    """One ideal link's action values, optimal ``cost`` and ``rate``, and that cost's ``error``."""

    on_grid: Values
    cost: float
    rate: float
    error: float

    @functools.cached_property
    def values(self) -> Values:
        """The values on finer nodes, filled in by splines, for a policy that interpolates linearly.

        Waiting and sending are worth nearly the same for some way either side of the threshold. So
        the sag of a chord moves the threshold far, and with many antennas the rate by some 3%.
        """
        values = self.on_grid
        aligned, leaked = _subdivided(values.aligned), _subdivided(values.leaked)
        future = CubicSpline(values.aligned, values.future)(aligned)
        future = CubicSpline(values.leaked, future, axis=1)(leaked)
        return replace(values, aligned=aligned, leaked=leaked, future=np.ascontiguousarray(future))


@one_thread()
def solve_link(
    link: Scenario,
    nodes: tuple[int, ...] = NODES,
    solved: Solved | None = None,
    discount: float = 1.0,
) -> LinkOptimum:
    """The optimum of a single link at unit distance, with no delay and an exact estimate.

    Calls that differ in the price alone can share ``solved``. It only shortens the iteration: the
    grids stay those of this price, so that a stored price still settles the policy.

    With a ``discount`` below 1, the policy is the best for that. The rate is still its long-run
    one, but the cost is not.
    """
    # Feedback can save no more than the whole gain for as long as the channel remembers it. At any
    # dearer price the policy is the same, and solving there would only lose digits.
    ceiling, least = 4 * top_gain(link) / fading_of(link).innovation, coding_of(link).least_bits
    if max(link.bits) < least:
        return solve_link(replace(link, bits=(0, least), bit_price=ceiling), nodes)
    if link.bit_price > ceiling:
        silent = solve_link(replace(link, bit_price=ceiling), nodes, discount=discount)
        values = silent.on_grid
        dearer = (link.bit_price - ceiling) * spent_bits(link, values.sizes) / (1 - link.loss)
        return replace(silent, on_grid=replace(values, sending=values.sending + dearer))
    for stride in _STRIDES:
        with contextlib.suppress(RuntimeError):
            return _refine(link, nodes, stride, {} if solved is None else solved, discount)
    raise NotConverged(
        f"the optimum did not converge at {link.antennas} antennas and doppler={link.doppler:g}; "
        "use a larger doppler, fewer antennas or solvers.threshold"
    )


def _refine(
    link: Scenario, nodes: tuple[int, ...], stride: int, solved: Solved, discount: float
) -> LinkOptimum:
    """Solve on grids of ever more ``nodes``, each fitted to the last, until the cost settles."""

    def on_grid(count: int, earlier: Values | None) -> tuple[Equations, Values, float]:
        grid = fitted_grid(link, count, greedy_visits(link, earlier) if earlier else None, stride)
        equations = Equations(Operators(link, grid, discount))
        price = link.bit_price
        near = [key for key in solved if key[0] == count and abs(key[1] - price) <= _NEAR * price]
        guess = solved[min(near, key=lambda key: abs(key[1] - price))] if near else earlier
        solved[count, price], cost = iterate_policies(equations, guess)
        return equations, solved[count, price], cost

    _, values, _ = on_grid(nodes[0], None)
    best = LinkOptimum(values, np.inf, np.inf, np.inf)
    for count in nodes[1:]:
        equations, values, cost = on_grid(count, values)
        if discount < 1:
            equations = Equations(equations.operators.undiscounted())
        rate = mean_rate(equations, values)
        coarser, best = best, LinkOptimum(values, cost, rate, abs(cost - best.cost))
        # The rate converges more slowly than the cost, and is not worth the very finest grid.
        steady = abs(rate - coarser.rate) <= RATE_TOLERANCE * rate or count >= NODES[-2]
        # With many antennas it wavers, and two coarse grids can agree by chance.
        fine = dimensions_of(link).total <= FEW_DIMENSIONS or count >= NODES[3]
        if best.error <= TOLERANCE * cost and steady and fine:
            break
    return best


def _subdivided(nodes: np.ndarray) -> np.ndarray:
    """``nodes`` with each cell cut into equal parts."""
    places = np.arange(_SUBCELLS * (len(nodes) - 1) + 1) / _SUBCELLS
    return np.asarray(np.interp(places, np.arange(len(nodes)), nodes))
