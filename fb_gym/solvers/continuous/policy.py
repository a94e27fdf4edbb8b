"""The optimal decisions, and the regret of any other."""

from dataclasses import dataclass

import numpy as np

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, spent_bits, usable_bits
from fb_gym.simulation.policies import observed, on_offer
from fb_gym.solvers.continuous.refinement import LinkOptimum


@dataclass(frozen=True, eq=False)
class LinkGroup:
    """The links in ``columns``, which are alike. They share the optimum of an ideal link.

    A gain that they observe is ``gain_unit`` times that link's, and a difference between two of its
    action values is ``worth`` times as much to them.
    """

    columns: slice | np.ndarray
    link: LinkOptimum
    gain_unit: float
    worth: float

    def state(self, g: np.ndarray, delta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the ideal link would see, from ``g`` and ``delta`` (..., links) of all the links."""
        return g[..., self.columns] / self.gain_unit, delta[..., self.columns]


@dataclass(frozen=True, eq=False)
class OptimalPolicy:
    """The optimal decisions of the independent links of ``scenario``."""

    scenario: Scenario
    groups: list[LinkGroup]

    @property
    def links(self) -> int | None:
        """The links that it needs to be shown, or ``None`` if it treats any number alike."""
        return self.scenario.links if len(self.groups) > 1 else None

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.links)
        bits = np.zeros(g.shape, np.int64)
        for group in self.groups:
            bits[..., group.columns] = group.link.values.judge(*group.state(g, delta), 0)[0]
        return bits

    def regret(self, g: np.ndarray, delta: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """How much sending ``bits`` in each state adds to the long-run cost; all (..., links)."""
        return np.asarray(self.regrets(g, delta, bits)[0])

    def regrets(self, g: np.ndarray, delta: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """That regret and its timing, as ``Values.judge`` defines it, (2, ..., links)."""
        g, delta = observed(g, delta, self.links)
        bits, regrets = np.broadcast_to(bits, g.shape), np.empty((2, *g.shape))
        if not on_offer(bits, offer := tuple(usable_bits(self.scenario).tolist())):
            raise ValueError(f"regret is defined for bits={offer} only")
        for group in self.groups:
            state = *group.state(g, delta), bits[..., group.columns]
            regrets[..., group.columns] = group.worth * group.link.values.judge(*state)[1:]
        if (least := coding_of(self.scenario).least_bits) > 1:
            # Reports that are too small to change anything still have their price.
            regrets[0] += self.scenario.bit_price * spent_bits(self.scenario, bits * (bits < least))
        return regrets
