"""Policy evaluation: solving one policy's linear equations for D and j, as ``mdp`` states them."""

import functools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, gmres, splu

from fb_gym import checks
from fb_gym.solvers.solution import NotConverged

# Each method works on what the last one left. BiCGSTAB is the quickest, but can break down.
_ITERATIVE = (
    functools.partial(bicgstab, rtol=1e-11, maxiter=60),
    functools.partial(gmres, rtol=1e-12, restart=100, maxiter=1),
)
_DIRECT_ROUNDS = 4  # of a sparse factorisation, each on the residual of the last
_TOLERANCE = 1e-10  # of the residual, as a share of the costs
_ROUNDING = 1e-13  # the share of the values themselves that rounding leaves in the residual
_BYTES_AN_ENTRY = 200.0  # of the equations, once the factors have filled in


class PolicyEquations:
    """One policy's equations, which can be solved for any costs.

    A Krylov method needs few steps when preconditioned by the same equations with the gain frozen,
    which fall apart into one small system for each distinct row of the policy.

    Args:
        gain_chain: G, (gains, gains).
        error_chain: K, (errors, errors).
        fresh: the law of the next error after the size that is sent at each gain, (gains, errors).
        waits: where the policy sends nothing, (gains, errors).
        beta: the discount, or 1 for the average cost.
    """

    def __init__(
        self,
        gain_chain: np.ndarray,
        error_chain: np.ndarray,
        fresh: np.ndarray,
        waits: np.ndarray,
        beta: float,
    ) -> None:
        # D is zero in the error cells beyond the last where the policy waits.
        self._used = used = 1 + int(np.flatnonzero(waits.any(axis=0)).max(initial=0))
        self._waits, self._fresh = waits[:, :used].astype(float), fresh[:, :used].copy()
        self._gain_chain, self._error_chain = beta * gain_chain, error_chain[:used, :used].copy()
        rows = np.hstack([self._waits, self._fresh])
        starts = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
        inside = self._waits[starts, :, None] * self._waits[starts, None, :]
        frozen = np.eye(used) - beta * inside * (self._error_chain - self._fresh[starts, None])
        self._inverses = np.linalg.inv(frozen)[starts.cumsum() - 1]

    def __call__(self, waiting: np.ndarray, sending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values D (gains, errors) above that of sending, and that of sending j (gains,).

        ``waiting`` (gains, errors) and ``sending`` (gains,) are what a slot costs.
        """
        used = self._solve(self._waits * (waiting[:, : self._used] - sending[:, None]))
        relative = np.zeros(waiting.shape)
        relative[:, : self._used] = used
        return relative, sending + np.vecdot(self._gain_chain @ used, self._fresh)

    def _solve(self, target: np.ndarray) -> np.ndarray:
        operator = LinearOperator(
            (target.size,) * 2, lambda x: self._apply(self._precondition(x)).ravel(), dtype=float
        )
        relative, residual = np.zeros(target.shape), target
        for method in (*_ITERATIVE, *[None] * _DIRECT_ROUNDS):
            if method is None:
                padded = np.r_[residual.ravel(), np.zeros(len(target))]
                step = self._factors.solve(padded)[: target.size].reshape(target.shape)
            else:
                # SciPy's tests for a breakdown are absolute, and costs come in any units.
                scale = abs(residual).max() or 1
                with np.errstate(all="ignore"):
                    step = scale * self._precondition(method(operator, residual.ravel() / scale)[0])
            left = target - self._apply(relative + step)
            if method is None or abs(left).max() < abs(residual).max():
                relative, residual = relative + step, left
            allowed = _TOLERANCE * abs(target).max() + _ROUNDING * abs(relative).max()
            if abs(residual).max() <= allowed:
                return relative
        raise NotConverged("policy evaluation did not converge; try a coarser grid")

    @functools.cached_property
    def _factors(self) -> SuperLU:
        """The equations in D and j, factorised. Chains slow enough to stall GMRES are sparse."""
        count, errors = self._waits.shape
        entries = np.count_nonzero(self._gain_chain) * np.count_nonzero(self._error_chain)
        checks.fits_in_memory(
            f"a grid of {count} gains for such slow fading", _BYTES_AN_ENTRY * entries
        )
        gain_chain = sparse.csr_array(self._gain_chain)
        waits = sparse.diags_array(self._waits.ravel())
        moves = waits @ sparse.kron(gain_chain, sparse.csr_array(self._error_chain), "csr")
        spread = waits @ sparse.kron(sparse.eye_array(count), np.ones((errors, 1)))
        fresh = sparse.block_diag(list(self._fresh[:, None]))
        fresh = fresh @ sparse.kron(gain_chain, sparse.eye_array(errors))
        blocks = [
            [sparse.eye_array(count * errors) - moves, spread],
            [-fresh, sparse.eye_array(count)],
        ]
        return splu(sparse.block_array(blocks, format="csc"))

    def _precondition(self, x: np.ndarray) -> np.ndarray:
        """The solution for the costs ``x`` if the gain stood still."""
        return np.asarray((self._inverses @ x.reshape(*self._waits.shape, 1))[..., 0])

    def _apply(self, relative: np.ndarray) -> np.ndarray:
        """The costs for which ``relative`` would be the solution."""
        ahead = self._gain_chain @ relative
        change = ahead @ self._error_chain.T
        change -= np.vecdot(ahead, self._fresh)[:, None]
        change *= self._waits
        return np.asarray(relative - change)
