"""The two gaps, which scores, comparisons and sweeps all take from ``gaps``.

The **gap in cost** is the cost above the reference's, as a share of that. Under a budget b, both
are at the bit price λ at which the optimum spends b. The **gap in leakage** exists only under a
budget, and is the leakage above the reference's, as a share of that. For the optimum,

    leakage − least leakage = (cost − optimal cost) + λ·(b − rate)

so mean regret, which is the first term with far less noise, serves both. ``RecordRegret`` logs it.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from fb_gym.evaluation.intervals import Mean


class Figures(NamedTuple):
    """A policy's means per slot over all links: numbers, or arrays with one for each unit.

    Attributes:
        cost: at the bit price at which policies are compared.
        leakage, rate: ``None`` in a reference that has no budget.
        regret: the mean regret of its decisions, if the reference is the optimum that gave them.
    """

    cost: Any
    leakage: Any = None
    rate: Any = None
    regret: Any = None

    @classmethod
    def exact(cls, cost: float, price: float = 0.0, budget: float | None = None) -> Self:
        """Those of a computed ``cost``, which under a ``budget`` spends all of it at ``price``."""
        return cls(cost) if budget is None else cls(cost, cost - price * budget, budget)


class Gap(NamedTuple):
    """Each unit's ``excess`` over a reference, and the reference's own figure as its ``scale``."""

    excess: np.ndarray
    scale: float

    @property
    def shares(self) -> np.ndarray:
        """Each unit's gap."""
        return self.excess / self.scale

    @property
    def mean(self) -> Mean:
        return Mean.of(self.excess, self.scale)


class Gaps(NamedTuple):
    """The gap in ``cost``, and under a budget that in ``leakage``."""

    cost: Gap
    leakage: Gap | None

    @property
    def of_task(self) -> Gap:
        """The one that the task asks to be small."""
        return self.leakage or self.cost


def gaps(own: Figures, reference: Figures, price: float = 0.0) -> Gaps:
    """The gaps of ``own`` to ``reference``. Units of the reference are paired with ``own``'s.

    Examples:
        A policy leaks 4 and sends 1 bit, where the optimum leaks 2 on a budget of 2 bits:

        >>> own = Figures(cost=np.array([5.5]), leakage=np.array([4.0]), rate=np.array([1.0]))
        >>> [gap.shares.item() for gap in gaps(own, Figures.exact(5, 1.5, budget=2), price=1.5)]
        [0.1, 1.0]
    """
    by_regret = own.regret is not None
    cost = Gap(own.regret if by_regret else own.cost - reference.cost, _scale(reference.cost))
    if reference.leakage is None:
        return Gaps(cost, None)
    if by_regret:
        excess = own.regret + price * (reference.rate - own.rate)
    else:
        excess = own.leakage - reference.leakage
    return Gaps(cost, Gap(excess, _scale(reference.leakage)))


def _scale(figure: Any) -> float:
    return max(float(np.mean(figure)), 1e-300)
