"""The base of fading models."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fb_gym.model_interfaces.model import Model

if TYPE_CHECKING:
    from fb_gym.channel.draws import Draws
    from fb_gym.channel.stages import Stage
    from fb_gym.scenario import Scenario

MAX_GAIN = 1e4
"""Far above any gain that a modelled vector reaches, and finite as Gymnasium's checker asks."""

State = dict[str, np.ndarray]


class Fading(Model):
    """How a channel vector h moves from slot to slot. Pass one as ``Scenario(fading=...)``.

    Write ``start`` and ``step`` in NumPy, or ``stage`` for compiled code. They work on n
    independent channels at once, and may read ``scenario.antennas`` (L) and ``scenario.doppler``.
    Coefficients should have unit mean power. The gain's law and the channel's speed are measured.

    A model claims nothing unless it sets one of these to ``True``, and a subclass inherits none.
    The first two give periodic feedback its closed form, and the first three the optimum.

    Attributes:
        isotropic: no direction is special, so the antennas are alike and uncorrelated.
        gaussian: the coefficients are a zero-mean, circular Gaussian process of unit power, whose
            ``autocorrelation`` the model gives.
        markov: the next h depends on the present one alone.
        steady_phase: the common phase of h does not jump, so noisy pilots can be averaged as they
            come. ``gaussian`` implies it.

    Examples:
        >>> from dataclasses import dataclass
        >>> from fb_gym import Scenario, evaluate, models
        >>> @dataclass
        ... class Jumps(models.Fading):
        ...     chance: float = 0.1
        ...
        ...     def start(self, scenario, draws):
        ...         return {"h": draws.complex_normal(scenario.antennas)}
        ...
        ...     def step(self, scenario, state, draws):
        ...         jumps = draws.uniform(1) < self.chance
        ...         new = draws.complex_normal(scenario.antennas)
        ...         return {"h": jumps * new + ~jumps * state["h"]}
        >>> result = evaluate(lambda g, delta: 30 * (delta > 0.01), Scenario(fading=Jumps(0.2)))
        >>> round(result.rate, 1)
        6.0
    """

    KIND: ClassVar[str] = "fading"
    CLAIMS: ClassVar[tuple[str, ...]] = ("isotropic", "gaussian", "markov", "steady_phase")

    isotropic: ClassVar[bool]
    gaussian: ClassVar[bool]
    markov: ClassVar[bool]
    steady_phase: ClassVar[bool]

    def start(self, scenario: "Scenario", draws: "Draws") -> State:
        """The state at the start of an episode, drawn from its long-run law.

        Returns:
            Named arrays with a row for each of the n channels. ``"h"``, complex of shape (n, L), is
            the channel, and any others are the model's own.
        """
        raise NotImplementedError(f"{type(self).__name__} has no start(scenario, draws)")

    def step(self, scenario: "Scenario", state: State, draws: "Draws") -> State:
        """The state one slot later, with the names, shapes and types that ``start`` gave."""
        raise NotImplementedError(f"{type(self).__name__} has no step(scenario, state, draws)")

    def stage(self, scenario: "Scenario") -> "Stage":
        """In place of ``start`` and ``step``: a ``Stage`` that writes ``batch.h``."""
        raise NotImplementedError

    def autocorrelation(self, scenario: "Scenario", lags: np.ndarray) -> np.ndarray:
        """``E[h(t + k)·h(t)*]`` of a coefficient for each k of ``lags``. ``gaussian`` needs it."""
        raise NotImplementedError(f"{type(self).__name__} has no autocorrelation(scenario, lags)")
