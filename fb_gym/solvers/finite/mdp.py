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

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fb_gym import checks
from fb_gym.solvers.finite.policy_evaluation import PolicyEquations
from fb_gym.solvers.solution import NotConverged
from fb_gym.threads import one_thread

MAX_ITERATIONS = 500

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
        overhead: the bits that every report costs beyond its size.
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
    overhead: int = 0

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

    @one_thread()
    def solve(self, discount: float | None = None) -> TableSolution:
        """Policy iteration for the average cost, or for the cost discounted by ``discount``.

        It starts from the policy that looks no further than this slot.
        """
        beta = 1.0 if discount is None else checks.real("discount", discount, 0, 1, open=True)
        waiting, sending = np.outer(self.gains, self.errors), self._sending_costs()
        rows = np.arange(len(self.gains))
        choice = sending.argmin(axis=1)
        waits = waiting <= sending[rows, choice, None]
        for iteration in range(1, MAX_ITERATIONS + 1):
            evaluate = self._evaluator(waits, choice, beta)
            relative, sent = evaluate(waiting, sending[rows, choice])
            new_waits, new_choice = self._improved(waits, choice, beta * self.gain_chain @ relative)
            if (new_waits == waits).all() and (new_choice == choice).all():
                bits = np.where(waits, 0, self.sizes[choice, None])
                averages = evaluate if beta == 1 else self._evaluator(waits, choice, 1.0)
                leakage, rate = self._long_run_means(averages, waits, choice)
                values = self._values(relative, sent, beta)
                return TableSolution(bits, values, leakage, rate, iteration)
            waits, choice = new_waits, new_choice
        raise NotConverged(f"policy iteration did not converge in {MAX_ITERATIONS} iterations")

    def _sending_costs(self) -> np.ndarray:
        """The cost of a slot with each size, (gains, sizes)."""
        fees = self.bit_price * (self.sizes + self.overhead)
        return np.asarray(np.outer(self.gains, self.mean_errors) + fees)

    def _evaluator(self, waits: np.ndarray, choice: np.ndarray, beta: float) -> PolicyEquations:
        """The equations of a policy: where it ``waits``, and its ``choice`` of size by gain."""
        fresh = self.fresh_errors[choice]
        return PolicyEquations(self.gain_chain, self.error_chain, fresh, waits, beta)

    def _improved(
        self, waits: np.ndarray, choice: np.ndarray, ahead: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The greedy ``waits`` and ``choice``, given ``ahead = β·G·D``, (gains, errors)."""
        waiting, sending = np.outer(self.gains, self.errors), self._sending_costs()
        options = sending + ahead @ self.fresh_errors.T
        best, chosen = options.min(axis=1), options[np.arange(len(choice)), choice]
        tie = _TIE * (np.abs(ahead).max(axis=1) + sending.min(axis=1))
        advantage = waiting + ahead @ self.error_chain.T - best[:, None]
        return (
            np.where(np.abs(advantage) > tie[:, None], advantage < 0, waits),
            np.where(chosen - best > tie, options.argmin(axis=1), choice),
        )

    def _values(self, relative: np.ndarray, sent: np.ndarray, beta: float) -> np.ndarray:
        """The paper's values, (gains, errors), from D of that shape and j (gains,)."""
        identity = np.eye(len(sent))
        if beta < 1:
            return relative + np.linalg.solve(identity - beta * self.gain_chain, sent)[:, None]
        bias = np.linalg.solve(identity - self.gain_chain + self.gain_law, sent)
        return np.asarray(relative + bias[:, None] - relative[0, 0] - bias[0])

    def _long_run_means(
        self, evaluate: PolicyEquations, waits: np.ndarray, choice: np.ndarray
    ) -> tuple[float, float]:
        """A policy's leakage and rate, from its undiscounted equations."""
        waiting = np.outer(self.gains, self.errors)
        leakage = self.gain_law @ evaluate(waiting, self.gains * self.mean_errors[choice])[1]
        spent = 1.0 * self.sizes[choice] + self.overhead
        rate = 0 if waits.all() else self.gain_law @ evaluate(0 * waiting, spent)[1]
        return float(leakage), max(0.0, float(rate))
