"""The questions that every coding answers."""

import functools
import math
import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from fb_gym.channel.stages import Stage
from fb_gym.dimensions import dimensions_of
from fb_gym.scenario import CODINGS, Scenario, usable_bits


@dataclass(frozen=True, eq=False)
class ErrorKernel:
    """A report as a Markov transition on the error, ``K_B(δ → ε)``.

    Attributes:
        before: the nodes of δ, or a single one if the error left does not depend on δ.
        after: the nodes of ε.
        chances: (before · sizes, after), with the sizes of one δ in a row.
    """

    before: np.ndarray
    after: np.ndarray
    chances: sparse.csr_array


@dataclass(frozen=True)
class Coding(ABC):
    """What the reports of ``scenario`` say. Unless a subclass says so, it claims nothing."""

    scenario: Scenario

    starts_afresh: ClassVar[bool] = False
    """Whether the error that a report leaves is independent of the one before it."""
    uses_quantizer: ClassVar[bool] = False
    """Whether its reports are the scenario's quantizer's. Otherwise it has codebooks of its own."""
    can_predict: ClassVar[bool] = False
    """Whether it has a use for ``predictor_doppler``."""
    useless_bits: ClassVar[int] = 0
    """A report of up to this many bits for each vector changes nothing."""

    @property
    def least_bits(self) -> int:
        """The smallest report that changes anything."""
        coarsest = math.ceil(dimensions_of(self.scenario).ball_bits)
        return max(self.useless_bits * self.scenario.subbands + 1, coarsest)

    @property
    def predicts(self) -> bool:
        """Whether ``u`` moves between reports. Its stage then writes ``held`` as well."""
        return False

    @property
    def why_not_markov(self) -> str | None:
        """Why (g, δ) would not be a Markov state even under Gauss-Markov fading, if it is not."""
        return "this coding does not say that it keeps no state of its own"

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
        """The law of the error that reports of ``sizes`` leave, on a link of one vector.

        It may use the rising ``errors``, from 0 to 1, as its nodes.
        """


def coding_of(scenario: Scenario) -> Coding:
    """The scenario's coding, ready for questions."""
    return _named(scenario.coding)(scenario)


@functools.cache
def _named(name: str) -> type[Coding]:
    kind: type[Coding] = pkgutil.resolve_name(CODINGS[name])
    return kind
