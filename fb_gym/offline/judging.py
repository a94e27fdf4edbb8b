"""Judging an off-policy estimator on policies whose true values are known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from fb_gym import checks
from fb_gym.doubts import Doubt, collected_warnings, warn_of
from fb_gym.offline.logs import Log
from fb_gym.offline.policies import Departure, departing
from fb_gym.presentation.tables import Table
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.caching import cached
from fb_gym.solvers.discounted.values import (
    DiscountedValues,
    check_discount,
    values,
    why_no_values,
)
from fb_gym.traffic import Traffic, check_traffic

_TARGETS = {
    "optimum": Departure(),
    "early": Departure(lateness=0.5),
    "late": Departure(lateness=2),
    "very late": Departure(lateness=4),
    "small": Departure(size=0.75),
    "very small": Departure(size=0.5),
    "late and small": Departure(lateness=3, size=0.65),
    "exploring 0.02": Departure(chance=0.02),
    "exploring 0.1": Departure(chance=0.1),
    "exploring 0.3": Departure(chance=0.3),
}
_MOST_UNLOGGED = 0.01  # of the discount's weight, that may lie beyond the end of an episode


@dataclass(frozen=True, kw_only=True)
class Judgement:
    """How well an estimator did. It prints as a table.

    Attributes:
        estimates, truths: each target policy's value from the start, by its name.
        error: the mean absolute difference between those.
        correlation: Spearman's, between them; ``None`` if all estimates are equal.
        regret: at 1: the best true value, less that of the policy that was estimated best. Among
            ties, the worst counts.
        warnings: why the truths may be off, or out of the log's reach.
    """

    estimates: Mapping[str, float]
    truths: Mapping[str, float]
    error: float
    correlation: float | None
    regret: float
    warnings: tuple[Doubt, ...] = ()

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        rows = [
            [name, f"{truth:.4g}", f"{self.estimates[name]:.4g}"]
            for name, truth in sorted(self.truths.items(), key=lambda item: -item[1])
        ]
        correlation = "none" if self.correlation is None else f"{self.correlation:.2f}"
        scores = f"mean absolute error {self.error:.3g}, Spearman's correlation {correlation}"
        notes = [f"{scores}, regret at 1 {self.regret:.3g}"]
        notes += [f"Warning: {each}" for each in self.warnings]
        return Table(["target", "true value", "estimate"], rows, notes=notes)


def targets(
    scenario: Scenario, discount: float, traffic: Traffic | None = None
) -> dict[str, DiscountedValues]:
    """Ten policies that depart from the optimum in time, in size or by chance, by name.

    Returns:
        What ``solvers.values`` gives for each. ``start`` is the value to estimate, and ``policy``
        has ``probabilities(g, delta)``, whether it is random or not.

    Examples:
        >>> family = targets(Scenario(fading="block"), discount=0.5)
        >>> family["optimum"].start > family["very small"].start
        True
    """
    traffic = None if traffic is None else check_traffic(traffic)
    family = _family(check_scenario(scenario), traffic, check_discount(discount))
    warn_of(_doubts(family))
    return dict(family)


def judge(estimator: Callable[[Log, Any, float], float], data: Log, discount: float) -> Judgement:
    """Ask ``estimator`` for the value of each of the ``targets``, and score its answers.

    Args:
        estimator: ``estimator(data, policy, discount)`` returns the policy's mean discounted return
            from a reset. The policy has ``probabilities(g, delta)``.
        data: a log of a scenario that has true values.
        discount: γ, from 0 to 0.9999.

    Examples:
        An estimator that ignores the policy cannot rank any:

        >>> from fb_gym.offline import collect
        >>> data = collect("medium", Scenario(fading="block"), episodes=100, slots=20)
        >>> result = judge(lambda data, policy, discount: data.returns(discount).mean(), data, 0.5)
        >>> result.correlation is None, result.regret > 0
        (True, True)
    """
    if not callable(estimator):
        checks.refuse("estimator", estimator, "a function estimator(data, policy, discount)")
    if not isinstance(data, Log):
        checks.refuse("data", data, "a log, from offline.collect or offline.load")
    family = _family(data.scenario, data.traffic, discount := check_discount(discount))
    doubts, slots = _doubts(family), data.rewards.shape[1]
    if discount**slots > _MOST_UNLOGGED:
        text = (
            f"the true values are those of endless episodes, and {discount**slots:.0%} of the "
            f"discount's weight lies beyond the log's {slots:,} slots, so an estimator that only "
            "sums the logged rewards will be too high; log longer episodes"
        )
        doubts += (Doubt("short-episodes", text),)
    warn_of(doubts)
    truths = {name: target.start for name, target in family.items()}
    estimates = {
        name: _checked_estimate(name, estimator(data, target.policy, discount))
        for name, target in family.items()
    }
    true, estimated = (np.array(list(each.values())) for each in (truths, estimates))
    ranked = np.ptp(estimated) > 0 and np.ptp(true) > 0
    return Judgement(
        estimates=estimates,
        truths=truths,
        error=float(np.abs(estimated - true).mean()),
        correlation=float(stats.spearmanr(estimated, true).statistic) if ranked else None,
        regret=float(true.max() - true[estimated == estimated.max()].min()),
        warnings=doubts,
    )


@cached(4)
def _family(
    scenario: Scenario, traffic: Traffic | None, discount: float
) -> dict[str, DiscountedValues]:
    if reason := why_no_values(scenario, traffic):
        raise ValueError(reason)
    with collected_warnings():  # each target keeps its own
        return {
            name: values(
                scenario, discount, policy=departing(each, scenario, traffic), traffic=traffic
            )
            for name, each in _TARGETS.items()
        }


def _doubts(family: Mapping[str, DiscountedValues]) -> tuple[Doubt, ...]:
    return tuple(each.about(name) for name, target in family.items() for each in target.warnings)


def _checked_estimate(name: str, answer: Any) -> float:
    """``answer`` may be a number of NumPy's, torch's or JAX's."""
    number = answer.item() if getattr(answer, "shape", None) in ((), (1,)) else answer
    if not isinstance(number, int | float) or not np.isfinite(number):
        checks.refuse(f"the estimate for the target {name!r}", answer, "one finite number")
    return float(number)
