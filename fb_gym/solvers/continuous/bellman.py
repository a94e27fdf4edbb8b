"""The average-cost problem of one link over continuous states, solved by policy iteration.

The aligned power ``a = g(1−δ)`` and the leaked power ``e = gδ`` are independent Markov chains. A
report of B bits takes the error δ to ε by the coding's law ``K_B``, unless it is lost, which has
the chance p. D is a state's **relative value**, W its **future**, F the value of **waiting**, and G
that of **sending**::

    W(a, e) = E[D(a', e') | a, e]
    F(g, ε) = gε + W(g(1−ε), gε)                                  holding the error ε
    G(g, δ, B) = λ(B + overhead)/(1 − p) + Σ K_B(δ → ε)·F(g, ε)   a report that arrives
    D(a, e) = min(F, p·F + (1 − p)·min G) − j(g)

No action moves g, so any j(g) can be subtracted without changing a decision. Here it is ``min G``
at one typical δ. Then nothing waits for the slow gain to mix, and the optimal cost is ``E[j(g)]``.
A discount γ only multiplies W. ``E[j(g)]`` is then 1 − γ times a mean of the discounted costs.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.simulation.timescales import best_period
from fb_gym.solvers.continuous.linear_system import Equations
from fb_gym.solvers.continuous.operators import Operators, interpolation
from fb_gym.solvers.continuous.values import Values
from fb_gym.solvers.solution import NotConverged

_MAX_IMPROVEMENTS = 60
_IMPROVEMENTS_FROM_A_GUESS = 10  # a good guess needs about five
_TOLERANCE = 1e-5  # of the Bellman residual, as a share of the cost, whose error it bounds
_ROUNDING = 1e-13  # the share of the largest relative value that is lost to rounding
_DAMPING_GROWTH = 8  # after an overshoot. It halves after each step that makes progress
_FINER_GAINS = 16  # points in each cell of gains at which ``mean_rate`` finds the best size


class GridPolicy(NamedTuple):
    """A policy on the nodes of a grid."""

    waits: np.ndarray
    """Whether it sends nothing, (aligned, leaked)."""
    choice: np.ndarray
    """The chance of each size if it sends, (gains, errors, sizes)."""


def iterate_policies(equations: Equations, guess: Values | None) -> tuple[Values, float]:
    """Policy iteration: the optimal action values on a grid, and the optimal cost.

    It starts from ``guess``, the values of another grid or price, if there is one. Under slow
    fading that can give a first policy that is hard to leave, so it falls back on a periodic one.

    Raises:
        NotConverged: if neither start settles.
    """
    operators = equations.operators
    if guess is not None:
        with contextlib.suppress(RuntimeError):
            start = bellman_operator(operators, guess)
            return _improve(equations, start, _IMPROVEMENTS_FROM_A_GUESS)
    periodic = evaluate_policy(equations, _after_periodic(operators))
    return _improve(equations, periodic, _MAX_IMPROVEMENTS)


def _improve(equations: Equations, relative: np.ndarray, most: int) -> tuple[Values, float]:
    """Improve and evaluate in turn, at ``most`` so many times, from the ``relative`` values."""
    operators, damping, previous = equations.operators, 0.0, np.inf
    for _ in range(most):
        values = action_values(operators, relative)
        cost = float(operators.mean @ values.sending.min(axis=-1).ravel())
        residual = np.abs(bellman_operator(operators, values) - relative).max()
        if residual <= _TOLERANCE * abs(cost) + _ROUNDING * np.abs(relative).max():
            return values, cost
        # Interpolating j takes away policy iteration's guarantee of progress. When a step
        # overshoots, the next ones are shortened towards steps of value iteration.
        if residual > previous:
            damping = max(_DAMPING_GROWTH * damping, operators.innovation)
        else:
            damping /= 2
        previous = residual
        relative = evaluate_policy(equations, greedy(operators, values), relative, min(damping, 1))
    raise NotConverged(f"the optimum did not converge in {most} iterations")


def action_values(operators: Operators, relative: np.ndarray) -> Values:
    """What waiting and each report are worth, given the next slot's relative values.

    Args:
        operators: the link on its grid.
        relative: D, (aligned, leaked).

    Returns:
        The future W, (aligned, leaked), and the value of sending G, (gains, errors, sizes).
    """
    grid, future = operators.grid, operators.age(relative)
    sending = np.ascontiguousarray(_report_costs(operators) + operators.report(future))
    return Values(
        grid.aligned, grid.leaked, future, grid.gains, operators.errors, operators.sizes, sending
    )


def bellman_operator(operators: Operators, values: Values) -> np.ndarray:
    """The relative values that the best decision in each state gives.

    Args:
        operators: the link on its grid.
        values: action values, which may be those of another grid.

    Returns:
        D, (aligned, leaked).
    """
    gain, error, loss = operators.gain, operators.error, operators.link.loss
    waiting = values.waiting(gain, error)
    sending = loss * waiting + (1 - loss) * values.best_sending(gain, error)
    typical = values.best_sending(gain, operators.errors[operators.typical])
    return np.asarray(np.minimum(waiting, sending) - typical)


def greedy(operators: Operators, values: Values) -> GridPolicy:
    """The policy that takes the decision of least value at each node of the grid of ``values``."""
    sending = values.best_sending(operators.gain, operators.error)
    choice = np.eye(len(values.sizes))[values.sending.argmin(axis=-1)]
    return GridPolicy(operators.leakage + values.future < sending, choice)


def evaluate_policy(
    equations: Equations, policy: GridPolicy, start: np.ndarray | None = None, damping: float = 0.0
) -> np.ndarray:
    """The relative values of following ``policy`` for ever.

    Args:
        equations: the link on its grid.
        policy: the decisions.
        start: a guess, (aligned, leaked).
        damping: how hard the answer is pulled towards ``start``, from 0 to 1.

    Returns:
        D, (aligned, leaked).
    """
    start = np.zeros(policy.waits.shape) if start is None else start
    costs = equations.operators.leakage, _report_costs(equations.operators)
    return _accumulate(equations, policy, *costs, start, damping)[0]


def mean_rate(equations: Equations, values: Values) -> float:
    """The bits per slot of the policy that ``values`` give."""
    operators = equations.operators
    waits, gains = greedy(operators, values).waits, values.gains
    if waits.all():
        return 0.0
    # A gain node at a border between two sizes takes each for its share of the cell. Without
    # this, the rate would move in steps as the borders cross the nodes.
    count = len(gains)
    finer = np.interp(np.linspace(0, count - 1, _FINER_GAINS * count), np.arange(count), gains)
    sizes = values.sendings(finer[:, None], values.errors).argmin(axis=-1)
    chosen = np.eye(len(values.sizes))[sizes].reshape(len(finer), -1)
    choice = (interpolation(gains, np.ones(1), finer, 1).T @ chosen).reshape(values.sending.shape)
    policy = GridPolicy(waits, choice / choice.sum(axis=-1, keepdims=True))
    nothing = np.zeros(waits.shape)
    return max(0.0, _accumulate(equations, policy, nothing, operators.bits, nothing, 0.0)[1])


def _report_costs(operators: Operators) -> np.ndarray:
    """A report's fee and the leakage of its own slot, (gains, errors, sizes)."""
    return np.asarray(operators.report_leakage + operators.link.bit_price * operators.bits)


def _accumulate(
    equations: Equations,
    policy: GridPolicy,
    holding: np.ndarray,
    reporting: np.ndarray,
    start: np.ndarray,
    damping: float,
) -> tuple[np.ndarray, float]:
    """The relative values and the long-run mean of any costs under ``policy``.

    ``holding`` (aligned, leaked) is paid in a slot where no report arrives, and ``reporting``
    (gains, errors, sizes) where one does.
    """
    operators = equations.operators
    stays = np.where(policy.waits, 1.0, operators.link.loss).ravel()
    paid = (policy.choice * reporting).sum(axis=-1).ravel()
    costs = stays * holding.ravel() + (1 - stays) * (operators.spread @ paid)
    costs -= operators.baseline @ paid
    report = operators.report_matrix(policy.choice)
    relative = equations.solve(stays, report, costs, start, damping)
    return relative, float(operators.mean @ (paid + report @ operators.age(relative).ravel()))


def _after_periodic(operators: Operators) -> GridPolicy:
    """A first policy, which sends where the best periodic feedback would have."""
    link, sizes = operators.link, operators.sizes
    size, period = best_period(link, link.bit_price)
    choice = np.zeros(operators.report_leakage.shape)
    choice[..., np.searchsorted(sizes[:-1], size)] = 1
    if not size:
        return GridPolicy(np.ones(operators.gain.shape, bool), choice)
    fresh = operators.gain * quantizer_of(link).mean_errors(size)
    stale = operators.dimensions.leaked * (1 - (1 - operators.innovation) ** period)
    return GridPolicy(operators.leakage < fresh + stale, choice)
