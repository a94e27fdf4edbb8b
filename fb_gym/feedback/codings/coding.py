"""The questions that every coding answers."""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from fb_gym.channel.stages import Stage
from fb_gym.scenario import CODINGS, Scenario, usable_bits


@dataclass(frozen=True, eq=False)
class ErrorKernel:
    """A report as a Markov kernel on the error, ``K_B(δ → ε)``.

    ``chances`` has a row for each of ``before`` and each size, and a column for each of ``after``.
    A report whose error does not depend on δ has a single value in ``before``.
    """

    before: np.ndarray
    after: np.ndarray
    chances: sparse.csr_array


@dataclass(frozen=True)
class Coding(ABC):
    scenario: Scenario

    refines: ClassVar[bool] = False
    """Whether a report builds on ``u``, so that the error it leaves depends on the one before."""
    least_bits: ClassVar[int] = 1
    """A smaller report changes nothing."""
    can_predict: ClassVar[bool] = False
    """Whether it has a use for ``predictor_doppler``."""

    @property
    def predicts(self) -> bool:
        """Whether ``u`` moves between reports. Its stage then writes ``held`` as well."""
        return False

    @property
    def why_not_markov(self) -> str | None:
        """Why (g, δ) would not be a Markov state even under Gauss-Markov fading, if it is not."""
        return None

    @property
    def sizes(self) -> np.ndarray:
        """The sizes that can get through the cap and change anything, in rising order."""
        bits = usable_bits(self.scenario)
        return np.asarray(bits[bits >= self.least_bits])

    @abstractmethod
    def stage(self) -> Stage:
        """It updates ``u`` from the estimate wherever a report has arrived."""

    @abstractmethod
    def error_kernel(self, sizes: np.ndarray, errors: np.ndarray) -> ErrorKernel:
        """The kernel of ``sizes``. It may use the rising ``errors``, from 0 to 1, as its nodes."""


def coding_of(scenario: Scenario) -> Coding:
    return pkgutil.resolve_name(CODINGS[scenario.coding])(scenario)
