"""Random draws inside kernels.

Handing a NumPy ``Generator`` to a kernel costs microseconds, and one generator could not give each
link a path of its own. So every link carries its generators as rows of four ``uint64`` words:
the state of SFC64, with the same output as ``numpy.random.SFC64``. Normals come from a 256-layer
ziggurat, two from each output word.
"""

import math
from enum import IntEnum

import numpy as np

from fb_gym import checks
from fb_gym.channel.jit import helper

WORDS = 4

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the tail starts when 256 layers have equal areas
_STEPS = 2**23  # a draw has 8 bits for its layer and 24 for a signed position within it


class Purpose(IntEnum):
    """What a seed is used for. One seed gives each purpose unrelated channels."""

    EVALUATION = 1
    FITTING = 2
    TUNING = 3
    TRAINING = 4
    PILOT = 5
    MONITORING = 6
    CODEBOOK = 7


def generator(seed: int, purpose: Purpose, *branch: int) -> np.random.Generator:
    entropy = checks.integer("seed", seed, 0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(purpose, *branch)))


def keys(source: np.random.Generator, count: int) -> np.ndarray:
    """``count`` independent generator states. The first is the same whatever ``count`` is."""
    return source.integers(2**64, size=(count, WORDS), dtype=np.uint64)


def _layer_edges() -> np.ndarray:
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
def word(state: np.ndarray) -> np.uint64:
    a, b, c, count = state[0], state[1], state[2], state[3]
    result = a + b + count
    state[0] = b ^ (b >> np.uint64(11))
    state[1] = c + (c << np.uint64(3))
    state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
    state[3] = count + np.uint64(1)
    return result


@helper
def fork(parent: np.ndarray, child: np.ndarray) -> None:
    """Seed ``child`` from ``parent``."""
    for i in range(WORDS):
        child[i] = word(parent)


@helper
def uniform(state: np.ndarray) -> float:
    """A draw from the open interval (0, 1)."""
    return (float(np.int64(word(state) >> np.uint64(12))) + 0.5) * 2.0**-52


@helper
def _propose(bits: np.uint64) -> tuple[np.uint64, float]:
    layer = bits & np.uint64(_LAYERS - 1)
    return layer, (float(np.int32(bits) >> 8) + 0.5) * _WIDTH[layer]


@helper
def _settle(state: np.ndarray, layer: np.uint64, x: float) -> float:
    """Finish the 1.5% of draws that fall outside their layer's inner rectangle."""
    while abs(x) >= _EDGES[layer + np.uint64(1)]:
        if layer == 0:
            while True:
                excess = -math.log(uniform(state)) / _TAIL
                if excess * excess < -2 * math.log(uniform(state)):
                    return math.copysign(_TAIL + excess, x)
        low, high = _DENSITY[layer], _DENSITY[layer + np.uint64(1)]
        if low + uniform(state) * (high - low) < math.exp(-x * x / 2):
            break
        layer, x = _propose(word(state))
    return x


@helper
def normal_pair(state: np.ndarray) -> tuple[float, float]:
    """Two independent standard normals."""
    bits = word(state)
    first, x = _propose(bits)
    second, y = _propose(bits >> np.uint64(32))
    if abs(x) >= _EDGES[first + np.uint64(1)]:
        x = _settle(state, first, x)
    if abs(y) >= _EDGES[second + np.uint64(1)]:
        y = _settle(state, second, y)
    return x, y
