"""The paper's finite MDP for one link, and policy iteration on it.

A state is a gain cell m and an error cell n. The kernel is a product: the gain moves by ``G``
whatever is done, and the error moves by ``K`` after waiting or is drawn from ``F[B]`` after
feedback. So an expectation is ``G·V·Kᵀ``, and no state × action × state array is ever formed.

Values are held as ``D = V − (the value of feeding back)``. With discount β::

    Q[m, B] = g[m]·E[ε|B] + λB + β·(G·D·Fᵀ)[m, B]          j[m] = Q[m, size chosen at m]
    D[m, n] = g[m]·δ[n] + β·(G·D·Kᵀ)[m, n] − j[m] where the policy waits, and 0 where it sends

These are the paper's evaluation equations with the gain chain's own values taken out: the average
cost is the mean of j, and the discounted values are ``D + (I − βG)⁻¹·j``.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, gmres, splu
from threadpoolctl import threadpool_limits

from fb_gym import checks

MAX_ITERATIONS = 500

_REFINEMENTS = 6
_TIE = 1e-9  # an action is replaced only by one that is better by this share, so ties cannot cycle


@dataclass(frozen=True, eq=False)
class TableSolution:
    """The solution of a ``FiniteMDP``.

    Attributes:
        bits: the decision in each state, (gains, errors).
        values: discounted costs; or, for the average cost, relative values that are 0 at [0, 0].
        leakage, rate: long-run means of the policy in the MDP.
        iterations: policy evaluations until the policy repeated.
    """

    bits: np.ndarray
    values: np.ndarray
    leakage: float
    rate: float
    iterations: int


@dataclass(frozen=True, eq=False)
class FiniteMDP:
    """One link on a grid.

    Attributes:
        gains, errors: the point that stands for each cell.
        gain_edges, error_edges: the borders between cells.
        gain_law: the stationary probability of each gain cell.
        gain_chain: G, (gains, gains).
        error_chain: K, (errors, errors).
        fresh_errors: F, the next slot's error cell after each size, (sizes, errors).
        sizes, mean_errors: the positive feedback sizes, and ``E[ε|B]`` for each.
        bit_price: λ.
    """

    gains: np.ndarray
    errors: np.ndarray
    gain_edges: np.ndarray
    error_edges: np.ndarray
    gain_law: np.ndarray
    gain_chain: np.ndarray
    error_chain: np.ndarray
    fresh_errors: np.ndarray
    sizes: np.ndarray
    mean_errors: np.ndarray
    bit_price: float

    def export(self) -> tuple[list[sparse.csr_matrix], np.ndarray]:
        """The MDP for other toolboxes: a sparse (S, S) matrix per action, and costs (S, A).

        State ``m * len(errors) + n`` is gain cell m with error cell n. Action 0 sends nothing and
        action a sends ``sizes[a − 1]``. Toolboxes that maximise want the costs negated.
        """
        count = len(self.errors)
        entries = np.count_nonzero(self.error_chain) + count * np.count_nonzero(self.fresh_errors)
        checks.fits_in_memory(
            "the exported MDP", 16.0 * entries * np.count_nonzero(self.gain_chain)
        )
        chains = [self.error_chain, *(np.tile(row, (count, 1)) for row in self.fresh_errors)]
        gain_chain = sparse.csr_matrix(self.gain_chain)
        transitions = [sparse.kron(gain_chain, sparse.csr_matrix(c), format="csr") for c in chains]
        waiting = np.outer(self.gains, self.errors).reshape(-1, 1)
        return transitions, np.hstack([waiting, self._sending_costs().repeat(count, axis=0)])

    def solve(self, discount: float | None = None) -> TableSolution:
        """Policy iteration for the average cost, or for the cost discounted by ``discount``."""
        beta = 1.0 if discount is None else checks.real("discount", discount, 0, 1, open=True)
        with threadpool_limits(1):
            return self._iterate(beta)

    def _sending_costs(self) -> np.ndarray:
        return np.outer(self.gains, self.mean_errors) + self.bit_price * self.sizes

    def _iterate(self, beta: float) -> TableSolution:
        waiting, sending = np.outer(self.gains, self.errors), self._sending_costs()
        rows = np.arange(len(self.gains))
        choice = sending.argmin(axis=1)
        waits = waiting <= sending[rows, choice, None]
        for iteration in range(1, MAX_ITERATIONS + 1):  # noqa: B007
            evaluate = _Evaluator(self, waits, choice, beta)
            relative, sent = evaluate(waiting, sending[rows, choice])
            ahead = beta * self.gain_chain @ relative
            options = sending + ahead @ self.fresh_errors.T
            best = options.min(axis=1)
            tie = _TIE * (np.abs(ahead).max(axis=1) + sending.min(axis=1))
            new_choice = np.where(
                options[rows, choice] - best > tie, options.argmin(axis=1), choice
            )
            advantage = waiting + ahead @ self.error_chain.T - best[:, None]
            new_waits = np.where(np.abs(advantage) > tie[:, None], advantage < 0, waits)
            if (new_waits == waits).all() and (new_choice == choice).all():
                break
            waits, choice = new_waits, new_choice
        else:
            raise RuntimeError(f"policy iteration did not converge in {MAX_ITERATIONS} iterations")

        identity = np.eye(len(rows))
        if beta < 1:
            values = relative + np.linalg.solve(identity - beta * self.gain_chain, sent)[:, None]
            evaluate = _Evaluator(self, waits, choice, 1.0)
        else:
            bias = np.linalg.solve(identity - self.gain_chain + self.gain_law, sent)
            values = relative + bias[:, None] - relative[0, 0] - bias[0]
        leakage = self.gain_law @ evaluate(waiting, self.gains * self.mean_errors[choice])[1]
        rate = (
            0 if waits.all() else self.gain_law @ evaluate(0 * waiting, 1.0 * self.sizes[choice])[1]
        )
        bits = np.where(waits, 0, self.sizes[choice, None])
        return TableSolution(bits, values, float(leakage), max(0.0, float(rate)), iteration)


class _Evaluator:
    """Solves one policy's equations for D and j, given what waiting and sending cost.

    GMRES does it in a few steps when preconditioned by the same equations with the gain frozen,
    which fall apart into one small system for each distinct row of the policy.
    """

    def __init__(self, mdp: FiniteMDP, waits: np.ndarray, choice: np.ndarray, beta: float) -> None:
        self._waits, self._fresh = waits, mdp.fresh_errors[choice]
        self._gain_chain, self._error_chain = beta * mdp.gain_chain, mdp.error_chain
        identity = np.eye(len(mdp.errors))
        self._inverses = np.empty((len(waits), *identity.shape))
        for m, row in enumerate(waits):
            if m and choice[m] == choice[m - 1] and (row == waits[m - 1]).all():
                self._inverses[m] = self._inverses[m - 1]
                continue
            inside = np.ix_(row, row)
            frozen = identity - beta * (mdp.error_chain - self._fresh[m])
            self._inverses[m] = identity
            self._inverses[m][inside] = np.linalg.inv(frozen[inside])

    def __call__(self, waiting: np.ndarray, sending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        target = self._waits * (waiting - sending[:, None])
        operator = LinearOperator(
            (target.size,) * 2, lambda x: self._apply(self._precondition(x)).ravel(), dtype=float
        )
        relative, residual = np.zeros(target.shape), target
        for attempt in range(_REFINEMENTS):
            if attempt < 2:
                step, _ = gmres(operator, residual.ravel(), rtol=1e-12, restart=100, maxiter=1)
                relative += self._precondition(step)
            else:
                padded = np.r_[residual.ravel(), np.zeros(len(sending))]
                relative += self._factors.solve(padded)[: target.size].reshape(target.shape)
            residual = target - self._apply(relative)
            # Rounding bounds the residual from below, in proportion to the values themselves.
            if abs(residual).max() <= 1e-10 * abs(target).max() + 1e-13 * abs(relative).max():
                return relative, sending + (self._gain_chain @ relative * self._fresh).sum(axis=1)
        raise RuntimeError("policy evaluation did not converge; try a coarser grid")

    @functools.cached_property
    def _factors(self) -> SuperLU:
        """The equations in D and j, factorised. Chains slow enough to stall GMRES are sparse."""
        count, errors = self._waits.shape
        entries = np.count_nonzero(self._gain_chain) * np.count_nonzero(self._error_chain)
        checks.fits_in_memory(f"a grid of {count} × {errors} for such slow fading", 200.0 * entries)
        gain_chain = sparse.csr_array(self._gain_chain)
        waits = sparse.diags_array(self._waits.ravel().astype(float))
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
        return np.asarray((self._inverses @ x.reshape(*self._waits.shape, 1))[..., 0])

    def _apply(self, relative: np.ndarray) -> np.ndarray:
        ahead = self._gain_chain @ relative
        change = ahead @ self._error_chain.T - (ahead * self._fresh).sum(axis=1, keepdims=True)
        return np.asarray(relative - self._waits * change)
