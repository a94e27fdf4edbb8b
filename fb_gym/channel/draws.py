"""Random draws inside kernels.

Handing a NumPy ``Generator`` to a kernel costs microseconds, and one generator could not give each
link a path of its own. So every link carries its generators as rows of four ``uint64`` words:
the state of SFC64, with the same output as ``numpy.random.SFC64``. Normals come from a 1024-layer
ziggurat, two from each output word.
"""

import math
from enum import IntEnum

import numpy as np

from fb_gym import checks
from fb_gym.channel.jit import helper, kernel

WORDS = 4

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
"""A generator between ``load`` and ``store``. Passed as a value, it stays in registers."""

_LAYERS = 1024
_TAIL = 4.038849846109504  # where the tail starts when 1024 layers have equal areas
_STEPS = 2**21  # a draw has 10 bits for its layer and 22 for a signed position within it


class Purpose(IntEnum):
    """What a seed is used for. One seed gives each purpose unrelated channels."""

    EVALUATION = 1
    FITTING = 2
    TUNING = 3
    TRAINING = 4
    PROBING = 5
    MONITORING = 6
    CODEBOOK = 7
    ACCESS = 8
    LOGGING = 9


def generator(seed: int, purpose: Purpose, *branch: int) -> np.random.Generator:
    """NumPy's generator for ``seed`` and ``purpose``. Each ``branch`` gives an unrelated one."""
    entropy = checks.integer("seed", seed, 0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(purpose, *branch)))


def keys(source: np.random.Generator, count: int) -> np.ndarray:
    """Independent generator states (count, WORDS). The first is the same whatever ``count`` is."""
    return source.integers(2**64, size=(count, WORDS), dtype=np.uint64)


class Draws:
    """Random numbers for a model written in NumPy, from a generator for each of its n rows.

    Every method returns an array of shape ``(n, *shape)``. A row's numbers do not depend on the
    other rows, so a seed gives a link the same path in a batch of any size. To keep that, make the
    same calls in every slot, and choose among the results with a mask.

    Examples:
        >>> import numpy as np
        >>> from fb_gym import models
        >>> generators = np.arange(1, 13, dtype=np.uint64).reshape(3, 4)
        >>> models.Draws(generators).complex_normal(4).shape
        (3, 4)
    """

    def __init__(self, generators: np.ndarray) -> None:
        self._generators = generators

    def __len__(self) -> int:
        return len(self._generators)

    def uniform(self, *shape: int) -> np.ndarray:
        """Uniform numbers between 0 and 1, without the ends."""
        out = np.empty((len(self), math.prod(shape)))
        _fill_uniform(self._generators, out)
        return out.reshape(len(self), *shape)

    def normal(self, *shape: int) -> np.ndarray:
        """Real normal numbers of mean 0 and variance 1."""
        return np.asarray(math.sqrt(2) * self.complex_normal(*shape).real)

    def complex_normal(self, *shape: int) -> np.ndarray:
        """Circular complex normal numbers of mean 0 and power 1."""
        out = np.empty((len(self), math.prod(shape)), np.complex128)
        _fill_complex_normal(self._generators, out)
        return out.reshape(len(self), *shape)


def _layer_edges() -> np.ndarray:
    """The right edges of the ziggurat's layers, from the widest. All layers have one area."""
    density = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * density + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / density, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_DENSITY = np.exp(-(_EDGES**2) / 2)
_WIDTH = _EDGES / _STEPS


@helper
def load(row: np.ndarray) -> State:
    """Take a generator out of its row, for the draws below."""
    return row[0], row[1], row[2], row[3]


@helper
def store(state: State, row: np.ndarray) -> None:
    """Put a generator back into its row."""
    row[0], row[1], row[2], row[3] = state


@helper
def word(state: State) -> tuple[np.uint64, State]:
    """64 random bits, and the generator after them."""
    a, b, c, count = state
    result = a + b + count
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    return result, (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        turned + result,
        count + np.uint64(1),
    )


@helper
def fork(parent: np.ndarray, child: np.ndarray) -> None:
    """Seed the generator in the row ``child`` from the one in ``parent``."""
    state = load(parent)
    for i in range(WORDS):
        child[i], state = word(state)
    store(state, parent)


@helper
def uniform(state: State) -> tuple[float, State]:
    """A draw from the open interval (0, 1)."""
    bits, state = word(state)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52, state


@helper
def _propose(bits: np.uint64) -> tuple[np.uint64, float]:
    """A layer, and a signed point within its width, from the low 32 of ``bits``."""
    layer = bits & np.uint64(_LAYERS - 1)
    return layer, (float(np.int32(bits) >> 10) + 0.5) * _WIDTH[layer]


@helper
def _settle(state: State, layer: np.uint64, x: float) -> tuple[float, State]:
    """Finish the 0.4% of draws that fall outside their layer's inner rectangle."""
    while abs(x) >= _EDGES[layer + np.uint64(1)]:
        height, state = uniform(state)
        while layer == 0:
            level, state = uniform(state)
            excess = -math.log(level) / _TAIL
            if excess * excess < -2 * math.log(height):
                return math.copysign(_TAIL + excess, x), state
            height, state = uniform(state)
        low, high = _DENSITY[layer], _DENSITY[layer + np.uint64(1)]
        if low + height * (high - low) < math.exp(-x * x / 2):
            break
        bits, state = word(state)
        layer, x = _propose(bits)
    return x, state


@helper
def normal_pair(state: State) -> tuple[float, float, State]:
    """Two independent standard normals."""
    bits, state = word(state)
    first, x = _propose(bits)
    second, y = _propose(bits >> np.uint64(32))
    if abs(x) >= _EDGES[first + np.uint64(1)]:
        x, state = _settle(state, first, x)
    if abs(y) >= _EDGES[second + np.uint64(1)]:
        y, state = _settle(state, second, y)
    return x, y, state


@helper
def draw_uniform(generator: np.ndarray) -> float:
    """For a compiled stage: a number between 0 and 1, from a row of ``batch.fading_draws``."""
    value, state = uniform(load(generator))
    store(state, generator)
    return value


@helper
def draw_complex_normal(generator: np.ndarray) -> complex:
    """For a compiled stage: a complex normal of power 1, from a row of ``batch.fading_draws``."""
    real, imag, state = normal_pair(load(generator))
    store(state, generator)
    return complex(real, imag) * math.sqrt(0.5)


@kernel
def _fill_uniform(generators: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        for i in range(out.shape[1]):
            out[n, i] = draw_uniform(generators[n])


@kernel
def _fill_complex_normal(generators: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        for i in range(out.shape[1]):
            out[n, i] = draw_complex_normal(generators[n])
