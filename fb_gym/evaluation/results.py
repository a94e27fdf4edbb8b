"""What scoring a policy or an agent returns."""

from dataclasses import dataclass

from fb_gym.doubts import Doubt
from fb_gym.evaluation.intervals import Interval


@dataclass(frozen=True, kw_only=True)
class ContextResult:
    """An agent's means per slot in one context.

    Attributes:
        doppler, bit_price: the context.
        cost, rate: as in ``Evaluation``.
        gap, gap_interval: to the context's own optimum, or ``None`` where none is known.
    """

    doppler: float
    bit_price: float
    cost: float
    rate: float
    gap: float | None = None
    gap_interval: Interval | None = None


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Means per slot, summed over links. Each ``…_interval`` is a 95% interval, ``(low, high)``.

    Attributes:
        cost: the leakage plus the scenario's ``bit_price`` for each bit, which is minus the mean
            reward. With a queue, waiting and dropped packets replace the leakage. On the budget id
            it has that price too, although the env's reward has none: read ``leakage`` there.
        leakage: the realised leakage, weighted by path loss.
        leakage_db: how far that lies below the mean gain, in dB; ``None`` if nothing leaks.
        sgcs: the squared generalised cosine similarity of the channel and the direction in use,
            averaged over links, subbands and receive antennas. It is 1 for perfect knowledge.
        rate: bits per slot; ``rates`` has them per link.
        reports: reports sent per slot.
        regret: the cost above the optimum, or ``None`` where no optimum is known. It is averaged
            from each decision's own regret, so it is far more precise than ``cost``. Where the two
            contradict each other, it is taken from ``cost``, and a warning says so. Under a budget
            it is at the budget's own bit price.
        gap: without a budget the gap in cost, which is the regret as a share of the optimal cost.
            Under a budget it is the gap in leakage: the leakage over the least that the budget
            allows, minus one. With contexts, it is the mean of their gaps.
        yardstick: what the gap is to: ``"optimum"``, or ``"bound"`` where contexts are hidden.
        budget: the limit on ``rate``, if there is one.
        feasible: under a budget, false if all of ``rate_interval`` lies over 1% above it, or
            ``rate`` over 5% above it, in any context. Only a feasible agent's gap can be compared
            with another's.
        contexts: a ``ContextResult`` for each context, where the task has them.
        warnings: reasons to doubt these figures, or to read them with care. Each is a ``str`` with
            a ``code``.
        channels, slots, burn_in: the size of the simulation. ``burn_in`` is what was not scored.
    """

    cost: float
    cost_interval: Interval
    leakage: float
    leakage_interval: Interval
    rate: float
    rate_interval: Interval
    rates: tuple[float, ...]
    regret: float | None = None
    regret_interval: Interval | None = None
    gap: float | None = None
    channels: int
    slots: int
    burn_in: int
    gap_interval: Interval | None = None
    yardstick: str | None = None
    budget: float | None = None
    feasible: bool | None = None
    sgcs: float | None = None
    sgcs_interval: Interval | None = None
    leakage_db: float | None = None
    reports: float | None = None
    contexts: tuple[ContextResult, ...] = ()
    warnings: tuple[Doubt, ...] = ()
