"""Solving one policy's linear equations for D, by GMRES. ``bellman`` defines the notation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fb_gym.solvers.continuous.operators import Operators
from fb_gym.solvers.continuous.power_chains import diffusion

_SLOW = 3e-4  # the innovation 1 − ρ², per antenna, below which preconditioning pays


def solve_relative(
    operators: Operators,
    stays: np.ndarray,
    report: sparse.csr_array,
    costs: np.ndarray,
    start: np.ndarray,
    damping: float,
) -> np.ndarray:
    """The D for which ``D + damping·(D − start) = costs + stays·W + (1 − stays)·G − j``.

    ``stays`` is the chance that u stays, and ``report`` takes W to the policy's G, without costs.
    """
    stay = stays.ravel()
    reported = sparse.diags_array(1 - stay) @ operators.spread - operators.baseline

    def apply(relative: np.ndarray) -> np.ndarray:
        future = operators.age(relative.reshape(start.shape)).ravel()
        return np.asarray((1 + damping) * relative - stay * future - reported @ (report @ future))

    precondition, guess = _preconditioner(operators, stay, report, damping), start.ravel()
    system = LinearOperator((len(stay),) * 2, lambda x: apply(precondition(x)), dtype=float)
    residual = costs.ravel() + damping * guess - apply(guess)
    step, failed = gmres(system, residual, rtol=1e-6, restart=80, maxiter=20)
    if failed:
        raise RuntimeError("the optimum's policy evaluation did not converge")
    return np.asarray(guess + precondition(step)).reshape(start.shape)


def _preconditioner(
    operators: Operators, stay: np.ndarray, report: sparse.csr_array, damping: float
) -> Callable[[np.ndarray], np.ndarray]:
    """A rough inverse of the equations, which a slow chain makes ill-conditioned.

    Such a chain is nearly a diffusion, whose equations are sparse enough to solve directly once
    every report is taken to start from the typical error.
    """
    grid, innovation, antennas = operators.grid, operators.innovation, operators.link.antennas
    if innovation >= _SLOW * antennas:
        return lambda x: x
    moves = sparse.kronsum(
        diffusion(grid.leaked, antennas - 1, innovation), diffusion(grid.aligned, 1, innovation)
    )
    typical = slice(operators.typical, None, len(operators.errors))
    staying = sparse.diags_array(stay)
    # The small shift keeps the pivots away from zero when the policy never sends.
    leaving = sparse.diags_array(1 - stay + damping + 1e-3 * innovation)
    blocks = [
        [leaving - staying @ moves, staying @ operators.baseline[:, typical]],
        [-report[typical], sparse.eye_array(len(grid.gains))],
    ]
    system = sparse.block_array(blocks, format="csc")
    system.eliminate_zeros()
    factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    padding = np.zeros(len(grid.gains))
    return lambda x: stay * x + factors.solve(np.concatenate([x, padding]))[: len(x)]
