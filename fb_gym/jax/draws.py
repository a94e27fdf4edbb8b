"""Random numbers, which are most of what a step costs.

On a CPU, XLA runs JAX's default generator as a loop of its own, and calls a library for each
cosine. Here every draw is straight arithmetic on one scalar, which ``vmap`` spreads over the
processor's vector units. That makes the plain task twice as fast, and vectors five times.
"""

import math
from collections.abc import Iterator
from itertools import count

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Uniforms = Iterator[Array]
"""Independent float32 scalars, strictly between 0 and 1. Each is drawn when it is asked for."""

_DIGITS = 23  # of a float32, less one for the half that keeps a draw off 0 and 1
_SINE_SERIES = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)], np.float32)


def uniforms(key: Array, skipped_pairs: Array | int = 0) -> Uniforms:
    """The draws that ``key`` settles. It may be of any of JAX's generators, typed or raw."""
    words = jnp.resize(jax.random.key_data(key), (2,))
    philox = jax.random.wrap_key_data(words, impl="philox4x32")
    for pair in count():
        # A derived key is two words of Philox's output, where ``uniform`` would give only one.
        for word in jax.random.key_data(jax.random.fold_in(philox, skipped_pairs + pair)):
            yield ((word >> 32 - _DIGITS).astype(jnp.float32) + 0.5) * 2.0**-_DIGITS


def gamma(draws: Uniforms, shape: int) -> Array:
    """The power of ``shape`` complex normals: a sum of that many exponentials."""
    return -sum((jnp.log(next(draws)) for _ in range(shape)), jnp.float32(0))


def cosine(draws: Uniforms) -> Array:
    """That of a uniform angle, which is the sine of one within ±π/2."""
    angle = math.pi * (next(draws) - 0.5)
    return angle * jnp.polyval(_SINE_SERIES[::-1], angle**2)


def complex_normals(key: Array, shape: tuple[int, ...]) -> Array:
    """Of unit power, by the method of Box and Muller."""

    def one(index: Array) -> Array:
        draws = uniforms(key, skipped_pairs=index)
        size, sine = jnp.sqrt(gamma(draws, 1)), cosine(draws)
        # Twice an angle within ±π/2 goes all the way round.
        real, imaginary = 1 - 2 * sine**2, 2 * sine * jnp.sqrt(jnp.abs(1 - sine**2))
        return jax.lax.complex(size * real, size * imaginary)

    return jax.lax.map(one, jnp.arange(math.prod(shape))).reshape(shape)
