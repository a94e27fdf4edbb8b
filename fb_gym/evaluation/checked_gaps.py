"""An agent's gap to its yardstick, checked against its simulated cost.

There are two estimates of how much more an agent costs than the optimum. The mean regret of its
decisions is precise, but holds only for an agent that knows no more than the model says. Its
simulated cost minus the optimum is noisier, and always true. The first is reported unless the
second contradicts it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.evaluation.diagnostics import one_report
from fb_gym.evaluation.gaps import Figures, Gaps, gaps
from fb_gym.evaluation.intervals import FALSE_ALARM, Mean
from fb_gym.simulation.playing import Record
from fb_gym.simulation.sampling import Samples, by_context
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.yardsticks import Yardstick

# The solver's grids leave its optimum this far from the simulation, as a share of that optimum,
# and its regrets this far, as a share of themselves.
_OPTIMUM_ERROR, _REGRET_ERROR = 0.004, 0.01
# Runs are added until a contradiction of this size would be overlooked with at most this chance.
_CONTRADICTION, _OVERLOOKED = 0.03, 0.01

_KNOWS_MORE = (
    "The agent knows more than the model allows, as when it is shown its rewards or a copy of the "
    "env, so the gap is taken from its cost"
)


@dataclass(frozen=True)
class CheckedGap:
    """An agent's distance from its yardstick.

    Attributes:
        regret: its cost above the yardstick's, per slot.
        cost_gap: that as a share of the yardstick's. With contexts it is the mean of theirs.
        share: the gap in leakage under a budget, and otherwise ``cost_gap``.
        by_context: that gap in each context. A task without contexts has one.
        warnings: why the gap was taken from the cost, if it was.
        checked: whether the runs were enough to show a contradiction of 3 points.
    """

    regret: Mean
    cost_gap: Mean
    share: Mean
    by_context: list[Mean]
    warnings: tuple[Doubt, ...]
    checked: bool


def gap_of(samples: Samples, yardstick: Yardstick | None) -> CheckedGap | None:
    """The gap that ``samples`` show, or ``None`` if there is no exact cost to take it to."""
    if yardstick is None or not yardstick.has_gap:
        return None
    # Links that start in step send one report more or less than their share within the window.
    scenarios = [part.priced for part in yardstick.parts or [yardstick]]
    early = [one_report(each) for each in scenarios if samples.burn_in < settling_slots(each)]
    unsettled = max(early, default=0.0) / samples.slots
    return measure_gap(by_context(samples.units, samples.contexts), yardstick, unsettled)


def measure_gap(
    groups: Sequence[Record], yardstick: Yardstick, unsettled: float = 0.0
) -> CheckedGap:
    """The gap of an agent whose runs gave ``groups``.

    Args:
        groups: for each context, the runs' mean ``cost``, ``rate`` and, where the yardstick has
            one, ``regret``, as arrays (runs, links).
        yardstick: one that ``has_gap``.
        unsettled: the cost per slot that a short burn-in may have left in the runs.
    """
    parts = yardstick.parts or [yardstick]
    by_regret, by_cost = zip(*map(_both_estimates, groups, parts), strict=True)
    differences, leads, allowances = [], [], []
    for precise, simulated in zip(by_regret, by_cost, strict=True):
        (regret, optimum), scale = precise.cost, precise.of_task.scale
        differences.append(Mean.of(simulated.cost.excess - regret, scale))
        # Regret is negative only where the yardstick assumes less than the agent may see.
        leads.append(Mean.of(-regret, scale))
        errors = _OPTIMUM_ERROR * optimum + _REGRET_ERROR * abs(regret.mean())
        allowances.append((errors + unsettled) / scale)
    difference, lead, allowed = Mean.across(differences), Mean.across(leads), np.mean(allowances)

    warnings: tuple[Doubt, ...] = ()
    if abs(difference.value) > difference.half_width(FALSE_ALARM) + allowed:
        matrix = yardstick.scenario.receive_antennas > 1
        warnings = (_contradiction(_share(by_regret).value, _share(by_cost).value, matrix),)
    elif lead.value > lead.half_width(FALSE_ALARM) + allowed:
        text = (
            f"the agent costs {lead.value:.1%} less than the {yardstick.reference}, which nothing "
            f"that sees only this env's observations can. {_KNOWS_MORE}"
        )
        warnings = (Doubt("knows-more", text),)
    trusted = by_cost if warnings else by_regret
    largest_unseen = abs(difference.value) + difference.half_width(_OVERLOOKED)
    return CheckedGap(
        regret=Mean.across([Mean.of(each.cost.excess) for each in trusted]),
        cost_gap=Mean.across([each.cost.mean for each in trusted]),
        share=_share(trusted),
        by_context=[each.of_task.mean for each in trusted],
        warnings=warnings,
        checked=bool(warnings) or largest_unseen < max(_CONTRADICTION, 4 * allowed),
    )


def _both_estimates(units: Record, yardstick: Yardstick) -> tuple[Gaps, Gaps]:
    """One context's gaps by the regret of the decisions, and by the simulated cost."""
    cost, rate = units["cost"].sum(axis=-1), units["rate"].sum(axis=-1)
    price, own_price = yardstick.price, yardstick.scenario.bit_price
    own = Figures(cost + (price - own_price) * rate, cost - own_price * rate, rate)
    regret = units["regret"].sum(axis=-1) if "regret" in units else None
    best = Figures.exact(yardstick.cost, price, yardstick.budget)
    return gaps(own._replace(regret=regret), best, price), gaps(own, best, price)


def _share(contexts: Sequence[Gaps]) -> Mean:
    return Mean.across([each.of_task.mean for each in contexts])


def _contradiction(by_regret: float, by_cost: float, matrix: bool) -> Doubt:
    figures = (
        f"the regret of the agent's decisions gives a gap of {by_regret:+.1%}, but its simulated "
        f"cost gives {by_cost:+.1%}"
    )
    if by_cost < by_regret and not matrix:
        return Doubt("knows-more", f"{figures}. {_KNOWS_MORE}")
    coarse = "its reports are so coarse that the channel's singular values matter, or " * matrix
    return Doubt(
        "gap-contradicted",
        f"{figures}, which is the one reported. Either the agent knows more than the model allows, "
        f"or {coarse}a model is not what it declares, or the runs had not settled after their "
        "burn-in",
    )
