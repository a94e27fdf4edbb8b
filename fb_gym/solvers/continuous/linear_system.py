"""Solving policies' linear equations for D, by GMRES. ``bellman`` defines the notation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fb_gym.solvers.continuous.operators import Operators
from fb_gym.solvers.continuous.power_chains import diffusion
from fb_gym.solvers.solution import NotConverged

_SLOW = 3e-4  # the innovation 1 − ρ², per dimension, below which preconditioning pays
# An earlier policy's preconditioner is tried if few decisions have changed, and for few steps.
_FEW_CHANGES, _FEW_STEPS = 6, 20
_STEPS, _ROUNDS = 80, 20  # of GMRES otherwise: between restarts, and the most restarts
_TOLERANCE = 1e-6  # of the first residual. The next policy's equations start from this answer
_SHIFT = 1e-3  # times the innovation. It keeps pivots away from zero when the policy never sends

Map = Callable[[np.ndarray], np.ndarray]


class Equations:
    """The equations of one grid's policies, which are solved one after another.

    Factoring a preconditioner costs as much as dozens of GMRES steps, and policies differ little
    from one to the next. So it is kept for as long as it serves.
    """

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        self._inverse: Map | None = None
        self._factored = np.zeros(0)

    def solve(
        self,
        stays: np.ndarray,
        report: sparse.csr_array,
        costs: np.ndarray,
        start: np.ndarray,
        damping: float,
    ) -> np.ndarray:
        """The D for which ``D + damping·(D − start) = costs + stays·W + (1 − stays)·G − j``.

        Args:
            stays: the chance that no report arrives, at each node of (aligned, leaked).
            report: takes the future W to the policy's value of sending G, less this slot's cost.
            costs: of this slot, at each node.
            start: a guess, (aligned, leaked).
            damping: how hard the answer is pulled towards ``start``.

        Returns:
            The relative values D, (aligned, leaked).
        """
        operators, stay, guess = self.operators, stays.ravel(), start.ravel()
        reported = sparse.diags_array(1 - stay) @ operators.spread - operators.baseline

        def apply(relative: np.ndarray) -> np.ndarray:
            future = operators.age(relative.reshape(start.shape)).ravel()
            kept = (1 + damping) * relative - stay * future
            return np.asarray(kept - reported @ (report @ future))

        residual = costs.ravel() + damping * guess - apply(guess)
        step = None
        if self._inverse and np.count_nonzero(stay != self._factored) <= _FEW_CHANGES:
            step = _gmres(apply, self._inverse, residual, _FEW_STEPS, 1)
        if step is None:
            if is_slow(operators):
                self._inverse = preconditioner(operators, stay, report, damping)
                self._factored = stay
            step = _gmres(apply, self._inverse or np.asarray, residual, _STEPS, _ROUNDS)
        if step is None:
            raise NotConverged("the optimum's policy evaluation did not converge")
        return np.asarray(guess + step).reshape(start.shape)


def _gmres(
    apply: Map, inverse: Map, target: np.ndarray, steps: int, rounds: int
) -> np.ndarray | None:
    """The x for which ``apply(x) = target``, given a rough ``inverse``; ``None`` if it fails."""
    system = LinearOperator((len(target),) * 2, lambda x: apply(inverse(x)), dtype=float)
    found, failed = gmres(system, target, rtol=_TOLERANCE, restart=steps, maxiter=rounds)
    return None if failed else inverse(found)


def is_slow(operators: Operators) -> bool:
    """Whether the link's chains mix so slowly that a ``preconditioner`` pays."""
    return operators.innovation < _SLOW * operators.dimensions.total


def preconditioner(
    operators: Operators, stay: np.ndarray, report: sparse.csr_array, damping: float
) -> Map:
    """A rough inverse of the equations, which a slow chain makes ill-conditioned.

    Such a chain is nearly a diffusion, whose equations are sparse enough to solve directly once
    every report is taken to start from the typical error.
    """
    grid, innovation, dimensions = operators.grid, operators.innovation, operators.dimensions
    moves = sparse.kronsum(
        diffusion(grid.leaked, dimensions.leaked, innovation),
        diffusion(grid.aligned, dimensions.aligned, innovation),
    )
    stay, report = operators.discount * stay, operators.discount * report
    typical = slice(operators.typical, None, len(operators.errors))
    staying = sparse.diags_array(stay)
    leaving = sparse.diags_array(1 - stay + damping + _SHIFT * innovation)
    blocks = [
        [leaving - staying @ moves, staying @ operators.baseline[:, typical]],
        [-report[typical], sparse.eye_array(len(grid.gains))],
    ]
    system = sparse.block_array(blocks, format="csc")
    system.eliminate_zeros()
    factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, panel_size=1)
    padding = np.zeros(len(grid.gains))
    return lambda x: stay * x + factors.solve(np.concatenate([x, padding]))[: len(x)]
