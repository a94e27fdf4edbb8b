"""The true optimum of a receiver with a queue, where one is known, and the regret of any policy."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks, combinations
from fb_gym.doubts import Doubt
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, check_scenario, spent_bits, usable_bits
from fb_gym.simulation.caching import cached
from fb_gym.simulation.policies import observed, on_offer
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.continuous.values import Values
from fb_gym.solvers.queue.bellman import GridOptimum, PolicyEquations
from fb_gym.solvers.queue.refinement import solve_queue, values_at
from fb_gym.traffic import Traffic, check_traffic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BUFFER = 200
"""The solver's time grows faster than the buffer, and is about a minute here."""

_DOUBTFUL = 5e-3  # an error, as a share of the cost, that deserves a warning
_PICTURED = (0, 1, 2, 5, 10, 20)  # queue lengths; the policy changes most between the short ones


@dataclass(frozen=True, eq=False)
class QueuePolicy:
    """``policy(g, delta, queue) -> bits``, from the action ``values`` at each queue length."""

    values: Sequence[Values]

    def __call__(self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike) -> np.ndarray:
        return self.judge(g, delta, queue, 0)[0].astype(np.int64)

    def judge(
        self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike, bits: ArrayLike
    ) -> np.ndarray:
        """``Values.judge``, with each state's own queue."""
        gain, error, queue, bits = np.broadcast_arrays(*observed(g, delta, None), queue, bits)
        judged = np.empty((3, *gain.shape))
        for length in np.unique(queue).tolist():
            if length not in range(len(self.values)):
                allowed = f"whole numbers of packets from 0 to {len(self.values) - 1}"
                checks.refuse("queue", length, allowed)
            rows = queue == length
            judged[:, rows] = self.values[int(length)].judge(gain[rows], error[rows], bits[rows])
        return judged


@dataclass(frozen=True, eq=False)
class QueueOptimum:
    """The least cost that any policy can reach with a queue. Figures are long-run means per slot.

    Attributes:
        scenario, traffic: the problem.
        cost: the price of the bits, and of the packets left waiting or dropped.
        error: an estimate of the absolute error of ``cost``: its change at the last refinement.
        policy: a callable ``policy(g, delta, queue) -> bits`` on arrays that broadcast.
            ``evaluate_agent`` takes it as it is.
    """

    scenario: Scenario
    traffic: Traffic
    cost: float
    error: float
    policy: QueuePolicy = field(repr=False)
    _on_grid: GridOptimum = field(repr=False)

    @cached_property
    def rate(self) -> float:
        """The bits spent."""
        return self._equations.long_run_mean(0.0, self._on_grid.operators.link.bits)

    @cached_property
    def mean_queue(self) -> float:
        """The packets left waiting after service, which are the ones charged for."""
        return self._equations.long_run_mean(self._on_grid.operators.left)

    @cached_property
    def dropped(self) -> float:
        """The packets dropped."""
        return self._equations.long_run_mean(self._on_grid.operators.dropped)

    @cached_property
    def leakage(self) -> float:
        """The leakage, weighted by path loss. It is not charged."""
        unweighted = self._equations.long_run_mean(self._on_grid.operators.link.leakage)
        return float(self.scenario.weights[0] * unweighted)

    @property
    def doubt(self) -> Doubt | None:
        """A warning if even the finest grid left the cost moving; else ``None``."""
        if not self.error > _DOUBTFUL * self.cost > 0:
            return None
        return Doubt(
            "coarse-optimum",
            f"the queue's optimal cost still moved by {self.error / self.cost:.1%} on the finest "
            "grid, so it and any gap to it may be off by as much",
        )

    def regret(
        self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike, bits: ArrayLike
    ) -> np.ndarray:
        """``Q(x, B) − min Q(x, ·)`` on arrays that broadcast. Its mean is the excess cost."""
        return np.asarray(self._regrets(g, delta, queue, bits)[0])

    def _regrets(
        self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike, bits: ArrayLike
    ) -> np.ndarray:
        """The regret and its timing, as ``Values.judge`` defines it, stacked."""
        scenario, bits = self.scenario, np.asarray(bits)
        if not on_offer(bits, offer := tuple(usable_bits(scenario).tolist())):
            raise ValueError(f"regret is defined for bits={offer} only")
        regrets = (1 - scenario.loss) * self.policy.judge(g, delta, queue, bits)[1:]
        # Reports that are too small to change anything still have their price.
        wasted = spent_bits(scenario, bits * (bits < coding_of(scenario).least_bits))
        regrets[0] += scenario.bit_price * wasted
        return np.asarray(regrets)

    def picture(self, queues: Sequence[int] | None = None) -> "Figure":
        """The bits that the policy sends at each g and δ, with a panel for each of ``queues``.

        Returns:
            A matplotlib figure, which needs no display. Its ``savefig`` writes it to a file.
        """
        from fb_gym.solvers.queue.picture import policy_picture

        if queues is None:
            queues = sorted({min(length, self.traffic.buffer) for length in _PICTURED})
        return policy_picture(self.policy, self.scenario, self.traffic, queues)

    @cached_property
    def _equations(self) -> PolicyEquations:
        operators = self._on_grid.operators
        return PolicyEquations(operators, operators.greedy(self._on_grid.values))


def checked_queue(scenario: Scenario, traffic: Traffic | None) -> tuple[Scenario, Traffic]:
    """A solver's arguments, checked. ``None`` is the default traffic."""
    if check_scenario(scenario).links > 1:
        checks.refuse("distances", scenario.distances, "a single distance for a queue")
    combinations.check(combinations.Feature.QUEUE, scenario)
    return scenario, check_traffic(traffic)


def why_no_queue_optimum(scenario: Scenario, traffic: Traffic | None = None) -> str | None:
    """The reason that ``queue_optimum`` does not apply, with what to use instead; else ``None``."""
    scenario, traffic = checked_queue(scenario, traffic)
    if scenario.delay:
        reason = "with a delay, the reports on their way are part of the state"
    elif scenario.pilot_snr_db is not None:
        reason = "under noisy pilots, each packet that leaves tells the receiver of the true error"
    elif link_reason := why_no_link_optimum(scenario):
        reason = f"even for the link alone, {checks.without_advice(link_reason)}"
    elif not len(coding_of(scenario).sizes):
        reason = f"bits={scenario.bits} leaves no report to decide on"
    elif traffic.buffer > MAX_BUFFER:
        reason = f"buffer={traffic.buffer} is above the solver's limit of {MAX_BUFFER}"
    else:
        return None
    return f"no optimum is known for this queue: {reason}; use solvers.queue_rules"


def queue_optimum(scenario: Scenario, traffic: Traffic | None = None) -> QueueOptimum:
    """The optimal controller of ``FeedbackControlQueue-v0``, over continuous g and δ.

    Args:
        scenario: one link, whose (g, δ) is Markov. It may have any distance, overhead and loss,
            but no delay and no noisy pilots.
        traffic: the queue, by default ``Traffic()``.

    Raises:
        ValueError: where no optimum is known. The message says why.

    Examples:
        >>> best = queue_optimum(Scenario(antennas=2), Traffic(arrival=0.4, burst=1, buffer=10))
        >>> round(best.cost, 4), round(best.mean_queue, 1)
        (0.0072, 0.3)
        >>> (best.policy(g=2, delta=0.05, queue=[0, 3]) > 0).tolist()
        [False, True]
    """
    if reason := why_no_queue_optimum(scenario, traffic):
        raise ValueError(reason)
    best = cached_queue(scenario, check_traffic(traffic))
    if best.doubt:
        warnings.warn(best.doubt, stacklevel=2)
    return best


@cached(8)
def cached_queue(scenario: Scenario, traffic: Traffic, discount: float = 1.0) -> QueueOptimum:
    """The optimum, unchecked. With a ``discount`` below 1, only its policy means what it says."""
    on_grid, error = solve_queue(scenario, traffic, discount)
    policy = QueuePolicy([values_at(on_grid, length) for length in range(traffic.buffer + 1)])
    return QueueOptimum(scenario, traffic, max(on_grid.cost, 0.0), error, policy, on_grid)
