"""An agent's gap to its yardstick, checked against its simulated cost.

There are two estimates of how much more an agent costs than the optimum. The mean regret of its
decisions is precise, but holds only for an agent that knows no more than the model says. Its
simulated cost minus the optimum is noisier, and always true. The first is reported unless the
second contradicts it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fb_gym.evaluation.intervals import Mean
from fb_gym.simulation.playing import Record
from fb_gym.solvers.yardsticks import Yardstick

# Chance of a false alarm in one check. A score card makes thousands of them.
_FALSE_ALARM = 1e-5
# The solver's grids leave its optimum this far from the simulation, as a share of that optimum,
# and its regrets this far, as a share of themselves.
_OPTIMUM_ERROR, _REGRET_ERROR = 0.004, 0.01
# Runs are added until a contradiction of this size would be overlooked with at most this chance.
_CONTRADICTION, _OVERLOOKED = 0.03, 0.01
_NOTHING = 1e-12  # a cost that is only rounding

_KNOWS_MORE = (
    "The agent knows more than the model allows, as when it is shown its rewards or a copy of the "
    "env, so the gap is taken from its cost"
)


@dataclass(frozen=True)
class Gap:
    """An agent's distance from its yardstick.

    Attributes:
        regret: its cost above the yardstick's, per slot.
        share: the gap itself. With contexts it is the mean of ``by_context``.
        by_context: the gap in each context. A task without contexts has one.
        warnings: why the gap was taken from the cost, if it was.
        checked: whether the runs were enough to show a contradiction of 3 points.
    """

    regret: Mean
    share: Mean
    by_context: list[Mean]
    warnings: tuple[str, ...]
    checked: bool


class _Excess(NamedTuple):
    """Each run's cost above the yardstick's in one context, (runs,), by both estimates."""

    by_regret: np.ndarray
    by_cost: np.ndarray
    unspent: np.ndarray | float
    """What the bits left over from a budget would have been worth."""
    scale: float
    """What a gap is a share of."""


def has_gap(yardstick: Yardstick) -> bool:
    """Whether there is an exact cost to take a gap to: an optimum, or one for each context.

    There is none to a cost of nothing, which a queue without arrivals has.
    """
    exact = yardstick.has_regret or yardstick.label == "optimum"
    return exact and all(part.cost > _NOTHING for part in yardstick.parts or [yardstick])


def measure_gap(groups: Sequence[Record], yardstick: Yardstick, unsettled: float = 0.0) -> Gap:
    """The gap of an agent whose runs gave ``groups``.

    Args:
        groups: for each context, the runs' mean ``cost``, ``rate`` and, where the yardstick has
            one, ``regret``, as arrays (runs, links).
        yardstick: one that ``has_gap``.
        unsettled: the cost per slot that a short burn-in may have left in the runs.
    """
    parts = yardstick.parts or [yardstick]
    excesses = [_excess(units, part) for units, part in zip(groups, parts, strict=True)]
    by_regret = _gaps([each.by_regret for each in excesses], excesses)
    by_cost = _gaps([each.by_cost for each in excesses], excesses)
    difference = Mean.across([Mean.of(e.by_cost - e.by_regret, e.scale) for e in excesses])
    allowed = np.mean(
        [
            (_OPTIMUM_ERROR * part.cost + _REGRET_ERROR * abs(each.by_regret.mean()) + unsettled)
            / each.scale
            for each, part in zip(excesses, parts, strict=True)
        ]
    )
    # Regret is negative only where the yardstick assumes less than the agent may see.
    lead = Mean.across([Mean.of(-each.by_regret, each.scale) for each in excesses])

    warnings: tuple[str, ...] = ()
    if abs(difference.value) > difference.half_width(_FALSE_ALARM) + allowed:
        gaps = Mean.across(by_regret).value, Mean.across(by_cost).value
        warnings = (_contradiction(*gaps),)
    elif lead.value > lead.half_width(_FALSE_ALARM) + allowed:
        warnings = (
            f"the agent costs {lead.value:.1%} less than the {yardstick.standing}, which nothing "
            f"that sees only this env's observations can. {_KNOWS_MORE}",
        )
    regrets = [each.by_cost if warnings else each.by_regret for each in excesses]
    gaps_by_context = by_cost if warnings else by_regret
    largest_unseen = abs(difference.value) + difference.half_width(_OVERLOOKED)
    return Gap(
        regret=Mean.across([Mean.of(regret) for regret in regrets]),
        share=Mean.across(gaps_by_context),
        by_context=gaps_by_context,
        warnings=warnings,
        checked=bool(warnings) or largest_unseen < max(_CONTRADICTION, 4 * allowed),
    )


def _excess(units: Record, yardstick: Yardstick) -> _Excess:
    """Under a budget b with the price λ, the least leakage is the optimum at λ, minus λb."""
    cost, rate = units["cost"].sum(axis=-1), units["rate"].sum(axis=-1)
    price, budget = yardstick.price, yardstick.budget
    by_cost = cost + (price - yardstick.scenario.bit_price) * rate - yardstick.cost
    by_regret = units["regret"].sum(axis=-1) if "regret" in units else by_cost
    unspent = 0.0 if budget is None else price * (budget - rate)
    return _Excess(by_regret, by_cost, unspent, scale=yardstick.cost - price * (budget or 0.0))


def _gaps(regrets: Sequence[np.ndarray], excesses: Sequence[_Excess]) -> list[Mean]:
    pairs = zip(regrets, excesses, strict=True)
    return [Mean.of(regret + each.unspent, each.scale) for regret, each in pairs]


def _contradiction(by_regret: float, by_cost: float) -> str:
    figures = (
        f"the regret of the agent's decisions gives a gap of {by_regret:+.1%}, but its simulated "
        f"cost gives {by_cost:+.1%}"
    )
    if by_cost < by_regret:
        return f"{figures}. {_KNOWS_MORE}"
    return (
        f"{figures}, which is the one reported. Either the agent knows more than the model allows, "
        "or a model is not what it declares, or the runs had not settled after their burn-in"
    )
