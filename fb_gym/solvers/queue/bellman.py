"""The average-cost problem of a link with a queue, solved by policy iteration.

The notation is that of ``continuous.bellman``, with the queue q as a third part of the state. One
packet leaves with the chance s(e), where e is the leakage after the feedback. Then r are left, and
arrivals take them to q'::

    W(a, e, q) = E[D(a', e', q) | a, e]                           one slot of fading
    U(a, e, r) = holding_cost·r + E[drop_cost·dropped + W(a, e, q')]
    F(a, e, q) = s(e)·U(a, e, max(q − 1, 0)) + (1 − s(e))·U(a, e, q)
    G(g, δ, B, q) = λ(B + overhead)/(1 − p) + Σ K_B(δ → ε)·F(g(1−ε), gε, q)
    D(a, e, q) = min(F, p·F + (1 − p)·min G) − j(g)

Here j(g) is ``min G`` with one packet waiting, and the optimal cost is again ``E[j(g)]``. Left in,
that slow part of the value would be interpolated in every step, and lower the cost by some percent.
The price of the smallest report is kept out of j, where a huge one would swamp the other digits.

D, W, U and F have the shape (queue, aligned, leaked), and G (queue, gains, errors, sizes).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, gcrotmk

from fb_gym.dimensions import dimensions_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.continuous.operators import Grid, Operators
from fb_gym.solvers.solution import NotConverged
from fb_gym.traffic import Traffic


class _Effort(NamedTuple):
    """A linear solve stops at a relative ``tolerance``, or after so many ``rounds``."""

    tolerance: float
    rounds: int
    must_converge: bool


_REFERENCE = 1  # the queue length at which j(g) is taken
_MAX_IMPROVEMENTS = 40  # the defaults take 4, and the slowest fading about 30
_SETTLED = 1e-4  # the Bellman residual, as a share of the cost, at which iteration stops
_ROUNDING = 1e-12  # and the share of the largest value that rounding leaves of it at best

# An improvement changes the equations anyway, so until the last they are solved only roughly.
_ROUGH, _EXACT = _Effort(3e-2, 12, False), _Effort(1e-5, 200, True)
_KRYLOV_STEPS = 15  # in a round; a longer basis costs more to keep than it saves

# After a step that overshoots, the next ones are shortened towards steps of value iteration.
_LEAST_DAMPING, _DAMP, _RELEASE = 1e-3, 8, 4


def service_chance(scenario: Scenario, traffic: Traffic, leakage: np.ndarray) -> np.ndarray:
    """s(e): the chance that the SINR reaches θ, given the ``leakage`` e before path loss.

    The signal is Exp(1), and a share Beta(1, L − 2) of the leakage arrives. So at unit distance
    ``s(e) = exp(−θ/SNR)·₁F₁(1; L − 1; −θe)``.
    """
    exposure = traffic.sinr * scenario.weights[0] * leakage
    despite_leakage = special.hyp1f1(1, dimensions_of(scenario).leaked, -exposure)
    return np.asarray(np.exp(-traffic.sinr * traffic.noise) * despite_leakage)


class ActionValues(NamedTuple):
    waiting: np.ndarray
    """F."""
    sending: np.ndarray
    """G, less ``QueueOperators.least_fee``."""


class GridPolicy(NamedTuple):
    stays: np.ndarray
    """The chance that the transmitter keeps its direction, (queue, aligned, leaked)."""
    choice: np.ndarray
    """The chance of each size if it sends, (queue, gains, errors, sizes)."""


class QueueOperators:
    """The maps of the Bellman equation above, on ``grid``.

    Attributes:
        link: those of the link alone.
        shape: that of D.
        least_fee: the price of the smallest report, by the time that one arrives.
        left, dropped: the mean packets left waiting, and dropped, in a slot whose state after the
            feedback is each of (queue, 1, leaked).
        charges: what those cost.
    """

    def __init__(
        self, scenario: Scenario, traffic: Traffic, grid: Grid, discount: float = 1.0
    ) -> None:
        self.scenario, self.traffic = scenario, traffic
        self.link = Operators(scenario, grid, discount)
        self.shape = (traffic.buffer + 1, *self.link.gain.shape)
        lengths = np.arange(traffic.buffer + 1)
        self._service = service_chance(scenario, traffic, grid.leaked)
        self._after_service = np.maximum(lengths - 1, 0)
        self._after_burst = np.minimum(lengths + traffic.burst, traffic.buffer)
        overflow = lengths + traffic.burst - self._after_burst
        self.left = self._serve(lengths[:, None, None])
        self.dropped = self._serve(traffic.arrival * overflow[:, None, None])
        self.charges = traffic.holding_cost * self.left + traffic.drop_cost * self.dropped
        if not traffic.arrival and discount == 1:
            # An empty queue stays empty, and the other lengths would only hold up the solver.
            self.left, self.charges = 0 * self.left, 0 * self.charges
        self.least_fee = scenario.bit_price * self.link.bits[0]
        self._further_fees = scenario.bit_price * (self.link.bits - self.link.bits[0])

    def ahead(self, relative: np.ndarray) -> np.ndarray:
        """F from D, without the slot's own cost: fading, arrivals and service, last to first."""
        future = self.link.age(relative)
        return self._serve(future + self.traffic.arrival * (future[self._after_burst] - future))

    def action_values(self, relative: np.ndarray) -> ActionValues:
        """F and G from D."""
        waiting = self.charges + self.ahead(relative)
        reported = np.array([self.link.report(each) for each in waiting])
        return ActionValues(waiting, self._further_fees + reported)

    def bellman(self, values: ActionValues) -> tuple[np.ndarray, float]:
        """D from F and G, and the cost ``E[j(g)]``."""
        best, loss = values.sending.min(axis=-1), self.scenario.loss
        sending = loss * values.waiting + (1 - loss) * (self.least_fee + self.spread(best))
        return np.minimum(values.waiting, sending) - self.baseline(best), self.mean(best)

    def greedy(self, values: ActionValues) -> GridPolicy:
        waits = values.waiting <= self.least_fee + self.spread(values.sending.min(axis=-1))
        choice = np.eye(len(self.link.sizes))[values.sending.argmin(axis=-1)]
        return GridPolicy(np.where(waits, 1.0, self.scenario.loss), choice)

    def spread(self, sending: np.ndarray) -> np.ndarray:
        """A function on (queue, gains, errors) as one on (queue, aligned, leaked)."""
        by_node = self.link.spread @ sending.reshape(self.shape[0], -1).T
        return np.asarray(by_node.T).reshape(self.shape)

    def baseline(self, sending: np.ndarray) -> np.ndarray:
        """j(a + e), on (aligned, leaked), from the value of sending on (queue, gains, errors)."""
        return np.asarray(self.link.baseline @ sending[_REFERENCE].ravel()).reshape(self.shape[1:])

    def mean(self, sending: np.ndarray) -> float:
        """``E[j(g)]`` from the same."""
        return float(self.link.mean @ sending[_REFERENCE].ravel())

    def _serve(self, left: np.ndarray) -> np.ndarray:
        """A function of the packets left after service, as its mean given those before."""
        return np.asarray(left + self._service * (left[self._after_service] - left))


class PolicyEquations:
    """One policy's linear equations, ``D = costs + stays·F + (1 − stays)·G − j``."""

    def __init__(self, operators: QueueOperators, policy: GridPolicy) -> None:
        self._operators, self._policy = operators, policy
        reports = [operators.link.report_matrix(choice) for choice in policy.choice]
        self._report = sparse.block_diag(reports, "csr")

    def solve(self, costs: np.ndarray, effort: _Effort, damping: float = 0.0) -> np.ndarray:
        """D for ``costs``, as nearly as ``effort`` finds it. ``damping`` holds it nearer to 0."""

        def apply(relative: np.ndarray) -> np.ndarray:
            waiting = self._operators.ahead(relative.reshape(costs.shape))
            return (1 + damping) * relative - self._decide(waiting, self._sending(waiting)).ravel()

        system = LinearOperator((costs.size, costs.size), apply, dtype=float)
        found, failed = gcrotmk(
            system, costs.ravel(), rtol=effort.tolerance, m=_KRYLOV_STEPS, maxiter=effort.rounds
        )
        if failed and effort.must_converge:
            raise NotConverged("the queue's long-run means did not converge; simulate its policy")
        return np.asarray(found).reshape(costs.shape)

    def long_run_mean(self, held: np.ndarray | float, by_size: np.ndarray | float = 0.0) -> float:
        """The mean per slot of a quantity.

        Args:
            held: its value in the state after the feedback, (queue, aligned, leaked) or broadcast.
            by_size: what a report of each size adds by the time that one arrives, (sizes,).
        """
        operators = self._operators
        held = np.broadcast_to(held, operators.shape)
        paid = self._sending(held) + (self._policy.choice * by_size).sum(axis=-1)
        relative = self.solve(self._decide(held, paid), _EXACT)
        return max(0.0, operators.mean(paid + self._sending(operators.ahead(relative))))

    def _sending(self, waiting: np.ndarray) -> np.ndarray:
        """The policy's G without its price, (queue, gains, errors), from F."""
        return np.asarray(self._report @ waiting.ravel()).reshape(self._policy.choice.shape[:-1])

    def _decide(self, waiting: np.ndarray, sending: np.ndarray) -> np.ndarray:
        """D from F and the policy's G."""
        spread = self._operators.spread(sending)
        chosen = spread + self._policy.stays * (waiting - spread)
        return np.asarray(chosen - self._operators.baseline(sending))


class GridOptimum(NamedTuple):
    operators: QueueOperators
    relative: np.ndarray
    values: ActionValues
    cost: float
    residual: float
    """The largest Bellman residual, which bounds what stopping here adds to the cost's error."""


def iterate_policies(operators: QueueOperators, relative: np.ndarray) -> GridOptimum:
    """Policy iteration from the guess ``relative``. Returns the step with the least residual."""
    best, damping, previous = None, 0.0, np.inf
    for _ in range(_MAX_IMPROVEMENTS):
        values = operators.action_values(relative)
        improved, cost = operators.bellman(values)
        residual = float(np.abs(improved - relative).max())
        if best is None or residual < best.residual:
            best = GridOptimum(operators, relative, values, cost, residual)
        if residual <= _SETTLED * abs(cost) + _ROUNDING * np.abs(relative).max():
            break
        # Interpolating j takes away policy iteration's guarantee of progress.
        overshot, previous = residual > previous, residual
        damping = np.clip(_DAMP * damping, _LEAST_DAMPING, 1) if overshot else damping / _RELEASE
        equations = PolicyEquations(operators, operators.greedy(values))
        relative = relative + equations.solve(improved - relative, _ROUGH, damping)
    assert best is not None
    return best
