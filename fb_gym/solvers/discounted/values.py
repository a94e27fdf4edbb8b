"""The true discounted values of a scenario, from those of its links."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks
from fb_gym.adapters.chances import Chances, why_unknown_chances
from fb_gym.adapters.forms import chances_of
from fb_gym.dimensions import dimensions_of
from fb_gym.doubts import Doubt, warn_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import pilot_filter
from fb_gym.scenario import Scenario, check_scenario, one_link, usable_bits
from fb_gym.simulation.caching import cached
from fb_gym.simulation.markov import coarse_reports
from fb_gym.simulation.policies import observed
from fb_gym.solvers.continuous.grids import top_gain
from fb_gym.solvers.continuous.optimum import best_for_discount, why_no_optimum
from fb_gym.solvers.discounted.refinement import LinkValues, link_values
from fb_gym.solvers.queue.optimum import cached_queue, why_no_queue_optimum
from fb_gym.traffic import Traffic, check_traffic

MAX_DISCOUNT = 0.9999

_TOLERANCE = 2e-3  # the relative change of every value at which refinement stops
_DOUBTFUL = 2.5  # times the tolerance: a change that deserves a warning
_CHUNK = 2**21  # the most chances that a policy is asked for at a time


@dataclass(frozen=True, eq=False)
class _Link:
    """One of a scenario's links, as an ideal link with the ``values`` of its own price.

    Attributes:
        gain_unit: a gain that is observed is so many times the ideal link's.
        worth, unseen: a cost is ``worth`` times the ideal link's, plus what the estimate misses.
        sizes: for each action, the place among the ideal link's sizes of the report that it sends.
    """

    values: LinkValues
    gain_unit: float
    worth: float
    unseen: float
    sizes: np.ndarray

    def returns(self, gain: np.ndarray, error: np.ndarray, queue: np.ndarray) -> np.ndarray:
        """Q, (n, actions), in the states (n,)."""
        costs = self.values.costs.of_actions(gain / self.gain_unit, error, queue)
        return np.asarray(-self.unseen - self.worth * costs[:, self.sizes])


@dataclass(frozen=True, eq=False)
class DiscountedValues:
    """A policy's true values: means of the discounted sum of rewards, so none is positive.

    Attributes:
        scenario, traffic, discount: the problem.
        start: the mean return from a reset, of an episode that never ends.
        error: an estimate of the largest absolute error of a value: its change at the last
            refinement, over the middle 98% of the gains and errors from 0.0001 to 0.95.
        warnings: why the values may be off by more than half a percent.
    """

    scenario: Scenario
    traffic: Traffic | None
    discount: float
    start: float
    error: float
    warnings: tuple[Doubt, ...]
    _links: Sequence[_Link] = field(repr=False)
    _given: tuple[Any, Chances] | None = field(repr=False)

    @property
    def policy(self) -> Any:
        """The policy that was given, or else the best for this discount, which maximises ``q``."""
        return self._given[0] if self._given else self._greedy

    def v(self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike | None = None) -> np.ndarray:
        """The value (batch,) of each state. The arguments have the shape (batch, links)."""
        followed, _ = self._by_link(g, delta, queue)
        self._warn_beyond_grid(g)
        return np.asarray(followed.sum(axis=-1))

    def q(self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike | None = None) -> np.ndarray:
        """The value (batch, links, actions) of an action on one link, while the others follow."""
        followed, own = self._by_link(g, delta, queue)
        self._warn_beyond_grid(g)
        return np.asarray(own + (followed.sum(axis=-1, keepdims=True) - followed)[..., None])

    def _greedy(self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike | None = None) -> np.ndarray:
        return np.take(self.scenario.bits, self._by_link(g, delta, queue)[1].argmax(axis=-1))

    def _by_link(
        self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each link's own V, (..., links), and Q, (..., links, actions)."""
        gain, error = observed(g, delta, self.scenario.links)
        shape, lengths = gain.shape, self._lengths(queue, gain.shape)
        states = [each.reshape(-1, shape[-1]) for each in (gain, error, lengths)]
        by_link = [link.returns(*(x[:, k] for x in states)) for k, link in enumerate(self._links)]
        own = np.stack(by_link, axis=1)
        if self._given is None:
            followed = own.max(axis=-1)
        else:
            chances = self._given[1](states[0].copy(), states[1].copy(), {"queue": states[2]})
            followed = (chances * own).sum(axis=-1)
        return followed.reshape(shape), own.reshape(*shape, own.shape[-1])

    def _warn_beyond_grid(self, g: ArrayLike) -> None:
        top = top_gain(self.scenario) * self._links[0].gain_unit
        if (largest := np.asarray(g, float).max(initial=0)) > top:
            text = f"values are known up to a gain of {top:.3g}, and are wrong at {largest:.3g}"
            warnings.warn(Doubt("coarse-values", text), stacklevel=3)

    def _lengths(self, queue: Any, shape: tuple[int, ...]) -> np.ndarray:
        """The packets waiting in each state, as integers of ``shape``."""
        if self.traffic is None:
            if queue is not None:
                checks.refuse("queue", queue, "left out, since these values are without traffic")
            return np.zeros(shape, np.int64)
        lengths = np.ravel(queue)
        known = np.isin(lengths, np.arange(self.traffic.buffer + 1)).all()
        if not known or lengths.size not in (1, np.prod(shape)):
            allowed = f"0 to {self.traffic.buffer} whole packets, for all states or for each"
            checks.refuse("queue", queue, allowed)
        return np.resize(lengths.astype(np.int64), shape)


def check_discount(discount: Any) -> float:
    return checks.real("discount", discount, 0, MAX_DISCOUNT)


def why_no_values(scenario: Scenario, traffic: Traffic | None = None) -> str | None:
    """The reason that ``values`` does not apply to any policy; else ``None``."""
    reason = why_no_queue_optimum(scenario, traffic) if traffic else why_no_optimum(scenario)
    if reason:
        return f"no true values are known where {checks.without_advice(reason)}"
    if scenario.delay:
        return (
            f"no true values are known under delay={scenario.delay}: the reports on their way are "
            "part of the state, so (g, δ) has no value of its own"
        )
    return None


def values(
    scenario: Scenario, discount: float, *, policy: Any = None, traffic: Traffic | None = None
) -> DiscountedValues:
    """The true V and Q for a ``discount``, of the best policy or of a given one.

    Args:
        scenario: one that has an ``optimum``, and no delay.
        discount: γ, from 0 to 0.9999.
        policy: a ``policy(g, delta) -> bits``, or a random one with a method
            ``probabilities(g, delta)`` of shape (batch, links, actions). Each link's decision must
            follow from that link's state alone. By default it is the best for this discount.
        traffic: the queue of ``FeedbackControlQueue-v0``. Its length is then a third argument of
            ``v`` and ``q``, and a policy may take it as ``queue``.

    Raises:
        ValueError: where the observation is not the whole state, or the policy looks at more.

    Examples:
        >>> best = values(Scenario(), discount=0.9)
        >>> best.v(g=[[4.0], [9.0]], delta=[[0.005], [0.3]]).round(2).tolist()
        [-0.45, -0.69]
        >>> rule = values(Scenario(), 0.95, policy=lambda g, delta: 28 * (g * delta > 0.15))
        >>> round(rule.start, 2), rule.q([[4.0]], [[0.05]]).shape
        (-1.37, (1, 1, 16))
    """
    scenario, discount = check_scenario(scenario), check_discount(discount)
    traffic = None if traffic is None else check_traffic(traffic)
    if reason := why_no_values(scenario, traffic):
        raise ValueError(reason)
    if policy is None:
        found = _best_values(scenario, traffic, discount)
    else:
        chances = chances_of(policy, scenario, traffic is not None)
        if reason := why_unknown_chances(policy, chances, scenario, traffic, by_state=True):
            raise ValueError(f"this policy has no values that can be computed: {reason}")
        found = values_of(policy, chances, scenario, traffic, discount)
    warn_of(found.warnings)
    return found


@cached(8)
def _best_values(scenario: Scenario, traffic: Traffic | None, discount: float) -> DiscountedValues:
    if traffic is None:
        best: Any = best_for_discount(scenario, None, discount)
    else:
        best = cached_queue(scenario, traffic, discount).policy
    chances = chances_of(best, scenario, traffic is not None)
    return replace(values_of(best, chances, scenario, traffic, discount), _given=None)


def values_of(
    policy: Any,
    chances: Chances,
    scenario: Scenario,
    traffic: Traffic | None,
    discount: float,
    tolerance: float = _TOLERANCE,
) -> DiscountedValues:
    """``values`` for a ``policy`` with these ``chances``, unchecked. Its links' values add up."""
    links = [
        _solved(chances, scenario, traffic, discount, column, tolerance)
        for column in range(scenario.links)
    ]
    start = -sum(link.unseen + link.worth * link.values.costs.start for link in links)
    error = sum(link.worth * link.values.error for link in links)
    doubts = tuple(filter(None, [coarse_reports(scenario)]))
    if (share := max(link.values.relative_error for link in links)) > _DOUBTFUL * tolerance:
        text = (
            f"some values still moved by {share:.1%} on the finest grid, and may be off by as much"
        )
        doubts += (Doubt("coarse-values", text),)
    return DiscountedValues(
        scenario, traffic, discount, start, error, doubts, links, (policy, chances)
    )


def _solved(
    chances: Chances,
    scenario: Scenario,
    traffic: Traffic | None,
    discount: float,
    column: int,
    tolerance: float,
) -> _Link:
    """The link in ``column``. What the estimate misses leaks as it would without CSI."""
    power = pilot_filter(scenario).power
    weight = 1.0 if traffic else float(scenario.weights[column])
    link = replace(one_link(scenario, scenario.bit_price / (weight * power)), pilot_snr_db=None)
    if traffic:
        link = replace(link, distances=scenario.distances)
    elif not len(coding_of(link).sizes):  # the operators need a report, though none is ever sent
        link = replace(link, bits=(*link.bits, coding_of(link).least_bits))
    # A request that is larger than the cap is dropped, which is the same as silence.
    sizes = np.searchsorted(link.bits, scenario.bits) * np.isin(
        scenario.bits, usable_bits(scenario)
    )

    def policy(gain: np.ndarray, error: np.ndarray, length: int) -> np.ndarray:
        states = np.stack([power * gain, error])[..., None].repeat(scenario.links, axis=-1)
        pieces = np.array_split(states, 1 + states[0].size * len(sizes) // _CHUNK, axis=1)
        answers = [chances(g, delta, {"queue": np.full(g.shape, length)}) for g, delta in pieces]
        return np.concatenate([each[:, column] for each in answers]) @ np.eye(len(link.bits))[sizes]

    unseen = weight * (1 - power) * dimensions_of(scenario).leaked / (1 - discount)
    solved = link_values(link, traffic, discount, policy, tolerance)
    return _Link(solved, power, weight * power, unseen, sizes)
