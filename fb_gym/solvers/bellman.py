"""The continuous-state average-cost problem of one link, on a grid of aligned and leaked power.

With ``a = g(1−δ)`` and ``e = gδ``, let ``D(a, e)`` be the value relative to that of feeding back at
once, and ``W = E[D(a', e') | a, e]``. Then::

    Q(g, B) = g·E[ε|B] + λB + E[W(g(1−ε), gε)]        j(g) = min over B > 0 of Q(g, B)
    D(a, e) = min(e + W(a, e) − j(a + e), 0)

No action moves g, so subtracting j(g) changes no decision, and the optimal cost is ``E[j(g)]``.
a and e are independent chains, so ``W = A·D·Eᵀ``: two small matrix products. The equations are
solved by policy iteration, whose linear systems go to GMRES.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fb_gym.channel.fading import correlation
from fb_gym.channel.quantizers import error_quantiles, mean_errors
from fb_gym.scenario import Scenario
from fb_gym.solvers.gains import gain_quadrature
from fb_gym.solvers.power_chains import diffusion, locate, transition

_MAX_IMPROVEMENTS = 400
_SLOW = 1e-3  # the innovation 1 − ρ² below which preconditioning pays
_ERROR_LEVELS = special.expit(np.linspace(-12, 8, 48))


@dataclass(frozen=True, eq=False)
class Values:
    """One link's action values. Gains share the nodes of the aligned power."""

    aligned: np.ndarray
    leaked: np.ndarray
    sizes: np.ndarray
    """The positive feedback sizes."""
    future: np.ndarray
    """W, (aligned, leaked)."""
    sending: np.ndarray
    """Q(g, B), (gains, sizes)."""

    def waiting(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The value of sending nothing."""
        leaked = gain * error
        row, down = locate(self.aligned, gain - leaked)
        column, across = locate(self.leaked, leaked)
        flat, corner = self.future.ravel(), row * len(self.leaked) + column
        near = flat[corner] + across * (flat[corner + 1] - flat[corner])
        corner = corner + len(self.leaked)
        far = flat[corner] + across * (flat[corner + 1] - flat[corner])
        return leaked + near + down * (far - near)

    def best_sending(self, gain: np.ndarray) -> np.ndarray:
        """j(g)."""
        return np.interp(gain, self.aligned, self.sending.min(axis=1))

    def sendings(self, gain: np.ndarray) -> np.ndarray:
        """Q(g, B) with a last axis over ``sizes``."""
        row, down = locate(self.aligned, gain)
        return self.sending[row] + down[..., None] * (self.sending[row + 1] - self.sending[row])


class PowerGrid:
    """The Bellman equations of ``link`` on the given nodes."""

    def __init__(self, link: Scenario, aligned: np.ndarray, leaked: np.ndarray) -> None:
        self.aligned, self.leaked = aligned, leaked
        self._sizes = np.array(link.bits[1:])
        self._price = link.bit_price
        innovation = float(1 - correlation(link) ** 2)
        self._a = transition(aligned, 1, innovation)
        self._e = transition(leaked, link.antennas - 1, innovation)
        self._gain = aligned[:, None] + leaked
        self._leakage = np.broadcast_to(leaked, self._gain.shape)
        self._mean_errors = mean_errors(link, self._sizes)
        self._feedback = self._feedback_matrix(link)
        self._spread = _interpolation(aligned, self._gain.ravel())
        mass, gains = gain_quadrature(link.antennas, 1024)
        self._gain_law = mass @ _interpolation(aligned, gains)
        self._diffusion = None
        if innovation < _SLOW:
            self._diffusion = sparse.kronsum(
                diffusion(leaked, link.antennas - 1, innovation), diffusion(aligned, 1, innovation)
            ).tocsr()

    def solve(self, guess: Values | None) -> tuple[Values, float]:
        """The optimal values and cost."""
        if guess is None:
            relative = np.zeros(self._gain.shape)
        else:
            error = np.divide(self._leakage, self._gain, out=0 * self._gain, where=self._gain > 0)
            relative = guess.waiting(self._gain, error) - guess.best_sending(self._gain)
            relative = np.minimum(relative, 0)
        for _ in range(_MAX_IMPROVEMENTS):
            values = self._values(relative)
            advantage = self._advantage(values)
            cost = float(self._gain_law @ values.sending.min(axis=1))
            # The Bellman residual bounds the error of the cost.
            if np.abs(np.minimum(advantage, 0) - relative).max() <= 1e-5 * abs(cost):
                return values, cost
            choice = np.eye(len(self._sizes))[values.sending.argmin(axis=1)]
            paid = self.aligned * (choice @ self._mean_errors) + self._price * choice @ self._sizes
            relative, _ = self._evaluate(advantage < 0, choice, self._leakage, paid, relative)
        raise RuntimeError(f"the optimum did not converge in {_MAX_IMPROVEMENTS} iterations")

    def rate(self, values: Values) -> float:
        """The mean bits per slot of the policy that ``values`` give."""
        waits = self._advantage(values) < 0
        # A gain node at a border between two sizes takes each for its share of the cell. Without
        # this, the rate would move in steps as the borders cross the nodes.
        count = len(self.aligned)
        gains = np.interp(np.linspace(0, count - 1, 16 * count), np.arange(count), self.aligned)
        chosen = np.eye(len(self._sizes))[values.sendings(gains).argmin(axis=1)]
        choice = _interpolation(self.aligned, gains).T @ chosen
        choice /= choice.sum(axis=1, keepdims=True)
        nothing = np.zeros(waits.shape)
        return max(0.0, self._evaluate(waits, choice, nothing, choice @ self._sizes, nothing)[1])

    def _expect(self, relative: np.ndarray) -> np.ndarray:
        return np.asarray(self._a @ relative @ self._e.T)

    def _values(self, relative: np.ndarray) -> Values:
        future = self._expect(relative)
        sending = (self._feedback @ future.ravel()).reshape(len(self.aligned), -1)
        sending += np.outer(self.aligned, self._mean_errors) + self._price * self._sizes
        return Values(self.aligned, self.leaked, self._sizes, future, sending)

    def _advantage(self, values: Values) -> np.ndarray:
        return np.asarray(self.leaked + values.future - values.best_sending(self._gain))

    def _evaluate(
        self,
        waits: np.ndarray,
        choice: np.ndarray,
        waiting_cost: np.ndarray,
        sending_cost: np.ndarray,
        start: np.ndarray,
    ) -> tuple[np.ndarray, float]:
        """A policy's relative values and average cost, given what waiting and sending cost.

        ``waits`` is the chance of waiting in each state, and ``choice`` that of each size at each gain.
        """
        rows, sizes = np.nonzero(choice)
        picks = (choice[rows, sizes], (rows, rows * len(self._sizes) + sizes))
        feedback = sparse.csr_array(picks, (len(choice), choice.size)) @ self._feedback
        wait = waits.ravel().astype(float)
        precondition = self._preconditioner(wait, feedback)

        def apply(relative: np.ndarray) -> np.ndarray:
            future = self._expect(relative.reshape(start.shape)).ravel()
            return np.asarray(relative - wait * (future - self._spread @ (feedback @ future)))

        guess = start.ravel() * (wait > 0)
        residual = wait * (waiting_cost.ravel() - self._spread @ sending_cost) - apply(guess)
        operator = LinearOperator((len(wait),) * 2, lambda x: apply(precondition(x)), dtype=float)
        step, failed = gmres(operator, residual, rtol=1e-6, restart=80, maxiter=20)
        if failed:
            raise RuntimeError("the optimum's policy evaluation did not converge")
        relative = (guess + precondition(step)).reshape(start.shape)
        sent = sending_cost + feedback @ self._expect(relative).ravel()
        return relative, float(self._gain_law @ sent)

    def _preconditioner(
        self, wait: np.ndarray, feedback: sparse.csr_array
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A rough inverse of the policy's equations, which a slow chain makes ill-conditioned.

        Such a chain is nearly a diffusion, whose equations are sparse enough to solve directly.
        """
        inside = np.flatnonzero(wait > 0)
        if self._diffusion is None or not len(inside):
            return lambda x: x
        leaving = sparse.diags_array(1 / wait[inside] - 1 + 1e-15)
        system = sparse.block_array(
            [
                [leaving - self._diffusion[inside][:, inside], self._spread[inside]],
                [-feedback[:, inside], sparse.eye_array(len(self.aligned))],
            ],
            format="csc",
        )
        factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

        def precondition(x: np.ndarray) -> np.ndarray:
            result = x.copy()
            padded = np.concatenate([x[inside], np.zeros(len(self.aligned))])
            result[inside] += factors.solve(padded)[: len(inside)]
            return result

        return precondition

    def _feedback_matrix(self, link: Scenario) -> sparse.csr_array:
        """Maps W to ``E[W(g(1−ε), gε)]``, with a row for each gain and size."""
        weights = _ERROR_LEVELS * (1 - _ERROR_LEVELS)
        weights /= weights.sum()
        errors = error_quantiles(link, self._sizes[:, None], _ERROR_LEVELS)
        errors *= (self._mean_errors / (errors @ weights))[:, None]
        leaked = self.aligned[:, None, None] * errors
        row, down = locate(self.aligned, self.aligned[:, None, None] - leaked)
        column, across = locate(self.leaked, leaked)
        corner, stride = row * len(self.leaked) + column, len(self.leaked)
        columns = np.stack([corner, corner + 1, corner + stride, corner + stride + 1], axis=-1)
        shares = [(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across]
        entries = np.stack(shares, axis=-1) * weights[:, None]
        starts = np.arange(0, entries.size + 1, 4 * len(weights))
        shape = (len(starts) - 1, self._gain.size)
        matrix = sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)
        matrix.sum_duplicates()
        return matrix


def _interpolation(nodes: np.ndarray, x: np.ndarray) -> sparse.csr_array:
    """The matrix that takes values on ``nodes`` to their linear interpolation at ``x``."""
    cell, part = locate(nodes, x)
    entries, columns = np.stack([1 - part, part], -1), np.stack([cell, cell + 1], -1)
    starts = np.arange(0, entries.size + 1, 2)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(x), len(nodes)))
