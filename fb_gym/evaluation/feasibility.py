"""Whether an agent has kept to a budget."""

from collections.abc import Iterable

from fb_gym.doubts import Doubt
from fb_gym.evaluation.intervals import Interval

_TOLERANCE = 0.01  # the share of a budget by which a feasible agent's true rate may pass it
_MOST_CHANCE = 0.05  # the share by which its measured rate may, however wide the interval is


def is_feasible(rate: float, interval: Interval, budget: float) -> bool:
    """It is, unless its whole ``interval`` is over 1% above ``budget``, or its ``rate`` over 5%.

    Examples:
        >>> is_feasible(2.05, (2.01, 2.09), budget=2), is_feasible(2.04, (2.03, 2.05), budget=2)
        (True, False)
        >>> is_feasible(3, (1, 5), budget=2)
        False
    """
    return interval[0] <= (1 + _TOLERANCE) * budget and rate <= (1 + _MOST_CHANCE) * budget


def verdict(
    rates: Iterable[tuple[float, Interval]], budget: float
) -> tuple[bool, tuple[Doubt, ...]]:
    """Whether all ``rates``, with their intervals, are feasible, and a warning if that is close."""
    limit = (1 + _TOLERANCE) * budget
    above = [(rate, interval) for rate, interval in rates if rate > limit]
    feasible = all(is_feasible(*each, budget) for each in above)
    if not above or any(interval[0] > limit for _, interval in above):
        return feasible, ()
    text = (
        "the measured rate is above the budget, but its interval is too wide to say that it always "
        f"would be; it counts as {'kept, being within' if feasible else 'overspent, being over'} "
        f"{_MOST_CHANCE:.0%} above"
    )
    return feasible, (Doubt("budget-unclear", text),)
