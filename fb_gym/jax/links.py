"""One link under Gauss-Markov fading and sphere-cap reports, in float32.

This is the one place where the physics is written a second time. ``simulation/`` is the judge, and
``tests/jax`` holds this file to it. No small number is found as a difference from 1, because
float32 would lose its digits at small errors and slow fading.

h has two parts: the power **along** the direction u that the transmitter holds, and the power
**across** it, which leaks. Their sum is the gain g, and the share across is the error δ.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from fb_gym.jax.draws import Uniforms, complex_normals, cosine, gamma, horner, uniforms
from fb_gym.scenario import Scenario

# J₀(2√x) = 1 − x·Σ (−x)ᵏ/(k + 1)!², to the last digit for every Doppler up to 0.5.
_BESSEL_SERIES = [(-1) ** k / math.factorial(k + 1) ** 2 for k in reversed(range(9))]


class Fading(NamedTuple):
    """``h' = ρh + √(1−ρ²)·w``, by its ``decay``, 1 − ρ, and its ``innovation``, 1 − ρ²."""

    decay: Array
    innovation: Array

    @classmethod
    def of(cls, doppler: Array) -> Self:
        """That with ``ρ = J₀(2π·doppler)``."""
        x = (math.pi * doppler) ** 2
        decay = x * horner(_BESSEL_SERIES, x)
        return cls(decay, decay * (2 - decay))


class Slot(NamedTuple):
    """A slot's true ``leakage``, and what the reward has ``charged`` for it, before path loss."""

    leakage: Array
    charged: Array


class Powers(NamedTuple):
    """A link as its two powers, which is all there is to it where ``is_prompt`` holds."""

    along: Array
    across: Array

    @classmethod
    def start(cls, key: Array, scenario: Scenario, fading: Fading) -> Self:
        draws = uniforms(key)
        return cls(gamma(draws, 1), gamma(draws, scenario.antennas - 1))

    def step(
        self, key: Array, scenario: Scenario, fading: Fading, bits: Array
    ) -> tuple["Powers", Slot]:
        draws, new, gain = uniforms(key), fading.innovation, self.along + self.across
        arrives, error, mean_error = _report(draws, scenario, bits)
        along = jnp.where(arrives, gain * (1 - error), self.along)
        leakage = jnp.where(arrives, gain * error, self.across)

        def moved(power: Array) -> Array:
            """|ρx + w|², for one coefficient x of that ``power`` and its share w of the noise."""
            noise = new * gamma(draws, 1)
            cross = 2 * jnp.sqrt((1 - new) * power * noise) * cosine(draws)
            return jnp.abs(power + (noise + cross - new * power))

        # What leaks lies in one direction. The other L − 2 across u hold only the new noise.
        link = Powers(moved(along), moved(leakage) + new * gamma(draws, scenario.antennas - 2))
        return link, Slot(leakage, jnp.where(arrives, gain * mean_error, leakage))

    def gain_and_error(self) -> tuple[Array, Array]:
        gain = self.along + self.across
        return gain, self.across / gain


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
    exponent = 1 / (scenario.antennas - 1)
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
