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
from fb_gym.feedback.quantizers import error_quantiles, mean_errors
from fb_gym.scenario import Scenario
from fb_gym.simulation.timescales import best_period
from fb_gym.solvers.continuous.power_chains import diffusion, locate, transition
from fb_gym.solvers.gain_law import gain_quadrature

_MAX_IMPROVEMENTS = 60
_SLOW = 3e-4  # the innovation 1 − ρ², per antenna, below which preconditioning pays
_ERROR_LEVELS = special.expit(np.linspace(-12, 8, 48))


@dataclass(frozen=True, eq=False)
class Values:
    """One link's action values, and the nodes that they are known on."""

    gains: np.ndarray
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
        return np.interp(gain, self.gains, self.sending.min(axis=1))

    def sendings(self, gain: np.ndarray) -> np.ndarray:
        """Q(g, B) with a last axis over ``sizes``."""
        row, down = locate(self.gains, gain)
        return self.sending[row] + down[..., None] * (self.sending[row + 1] - self.sending[row])


class PowerGrid:
    """The Bellman equations of ``link`` on the given nodes."""

    def __init__(
        self, link: Scenario, aligned: np.ndarray, leaked: np.ndarray, gains: np.ndarray
    ) -> None:
        self.gains = gains
        self.aligned, self.leaked = aligned, leaked
        self._sizes = np.array(link.bits[1:])
        self._link, self._price = link, link.bit_price
        self._innovation = innovation = float(1 - correlation(link) ** 2)
        self._a = transition(aligned, 1, innovation)
        self._e = transition(leaked, link.antennas - 1, innovation)
        self._gain = aligned[:, None] + leaked
        self._leakage = np.broadcast_to(leaked, self._gain.shape)
        self._mean_errors = mean_errors(link, self._sizes)
        self._feedback = self._feedback_matrix(link)
        self._spread = _interpolation(gains, self._gain.ravel())
        mass, points = gain_quadrature(link.antennas, 1024)
        self._gain_law = mass @ _interpolation(gains, points)
        self._diffusion = None
        if innovation < _SLOW * link.antennas:
            self._diffusion = sparse.kronsum(
                diffusion(leaked, link.antennas - 1, innovation), diffusion(aligned, 1, innovation)
            ).tocsr()

    def solve(self, guess: Values | None) -> tuple[Values, float]:
        """The optimal values and cost."""
        if guess is None:
            relative = self._improve(*self._first_policy(), np.zeros(self._gain.shape), 0.0)
        else:
            error = np.divide(self._leakage, self._gain, out=0 * self._gain, where=self._gain > 0)
            relative = self._backed_up(guess.waiting(self._gain, error), guess)
        brake, previous = 0.0, np.inf
        for _ in range(_MAX_IMPROVEMENTS):
            values = self._values(relative)
            cost = float(self._gain_law @ values.sending.min(axis=1))
            # The Bellman residual bounds the error of the cost.
            residual = np.abs(self._backed_up(self.leaked + values.future, values) - relative).max()
            if residual <= 1e-5 * abs(cost) + 1e-13 * np.abs(relative).max():
                return values, cost
            # Interpolating j takes away policy iteration's guarantee of progress. When a step
            # overshoots, the next ones are shortened towards steps of value iteration.
            brake = max(8 * brake, self._innovation) if residual > previous else brake / 2
            previous = residual
            choice = values.sending.argmin(axis=1)
            relative = self._improve(self._waits(values), choice, relative, min(brake, 1.0))
        raise RuntimeError(f"the optimum did not converge in {_MAX_IMPROVEMENTS} iterations")

    def rate(self, values: Values) -> float:
        """The mean bits per slot of the policy that ``values`` give."""
        waits = self._waits(values)
        if waits.all():
            return 0.0
        # A gain node at a border between two sizes takes each for its share of the cell. Without
        # this, the rate would move in steps as the borders cross the nodes.
        count = len(self.gains)
        gains = np.interp(np.linspace(0, count - 1, 16 * count), np.arange(count), self.gains)
        chosen = np.eye(len(self._sizes))[values.sendings(gains).argmin(axis=1)]
        choice = _interpolation(self.gains, gains).T @ chosen
        choice /= choice.sum(axis=1, keepdims=True)
        nothing = np.zeros(waits.shape)
        return max(0.0, self._evaluate(waits, choice, nothing, choice @ self._sizes, nothing)[1])

    def _first_policy(self) -> tuple[np.ndarray, np.ndarray]:
        """Where to wait and what to send, after the best periodic feedback."""
        size, period = best_period(self._link, self._price)
        choice = np.full(len(self.gains), np.searchsorted(self._sizes, size))
        if not size:
            return np.ones(self._gain.shape, bool), choice
        stale = (self._link.antennas - 1) * (1 - (1 - self._innovation) ** period)
        return self._leakage < self._gain * self._mean_errors[choice[0]] + stale, choice

    def _improve(
        self, waits: np.ndarray, choice: np.ndarray, start: np.ndarray, brake: float
    ) -> np.ndarray:
        paid = self.gains * self._mean_errors[choice] + self._price * self._sizes[choice]
        chances = np.eye(len(self._sizes))[choice]
        return self._evaluate(waits, chances, self._leakage, paid, start, brake)[0]

    def _expect(self, relative: np.ndarray) -> np.ndarray:
        return np.asarray(self._a @ relative @ self._e.T)

    def _values(self, relative: np.ndarray) -> Values:
        future = self._expect(relative)
        sending = (self._feedback @ future.ravel()).reshape(len(self.gains), -1)
        sending += np.outer(self.gains, self._mean_errors) + self._price * self._sizes
        return Values(self.gains, self.aligned, self.leaked, self._sizes, future, sending)

    def _waits(self, values: Values) -> np.ndarray:
        return np.asarray(self.leaked + values.future < values.best_sending(self._gain))

    def _backed_up(self, waiting: np.ndarray, values: Values) -> np.ndarray:
        return np.asarray(np.minimum(waiting - values.best_sending(self._gain), 0))

    def _evaluate(
        self,
        waits: np.ndarray,
        choice: np.ndarray,
        waiting_cost: np.ndarray,
        sending_cost: np.ndarray,
        start: np.ndarray,
        brake: float = 0.0,
    ) -> tuple[np.ndarray, float]:
        """A policy's relative values and average cost, given what waiting and sending cost.

        ``choice`` is the chance of each size at each gain. ``brake`` keeps values near ``start``.
        """
        rows, sizes = np.nonzero(choice)
        picks = (choice[rows, sizes], (rows, rows * len(self._sizes) + sizes))
        feedback = sparse.csr_array(picks, (len(choice), choice.size)) @ self._feedback
        wait = waits.ravel().astype(float)
        precondition = self._preconditioner(wait, feedback, brake)

        def apply(relative: np.ndarray) -> np.ndarray:
            future = self._expect(relative.reshape(start.shape)).ravel()
            sending = self._spread @ (feedback @ future)
            return np.asarray((1 + brake) * relative - wait * (future - sending))

        guess = start.ravel()
        target = wait * (waiting_cost.ravel() - self._spread @ sending_cost)
        residual = target + brake * guess - apply(guess)
        operator = LinearOperator((len(wait),) * 2, lambda x: apply(precondition(x)), dtype=float)
        step, failed = gmres(operator, residual, rtol=1e-6, restart=80, maxiter=20)
        if failed:
            raise RuntimeError("the optimum's policy evaluation did not converge")
        relative = (guess + precondition(step)).reshape(start.shape)
        sent = sending_cost + feedback @ self._expect(relative).ravel()
        return relative, float(self._gain_law @ sent)

    def _preconditioner(
        self, wait: np.ndarray, feedback: sparse.csr_array, brake: float
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A rough inverse of the policy's equations, which a slow chain makes ill-conditioned.

        Such a chain is nearly a diffusion, whose equations are sparse enough to solve directly.
        """
        if self._diffusion is None:
            return lambda x: x
        # The small shift keeps the pivots away from zero when the policy never sends.
        shift = brake + 1e-3 * self._innovation
        moving = sparse.diags_array(1 - wait + shift) - sparse.diags_array(wait) @ self._diffusion
        blocks = [
            [moving, sparse.diags_array(wait) @ self._spread],
            [-feedback, sparse.eye_array(len(self.gains))],
        ]
        system = sparse.block_array(blocks, format="csc")
        system.eliminate_zeros()
        factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        padding = np.zeros(len(self.gains))
        return lambda x: wait * x + factors.solve(np.concatenate([x, padding]))[: len(x)]

    def _feedback_matrix(self, link: Scenario) -> sparse.csr_array:
        """Maps W to ``E[W(g(1−ε), gε)]``, with a row for each gain and size."""
        weights = _ERROR_LEVELS * (1 - _ERROR_LEVELS)
        weights /= weights.sum()
        errors = error_quantiles(link, self._sizes[:, None], _ERROR_LEVELS)
        errors *= (self._mean_errors / (errors @ weights))[:, None]
        leaked = self.gains[:, None, None] * errors
        row, down = locate(self.aligned, self.gains[:, None, None] - leaked)
        column, across = locate(self.leaked, leaked)
        corner, stride = row * len(self.leaked) + column, len(self.leaked)
        columns = np.stack([corner, corner + 1, corner + stride, corner + stride + 1], axis=-1)
        shares = [
            (1 - down) * (1 - across),
            (1 - down) * across,
            down * (1 - across),
            down * across,
        ]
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
