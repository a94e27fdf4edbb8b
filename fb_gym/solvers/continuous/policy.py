"""The optimal decisions, and the regret of any other."""

from dataclasses import dataclass

import numpy as np

from fb_gym.scenario import Scenario, spent_bits
from fb_gym.simulation.policies import observed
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
        return g[..., self.columns] / self.gain_unit, delta[..., self.columns]


@dataclass(frozen=True, eq=False)
class OptimalPolicy:
    """The optimal decisions of the independent links of ``scenario``."""

    scenario: Scenario
    groups: list[LinkGroup]

    @property
    def links(self) -> int | None:
        return self.scenario.links if len(self.groups) > 1 else None

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.links)
        bits = np.zeros(g.shape, np.int64)
        for group in self.groups:
            values, (gain, error) = group.link.values, group.state(g, delta)
            sends = values.waiting(gain, error) > values.best_sending(gain, error)
            chosen = np.zeros(gain.shape, np.int64)
            chosen[sends] = values.sizes[values.sendings(gain[sends], error[sends]).argmin(axis=-1)]
            bits[..., group.columns] = chosen
        return bits

    def regret(self, g: np.ndarray, delta: np.ndarray, bits: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.links)
        bits, regret = np.broadcast_to(bits, g.shape), np.zeros(g.shape)
        for group in self.groups:
            values, (gain, error) = group.link.values, group.state(g, delta)
            size, value = bits[..., group.columns], values.waiting(gain, error)
            least = np.minimum(value, values.best_sending(gain, error))
            sent = np.nonzero(size)
            options, size = values.sendings(gain[sent], error[sent]), size[sent]
            index = np.searchsorted(values.sizes[:-1], size)
            # ``best_sending`` interpolates a minimum, so it can lie just below every option.
            least[sent] = np.minimum(value[sent], options.min(axis=-1))
            chosen = options[np.arange(len(index)), index]
            if (idle := values.sizes[index] != size).any():
                chosen[idle] = (
                    value[sent][idle] + self._wasted(size[idle], values.sizes) / group.worth
                )
            value[sent] = chosen
            regret[..., group.columns] = group.worth * (value - least)
        return regret

    def _wasted(self, bits: np.ndarray, useful: np.ndarray) -> np.ndarray:
        """The price of reports that are too small to change anything."""
        if not np.isin(bits, self.scenario.bits).all() or bits.max() > useful[0]:
            raise ValueError(f"regret is defined for bits={self.scenario.bits} only")
        return np.asarray(self.scenario.bit_price * spent_bits(self.scenario, bits))
