"""One link under Gauss-Markov fading and sphere-cap reports, in float32.

This is the one place where the physics is written a second time. ``simulation/`` is the judge, and
``tests/jax`` holds this file to it. No small number is found as a difference from 1, because
float32 would lose its digits at small errors and slow fading.

h is the channel, and u the direction that the transmitter holds. The power of h across u leaks, and
its share of the gain g is the error δ. In both forms of a link, the keys alone settle g's path.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fb_gym.dimensions import dimensions_of
from fb_gym.jax.draws import Uniforms, complex_normals, cosine, gamma, uniforms
from fb_gym.scenario import Scenario

# J₀(2√x) = 1 − x·Σ (−x)ᵏ/(k + 1)!², to the last digit for every Doppler up to 0.5.
_BESSEL_SERIES = np.array([(-1) ** k / math.factorial(k + 1) ** 2 for k in range(9)], np.float32)


class Fading(NamedTuple):
    """``h' = ρh + √(1−ρ²)·w``, by its ``decay``, 1 − ρ, and its ``innovation``, 1 − ρ²."""

    decay: Array
    innovation: Array

    @classmethod
    def of(cls, doppler: Array) -> Self:
        """That with ``ρ = J₀(2π·doppler)``."""
        x = (math.pi * doppler) ** 2
        decay = x * jnp.polyval(_BESSEL_SERIES[::-1], x)
        return cls(decay, decay * (2 - decay))


class Slot(NamedTuple):
    """A slot's true ``leakage``, and what the reward has ``charged`` for it, before path loss."""

    leakage: Array
    charged: Array


class Scalars(NamedTuple):
    """A link as its gain g and its error δ, which is all there is to it where ``is_prompt``."""

    gain: Array
    error: Array

    @classmethod
    def start(cls, key: Array, scenario: Scenario, fading: Fading) -> Self:
        draws = uniforms(key)
        along, across = gamma(draws, 1), gamma(draws, dimensions_of(scenario).leaked)
        return cls(along + across, across / (along + across))

    def step(
        self, key: Array, scenario: Scenario, fading: Fading, bits: Array
    ) -> tuple["Scalars", Slot]:
        draws, new = uniforms(key), fading.innovation
        arrives, error, mean_error = _report(draws, scenario, bits)
        error = jnp.where(arrives, error, self.error)
        slot = Slot(self.gain * error, self.gain * jnp.where(arrives, mean_error, error))

        def interference(first: Array, second: Array) -> Array:
            """|x + y|² − |x|² − |y|², for two such powers at a random phase."""
            return 2 * jnp.sqrt(first * second) * cosine(draws)

        # The noise has a power along h, one across h in the plane of h and u, and one outside it.
        along, across, outside = (new * gamma(draws, n) for n in (1, 1, scenario.antennas - 2))
        change = along + interference((1 - new) * self.gain, along) - new * self.gain
        kept = jnp.abs(self.gain + change)
        # Within that plane, what leaks is the share δ of the power along h, and 1 − δ of the other.
        parts = error * kept, (1 - error) * across
        leakage = jnp.abs(sum(parts) + interference(*parts)) + outside
        gain = jnp.abs(self.gain + (change + across + outside))
        return Scalars(gain, jnp.minimum(leakage / gain, 1)), slot

    def gain_and_error(self) -> tuple[Array, Array]:
        return self


class Vectors(NamedTuple):
    """A link as its complex vectors, each of L entries.

    Attributes:
        h: the channel.
        estimate: what the receiver makes of h, from its pilots.
        u: the direction of the last report that was not lost.
        delayed: what u was in each of the last slots, oldest first, (delay, L).
    """

    h: Array
    estimate: Array
    u: Array
    delayed: Array

    @classmethod
    def start(cls, key: Array, scenario: Scenario, fading: Fading) -> Self:
        h, aim, *noise = _normals(key, scenario, 2)
        estimate, u = h, _unit(aim)
        if noise:  # the receiver has been listening, so its filter is in the steady state
            missed = _kalman_gain(scenario, fading) * _pilot_noise(scenario)
            estimate = (1 - missed) * h + jnp.sqrt(jnp.abs(missed * (1 - missed))) * noise[0]
        return cls(h, estimate, u, jnp.tile(u, (scenario.delay, 1)))

    def step(
        self, key: Array, scenario: Scenario, fading: Fading, bits: Array
    ) -> tuple["Vectors", Slot]:
        report_key, normals_key = jax.random.split(key)
        arrives, error, mean_error = _report(uniforms(report_key), scenario, bits)
        innovation, aim, *noise = _normals(normals_key, scenario, 2)

        # A codeword has that error, and strays from the estimate toward a random aim.
        direction = _unit(self.estimate)
        near = _projection(aim, direction)
        codeword = jnp.sqrt(1 - error) * _unit(near) + jnp.sqrt(error) * _unit(aim - near)
        u = jnp.where(arrives, codeword, self.u)
        sent = jnp.vstack([self.delayed, u])
        leakage = charged = _across(self.h, sent[0])
        if is_prompt(scenario):
            charged = jnp.where(arrives, _power(self.h) * mean_error, leakage)

        estimate = h = self.h + (jnp.sqrt(fading.innovation) * innovation - fading.decay * self.h)
        if noise:
            predicted = self.estimate - fading.decay * self.estimate
            pilot = h + math.sqrt(_pilot_noise(scenario)) * noise[0]
            estimate = predicted + _kalman_gain(scenario, fading) * (pilot - predicted)
        return Vectors(h, estimate, u, sent[1:]), Slot(leakage, charged)

    def gain_and_error(self) -> tuple[Array, Array]:
        gain = _power(self.estimate)
        return gain, jnp.minimum(_across(self.estimate, self.u) / gain, 1)


def is_prompt(scenario: Scenario) -> bool:
    """Whether a report describes the true channel, and is used in the slot in which it is sent."""
    return not scenario.delay and scenario.pilot_snr_db is None


def _report(draws: Uniforms, scenario: Scenario, bits: Array) -> tuple[Array, Array, Array]:
    """Whether a report of ``bits`` arrives, its error ε, and the mean of that.

    The sphere-cap law is ``Pr(ε ≤ τ) = 2^B τ^(L−1)``.
    """
    arrives = bits > 0
    if scenario.loss:
        arrives &= next(draws) >= scenario.loss
    exponent = 1 / dimensions_of(scenario).leaked
    largest = jnp.exp2(-exponent * bits)
    return arrives, largest * jnp.exp(-exponent * gamma(draws, 1)), largest / (1 + exponent)


def _pilot_noise(scenario: Scenario) -> float:
    assert scenario.pilot_snr_db is not None
    return 10 ** (-scenario.pilot_snr_db / 10)


def _kalman_gain(scenario: Scenario, fading: Fading) -> Array:
    """The steady filter's. The error before a pilot solves P² + q(σ² − 1)·P − qσ² = 0."""
    noise, new = _pilot_noise(scenario), fading.innovation
    half = new * (noise - 1) / 2
    root = jnp.sqrt(half**2 + new * noise)
    prior = jnp.where(half > 0, new * noise / (root + half), root - half)
    return prior / (prior + noise)


def _normals(key: Array, scenario: Scenario, vectors: int) -> Array:
    """Complex normal ``vectors``, and one more where the pilots are noisy."""
    shape = vectors + (scenario.pilot_snr_db is not None), scenario.antennas
    return complex_normals(key, shape)


def _power(vector: Array) -> Array:
    return jnp.sum(vector.real**2 + vector.imag**2)


def _unit(vector: Array) -> Array:
    return vector * jax.lax.rsqrt(_power(vector))


def _projection(vector: Array, direction: Array) -> Array:
    return direction * jnp.sum(direction.conj() * vector)


def _across(vector: Array, direction: Array) -> Array:
    return _power(vector - _projection(vector, direction))
