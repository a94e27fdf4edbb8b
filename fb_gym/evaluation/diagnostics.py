"""Whether some runs can be trusted: their mean may be skewed, or still be moving."""

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.evaluation.intervals import FALSE_ALARM, Mean, half_width
from fb_gym.scenario import Scenario
from fb_gym.simulation.sampling import Samples, by_context

_MOST_SKEW = 0.5  # of a mean. It nears 1 when a single unit has all the spread
# A half-width, as a share of the figure, that nobody minds being too narrow: a tenth of the half
# point that scoring aims for.
_NEGLIGIBLE = 5e-4
_MOST_DRIFT = 0.05  # of the cost, over the scored slots. Less moves their mean by about a percent
# Links that start in step report together, and so many reports' price can look like a drift.
_REPORTS_IN_STEP = 8


def skew_warnings(losses: np.ndarray, units: str) -> tuple[Doubt, ...]:
    """A warning if a few high ``losses`` skew their mean too much for Student's interval to hold.

    Args:
        losses: (count,), one for each independent unit, on the scale of the figure they are in.
        units: what the units are, which is also the argument that asks for more of them.
    """
    deviations = losses - losses.mean()
    skewed = np.sum(deviations**3) > _MOST_SKEW * np.sum(deviations**2) ** 1.5
    if not skewed or half_width(losses) <= _NEGLIGIBLE:
        return ()
    text = (
        f"a few of the {len(losses)} {units} lose far more than the rest, as when a policy errs "
        f"only at rare gains, so the intervals may be too narrow; score it with more {units}"
    )
    return (Doubt("skewed", text),)


def relative_losses(samples: Samples) -> np.ndarray:
    """Each run's loss as it was measured, against the others of its own context."""
    deviations = []
    for group in by_context(samples.uncorrected or samples.units, samples.contexts):
        losses = group.get("regret", group["cost"]).sum(axis=-1)
        cost = max(group["cost"].sum(axis=-1).mean(), np.finfo(float).tiny)
        deviations.append((losses - losses.mean()) / cost)
    return np.concatenate(deviations)


def drift_warnings(samples: Samples, scenario: Scenario) -> tuple[Doubt, ...]:
    """A warning if the cost was clearly still rising or falling while it was scored."""
    groups = by_context(samples.uncorrected or samples.units, samples.contexts)
    drift, cost = (
        Mean.across([Mean.of(group[name].sum(axis=-1)) for group in groups])
        for name in ("drift", "cost")
    )
    allowed = _MOST_DRIFT * cost.value + _REPORTS_IN_STEP * one_report(scenario) / samples.slots
    if abs(drift.value) <= drift.half_width(FALSE_ALARM) + allowed:
        return ()
    text = (
        f"the runs had not settled: the cost {'rose' if drift.value > 0 else 'fell'} by "
        f"{abs(drift.value) / cost.value:.0%} of its mean over the {samples.slots:,} scored slots, "
        "as when a queue keeps growing or an agent keeps changing, so these are not long-run "
        "figures; give a longer burn_in, or more slots"
    )
    return (Doubt("unsettled", text),)


def one_report(scenario: Scenario) -> float:
    """The price of the largest report on every link."""
    return scenario.links * scenario.bit_price * (max(scenario.bits) + scenario.overhead_bits)
