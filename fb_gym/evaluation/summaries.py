"""From the runs' means to an ``Evaluation``."""

import math
from typing import Any, NamedTuple

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.evaluation.checked_gaps import CheckedGap, gap_of
from fb_gym.evaluation.diagnostics import drift_warnings, relative_losses, skew_warnings
from fb_gym.evaluation.feasibility import verdict
from fb_gym.evaluation.intervals import Mean, mean_of
from fb_gym.evaluation.results import ContextResult, Evaluation
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.playing import Probe, Record
from fb_gym.simulation.sampling import Samples, by_context
from fb_gym.solvers.yardsticks import Yardstick


class Score(NamedTuple):
    """A result, the ``samples`` that paired differences can be taken from, and both its gaps."""

    evaluation: Evaluation
    samples: Samples
    gap: CheckedGap | None


def measurements(yardstick: Yardstick | None) -> Probe:
    """The probe for what a summary needs besides the quantities that are always averaged."""

    def probe(record: Record, _: np.ndarray) -> Record:
        values = {"reports": record["rate"] > 0}
        if yardstick is not None and yardstick.has_regret:
            values["regret"] = yardstick.regret(record)
        return values

    return probe


def summarise(
    samples: Samples,
    scenario: Scenario,
    yardstick: Yardstick | None = None,
    budget: float | None = None,
    units_are: str = "channels",
) -> Score:
    """The result that ``samples`` of ``scenario`` give.

    Args:
        samples: with the ``measurements`` of ``yardstick`` among their units.
        scenario: the problem.
        yardstick: ``None`` for a policy that none applies to, such as one with real-valued sizes.
        budget: the limit on the mean rate, if there is one.
        units_are: what the independent units are called in a warning.
    """
    groups = by_context(samples.units, samples.contexts)
    warnings = (*samples.warnings, *quantizer_of(scenario).doubts)
    leakage = mean_of(samples, "leakage")
    fields: dict[str, Any] = mean_of(samples, "cost").fields("cost")
    fields |= leakage.fields("leakage") | mean_of(samples, "rate").fields("rate")
    fields |= mean_of(samples, "sgcs", scale=scenario.links).fields("sgcs")
    if budget is not None:
        # Each context's gap is to its own least leakage within the budget, so each must keep it.
        rates = [Mean.of(group["rate"].sum(axis=-1)) for group in groups]
        feasible, doubts = verdict([(rate.value, rate.interval) for rate in rates], budget)
        fields, warnings = fields | {"budget": budget, "feasible": feasible}, warnings + doubts
    gap = gap_of(samples, yardstick)
    if yardstick and gap:
        fields |= gap.regret.fields("regret") | gap.share.fields("gap")
        fields["yardstick"] = yardstick.label
        warnings += (*gap.warnings, *yardstick.doubts)
    if not samples.exhaustive:  # a recording's figures are those of its own slots
        warnings += skew_warnings(relative_losses(samples), units_are)
        warnings += drift_warnings(samples, scenario)
    contexts = [
        ContextResult(
            doppler=part.scenario.doppler,
            bit_price=part.scenario.bit_price,
            cost=float(groups[index]["cost"].sum(axis=-1).mean()),
            rate=float(groups[index]["rate"].sum(axis=-1).mean()),
            **(gap.by_context[index].fields("gap") if gap else {}),
        )
        for index, part in enumerate(yardstick.parts if yardstick else ())
    ]
    by_link = np.mean([group["rate"].mean(axis=0) for group in groups], axis=0)
    result = Evaluation(
        **fields,
        rates=tuple(by_link.tolist()),
        reports=mean_of(samples, "reports").value,
        leakage_db=_below_the_gain(leakage.value, scenario),
        contexts=tuple(contexts),
        warnings=warnings,
        channels=int(samples.channels),
        slots=int(samples.slots),
        burn_in=int(samples.burn_in),
    )
    return Score(result, samples, gap)


def _below_the_gain(leakage: float, scenario: Scenario) -> float | None:
    """``leakage`` in dB below the links' mean gain. Both are weighted by path loss."""
    gain = fading_of(scenario).mean_gain * float(scenario.weights.sum())
    return 10 * math.log10(gain / leakage) if leakage > 0 else None
