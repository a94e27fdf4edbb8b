"""What every solver returns."""

from dataclasses import dataclass, field

import numpy as np

from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import Policy


class NotConverged(RuntimeError, ValueError):
    """A solver cannot settle on an answer. The commands refuse its scenario as other bad input."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A policy and its long-run means per slot, summed over links.

    Attributes:
        leakage: weighted by path loss.
        rates: bits per slot on each link, (links,).
        bit_price: the scenario's λ, or the one found for a budget.
        policy: a callable ``policy(g, delta) -> bits``.
        slack: the part of a budget that could not be put to use.

    Examples:
        >>> Solution(leakage=0.5, rates=np.array([2.0, 3.0]), bit_price=0.1, policy=None).cost
        1.0
    """

    leakage: float
    rates: np.ndarray
    bit_price: float
    policy: Policy = field(repr=False)
    slack: float = 0.0
    rate: float = field(init=False)
    """Bits per slot over all links."""
    cost: float = field(init=False)
    """``leakage + bit_price * rate``."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "leakage", float(self.leakage))
        object.__setattr__(self, "bit_price", float(self.bit_price))
        object.__setattr__(self, "rate", float(self.rates.sum()))
        object.__setattr__(self, "cost", self.leakage + self.bit_price * self.rate)


def link_groups(scenario: Scenario) -> list[tuple[float, slice | np.ndarray, int]]:
    """Each distinct weight, with the columns of the links that have it and their number."""
    weights = scenario.weights
    distinct = np.unique(weights)
    if len(distinct) == 1:
        return [(float(distinct[0]), slice(None), scenario.links)]
    return [(float(w), np.flatnonzero(weights == w), int((weights == w).sum())) for w in distinct]
