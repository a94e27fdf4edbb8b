"""Rician fading with correlated antennas. It uses only what a user's own model may use."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from fb_gym import checks
from fb_gym.channel.draws import Draws
from fb_gym.model_interfaces.fading import Fading, State
from fb_gym.scenario import Scenario


@dataclass(frozen=True)
class Rician(Fading):
    """A line of sight beside scattering: ``h = √(K/(K+1))·1 + √(1/(K+1))·R^½·w``.

    Here 1 is the vector of ones, ``R[i, j] = correlation^|i−j|``, and w is Gauss-Markov fading at
    the scenario's ``doppler``. How fast the error grows depends on the direction, so no optimum is
    known.

    Attributes:
        k_db: the line of sight's power over the scattered power, K, in dB. ``None`` has no line.
        correlation: between neighbouring antennas, from −1 to 1.

    Examples:
        >>> from fb_gym import Scenario, evaluate, models
        >>> scenario = Scenario(fading=models.Rician(k_db=6, correlation=0.5))
        >>> result = evaluate(lambda g, delta: 28 * (g * delta > 0.06), scenario, channels=128)
        >>> round(result.cost, 2), result.gap
        (0.03, None)
    """

    k_db: float | None = None
    correlation: float = 0.0

    steady_phase = True

    def __post_init__(self) -> None:
        if self.k_db is not None:
            checks.real("k_db", self.k_db, -100, 100)
        checks.real("correlation", self.correlation, -1, 1)

    def start(self, scenario: Scenario, draws: Draws) -> State:
        return self._state(draws.complex_normal(scenario.antennas))

    def step(self, scenario: Scenario, state: State, draws: Draws) -> State:
        rho, noise = j0(2 * math.pi * scenario.doppler), draws.complex_normal(scenario.antennas)
        return self._state(rho * state["w"] + math.sqrt(1 - rho**2) * noise)

    def _state(self, w: np.ndarray) -> State:
        k = 0 if self.k_db is None else 10 ** (self.k_db / 10)
        # A product with einsum rounds each row alike, whatever the size of the batch.
        scattered = np.einsum("ij,nj->ni", _root(float(self.correlation), w.shape[1]), w)
        return {"h": math.sqrt(k / (k + 1)) + math.sqrt(1 / (k + 1)) * scattered, "w": w}


@functools.lru_cache(maxsize=16)
def _root(correlation: float, antennas: int) -> np.ndarray:
    """``R^½``, (L, L)."""
    places = np.arange(antennas)
    powers, modes = np.linalg.eigh(correlation ** abs(places[:, None] - places))
    return np.asarray(modes * np.sqrt(np.maximum(powers, 0)) @ modes.T, complex)
