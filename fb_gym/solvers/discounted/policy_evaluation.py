"""The discounted costs of one link's policy on one grid, from one linear solve.

The notation is that of ``continuous.bellman`` and ``queue.bellman``. A link without a queue is one
whose queue has a single length. The policy gives waiting and each size a chance π in each state::

    D = π(0)·F + Σ π(B)·(p·F + (1 − p)·G(B)) − j(g)
    J = j + γ·E[J(g')]
    V = D + J

The cost V grows like 1/(1 − γ) and changes slowly with g. All of that is in J, which has a chain
of its own, so D is as easy to find at γ = 0.9999 as at 0.99. Here j(g) is G for one size, without
its price.

A threshold cuts through cells, and V jumps there. So a node has the policy's mean chances over its
cell. F and G are smooth, and are what is kept.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk

from fb_gym.scenario import Scenario, spent_bits, usable_bits
from fb_gym.solvers.continuous.linear_system import Map, is_slow, preconditioner
from fb_gym.solvers.continuous.operators import Grid, Operators, interpolation
from fb_gym.solvers.continuous.power_chains import transition
from fb_gym.solvers.continuous.values import Values
from fb_gym.solvers.gain_law import gain_quadrature
from fb_gym.solvers.queue.bellman import QueueOperators
from fb_gym.solvers.solution import NotConverged
from fb_gym.traffic import Traffic

LinkPolicy = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""Given gains and errors (n,) and a queue's length, the chance of each usable size, (n, sizes)."""

_BORDER = 0.05  # a change of the chances from one node to the next that marks a border between them
# Points in the unit square, with no two in one row or column: a Fibonacci lattice.
_LATTICE = (np.arange(34) * np.array([[1], [21]]) % 34 + 0.5) / 34
_TOLERANCE, _KRYLOV_STEPS, _ROUNDS = 1e-7, 20, 300


@dataclass(frozen=True, eq=False)
class GridValues:
    """A policy's discounted costs on ``link``.

    Attributes:
        tables: W, and G without its price, for each length of the queue.
        common: ``J − j`` at each of their gains: what they leave out of every action's cost.
        start: the mean cost from a reset.
        relative: D, for the next grid to start from.
    """

    link: Scenario
    tables: list[Values]
    common: np.ndarray
    start: float
    relative: np.ndarray

    def of_actions(self, gain: np.ndarray, error: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """The cost of each usable size, (n, sizes), in the states (n,)."""
        costs = _fees(self.link) + np.interp(gain, self.tables[0].gains, self.common)[:, None]
        for length in np.unique(queue):
            rows, table = queue == length, self.tables[length]
            waiting = table.waiting(gain[rows], error[rows])[:, None]
            saved = (1 - self.link.loss) * (waiting - table.sendings(gain[rows], error[rows]))
            costs[rows] += waiting
            costs[rows, -len(table.sizes) :] -= saved
        return np.asarray(costs)


def evaluate_on_grid(
    link: Scenario,
    traffic: Traffic | None,
    discount: float,
    policy: LinkPolicy,
    grid: Grid,
    coarser: GridValues | None,
) -> GridValues:
    """The costs of following ``policy`` for ever, found from those on a ``coarser`` grid."""
    if traffic is None:
        operators = Operators(link, grid, discount)
        charges, ahead = operators.leakage[None], operators.age
    else:
        queue = QueueOperators(link, traffic, grid, discount)
        operators, ahead = queue.link, queue.ahead
        charges = np.broadcast_to(queue.charges, queue.shape)
    lengths, sizes = range(len(charges)), len(operators.sizes)
    chances = [_cell_means(policy, grid, length) for length in lengths]
    fees = np.reshape([each @ _fees(link) for each in chances], charges.shape)
    arrivals = [sparse.coo_array((1 - link.loss) * each[:, -sizes:]) for each in chances]
    stays = 1 - np.reshape([each.sum(axis=1) for each in arrivals], charges.shape)
    sends = sparse.block_diag([_sending(operators, each) for each in arrivals], "csr")
    usual = int(np.sum([each.sum(axis=0) for each in arrivals], axis=0).argmax())
    reference = min(1, lengths[-1]), slice(None), slice(None), usual

    def reports(waiting: np.ndarray) -> np.ndarray:
        return np.array([operators.report(each) for each in waiting])

    def decide(waiting: np.ndarray) -> np.ndarray:
        """D from F, without the price of the bits."""
        sending = reports(waiting)
        baseline = (operators.baseline @ sending[reference].ravel()).reshape(stays.shape[1:])
        return np.asarray(
            stays * waiting + (sends @ sending.ravel()).reshape(stays.shape) - baseline
        )

    def apply(relative: np.ndarray) -> np.ndarray:
        return relative - decide(ahead(relative.reshape(stays.shape))).ravel()

    inverse: Map = np.asarray
    if traffic is None and is_slow(operators):
        choice = np.broadcast_to(np.eye(sizes)[usual], operators.report_leakage.shape)
        inverse = preconditioner(operators, stays.ravel(), operators.report_matrix(choice), 0)
    guess = np.zeros(stays.size)
    if coarser is not None:
        old = coarser.tables[0]
        guess = operators.carried(coarser.relative, old.aligned, old.leaked).ravel()
    relative = _solve(apply, inverse, (fees + decide(charges)).ravel(), guess).reshape(stays.shape)

    waiting = charges + ahead(relative)
    sending = reports(waiting)
    subtracted = sending[reference][:, operators.typical]
    mean = operators.mean @ sending[reference].ravel() / (1 - discount)
    nodes = grid.aligned, grid.leaked
    aligned_law = _law(grid.aligned, operators.dimensions.aligned)
    leaked_law = _law(grid.leaked, operators.dimensions.leaked)
    return GridValues(
        link,
        tables=[
            Values(*nodes, f - operators.leakage, grid.gains, operators.errors, operators.sizes, g)
            for f, g in zip(waiting, sending, strict=True)
        ],
        common=mean + _centred_sum(operators, subtracted) - subtracted,
        start=float(mean + aligned_law @ relative[0] @ leaked_law),
        relative=relative,
    )


def _fees(link: Scenario) -> np.ndarray:
    """The price of each usable size."""
    return link.bit_price * spent_bits(link, usable_bits(link))


def _cell_means(policy: LinkPolicy, grid: Grid, length: int) -> np.ndarray:
    """The chance of each size in each node's cell, (nodes, sizes)."""

    def at(aligned: np.ndarray, leaked: np.ndarray) -> np.ndarray:
        gain = np.maximum(aligned + leaked, np.finfo(np.float32).tiny)
        chances = policy(gain.ravel(), (leaked / gain).ravel(), length)
        return chances.reshape(*gain.shape, chances.shape[-1])

    chances = at(grid.aligned[:, None], grid.leaked)
    down, across = (np.abs(np.diff(chances, axis=n)).sum(axis=-1) > _BORDER for n in (0, 1))
    cut = np.zeros(chances.shape[:2], bool)
    cut[1:] |= down
    cut[:-1] |= down
    cut[:, 1:] |= across
    cut[:, :-1] |= across
    points = []
    for nodes, cells, offsets in zip(
        (grid.aligned, grid.leaked), np.nonzero(cut), _LATTICE, strict=True
    ):
        edges = np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]
        points.append(edges[cells, None] + np.diff(edges)[cells, None] * offsets)
    if cut.any():
        chances[cut] = at(*points).mean(axis=1)
    return chances.reshape(-1, chances.shape[-1])


def _sending(operators: Operators, arrivals: sparse.coo_array) -> sparse.csr_array:
    """The matrix that takes G to ``Σ π(B)·(1 − p)·G(B)``, given those chances (nodes, sizes)."""
    (nodes, sizes), rows = arrivals.shape, operators.spread[arrivals.row].tocoo()
    places = arrivals.row[rows.row], rows.col * sizes + arrivals.col[rows.row]
    shape = nodes, operators.report_leakage.size
    return sparse.csr_array((rows.data * arrivals.data[rows.row], places), shape)


def _solve(apply: Map, inverse: Map, costs: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The x for which ``apply(x) = costs``, given a rough ``inverse`` and a ``guess``."""
    system = LinearOperator((costs.size,) * 2, lambda x: apply(inverse(x)), dtype=float)
    enough = _TOLERANCE * np.linalg.norm(costs)
    step, failed = gcrotmk(
        system, costs - apply(guess), rtol=0, atol=enough, m=_KRYLOV_STEPS, maxiter=_ROUNDS
    )
    if failed:
        raise NotConverged("the policy's values did not converge; try a smaller discount")
    return np.asarray(guess + inverse(step))


def _centred_sum(operators: Operators, costs: np.ndarray) -> np.ndarray:
    """J less its mean, for the ``costs`` j at the grid's gains."""
    gains, dimensions = operators.grid.gains, operators.dimensions.total
    chain, law = transition(gains, dimensions, operators.innovation), _law(gains, dimensions)
    total = np.linalg.solve(np.eye(len(gains)) - operators.discount * chain, costs - law @ costs)
    return np.asarray(total - law @ total)


def _law(nodes: np.ndarray, dimensions: int) -> np.ndarray:
    """The weights of ``nodes`` that give a mean over the power in so many ``dimensions``."""
    mass, points = gain_quadrature(dimensions)
    return np.asarray(mass @ interpolation(nodes, np.ones(1), points, 1))
