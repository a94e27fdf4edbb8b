"""The questions that every fading model answers."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fb_gym.channel.stages import Stage
from fb_gym.scenario import FADINGS, Scenario

ENDLESS = 2**62
MAX_GAIN = 1e4
"""Far above any gain that modelled fading reaches, and finite as Gymnasium's checker asks."""


@dataclass(frozen=True)
class Fading(ABC):
    """How the channel of ``scenario`` moves. Its coefficients have unit mean power."""

    scenario: Scenario

    markov: ClassVar[bool] = False
    """Whether h follows ``h' = ρh + √(1−ρ²)·w``, which makes (g, δ) a Markov state."""
    rayleigh: ClassVar[bool] = True
    """Whether h is isotropic and Gaussian, with a phase that is steady from slot to slot."""

    @abstractmethod
    def stage(self) -> Stage:
        """Its ``start`` draws a stationary h, and its ``step`` moves h on by one slot."""

    @abstractmethod
    def correlation(self, lags: ArrayLike = 1) -> np.ndarray:
        """The autocorrelation of a coefficient at ``lags`` slots."""

    @property
    def innovation(self) -> float:
        """The share of the power that is new in each slot, 1 − ρ²."""
        return float(1 - self.correlation() ** 2)

    @property
    def slots(self) -> int:
        """How long a path can be."""
        return ENDLESS

    @property
    def streams(self) -> int:
        """How many paths there are to choose from. A model draws all its own as stream 0."""
        return 1

    @property
    def largest_gain(self) -> float:
        return MAX_GAIN

    def gain_quantiles(self, levels: ArrayLike) -> np.ndarray:
        return np.asarray(special.gammaincinv(self.scenario.antennas, levels))

    def still_streams(self) -> np.ndarray:
        """The streams that hardly move beside the others, and would mislead a fit to them all."""
        return np.zeros(0, np.int64)

    def starts(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first slot of each receiver with one of ``keys``, and the stream of each link."""
        return np.zeros(len(keys), np.int64), np.zeros((len(keys), self.scenario.links), np.int64)


def fading_of(scenario: Scenario) -> Fading:
    return pkgutil.resolve_name(FADINGS[scenario.fading])(scenario)
