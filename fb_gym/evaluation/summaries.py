"""From the runs' means to an ``Evaluation``."""

import math
from typing import Any

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.evaluation.gaps import Gap, has_gap, measure_gap
from fb_gym.evaluation.intervals import Interval, Mean, skew_warnings
from fb_gym.evaluation.results import ContextResult, Evaluation
from fb_gym.scenario import Scenario
from fb_gym.simulation.playing import Probe, Record, Samples
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.yardsticks import Yardstick

_OVERSPENDING = 0.01  # the share of a budget by which a feasible agent's rate may pass it


def is_feasible(rate_interval: Interval, budget: float) -> bool:
    """Whether an agent keeps to ``budget``: it does unless its whole interval is over 1% above it.

    Examples:
        >>> is_feasible((2.01, 2.09), budget=2), is_feasible((2.03, 2.05), budget=2)
        (True, False)
    """
    return rate_interval[0] <= (1 + _OVERSPENDING) * budget


def measurements(yardstick: Yardstick | None) -> Probe:
    """The probe for what a summary needs besides the quantities that are always averaged."""

    def probe(record: Record, _: np.ndarray) -> Record:
        values = {"reports": record["bits"] > 0}
        if yardstick is not None and yardstick.has_regret:
            values["regret"] = yardstick.regret(record)
        return values

    return probe


def by_context(units: Record, contexts: int) -> list[Record]:
    """``units`` split by context. Run n plays context n modulo ``contexts``, if there are any."""
    count = max(contexts, 1)
    return [{name: runs[index::count] for name, runs in units.items()} for index in range(count)]


def gap_of(samples: Samples, yardstick: Yardstick | None) -> Gap | None:
    """The gap that ``samples`` show, or ``None`` if there is no exact cost to take it to."""
    if yardstick is None or not has_gap(yardstick):
        return None
    groups = by_context(samples.units, len(yardstick.parts))
    return measure_gap(groups, yardstick, _unsettled_cost(samples, yardstick))


def summarise(
    samples: Samples,
    scenario: Scenario,
    yardstick: Yardstick | None = None,
    budget: float | None = None,
    warnings: tuple[str, ...] = (),
    units_are: str = "channels",
) -> Evaluation:
    """The result that ``samples`` of ``scenario`` give.

    Args:
        samples: with the ``measurements`` of ``yardstick`` among their units.
        scenario: the problem.
        yardstick: ``None`` for a policy that none applies to, such as one with real-valued sizes.
        budget: the limit on the mean rate, if there is one.
        warnings: what was noticed while sampling. The result adds its own to them.
        units_are: what the independent units are called in a warning.
    """
    parts = yardstick.parts if yardstick else ()
    groups = by_context(samples.units, len(parts))

    def total(name: str, scale: float = 1.0) -> Mean:
        return Mean.across([Mean.of(group[name].sum(axis=-1), scale) for group in groups])

    rate, leakage = total("rate"), total("leakage")
    fields: dict[str, Any] = total("cost").fields("cost")
    fields |= leakage.fields("leakage") | rate.fields("rate")
    fields |= total("sgcs", scale=scenario.links).fields("sgcs")
    if budget is not None:
        # Each context's gap is to its own least leakage within the budget, so each must keep it.
        spent = (Mean.of(group["rate"].sum(axis=-1)).interval for group in groups)
        fields |= {"budget": budget, "feasible": all(is_feasible(each, budget) for each in spent)}
    gap = gap_of(samples, yardstick)
    if yardstick and gap:
        fields |= gap.regret.fields("regret") | gap.share.fields("gap")
        fields["yardstick"] = yardstick.label
        warnings += (*gap.warnings, *yardstick.doubts)
    if not fading_of(scenario).recorded:
        warnings += _skew_warnings(samples, len(parts), units_are)
    contexts = [
        ContextResult(
            doppler=part.scenario.doppler,
            bit_price=part.scenario.bit_price,
            cost=float(groups[index]["cost"].sum(axis=-1).mean()),
            rate=float(groups[index]["rate"].sum(axis=-1).mean()),
            **(gap.by_context[index].fields("gap") if gap else {}),
        )
        for index, part in enumerate(parts)
    ]
    rates = np.mean([group["rate"].mean(axis=0) for group in groups], axis=0)
    return Evaluation(
        **fields,
        rates=tuple(rates.tolist()),
        reports=total("reports").value,
        leakage_db=_below_the_gain(leakage.value, scenario),
        contexts=tuple(contexts),
        warnings=warnings,
        channels=samples.channels,
        slots=samples.slots,
        burn_in=samples.burn_in,
    )


def _below_the_gain(leakage: float, scenario: Scenario) -> float | None:
    """``leakage`` in dB below the links' mean gain. Both are weighted by path loss."""
    gain = fading_of(scenario).mean_gain * float(scenario.weights.sum())
    return 10 * math.log10(gain / leakage) if leakage > 0 else None


def _skew_warnings(samples: Samples, contexts: int, units_are: str) -> tuple[str, ...]:
    """Judge the runs as they were measured, each against the others of its own context."""
    deviations = []
    for group in by_context(samples.uncorrected or samples.units, contexts):
        losses = group.get("regret", group["cost"]).sum(axis=-1)
        cost = max(group["cost"].sum(axis=-1).mean(), np.finfo(float).tiny)
        deviations.append((losses - losses.mean()) / cost)
    return skew_warnings(np.concatenate(deviations), 1.0, units_are)


def _unsettled_cost(samples: Samples, yardstick: Yardstick) -> float:
    """What a burn-in shorter than the default can add to a slot's cost, without adding regret.

    Links that start in step send one report more or less than their share within the window.
    """
    scenarios = [part.priced for part in yardstick.parts or [yardstick]]
    return max(
        each.links * each.bit_price * (max(each.bits) + each.overhead_bits) / samples.slots
        if samples.burn_in < settling_slots(each)
        else 0.0
        for each in scenarios
    )
