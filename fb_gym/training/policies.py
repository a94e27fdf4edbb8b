"""What saved agents are made of: a multilayer perceptron and a memory, in NumPy alone."""

from collections.abc import Callable, Sequence

import numpy as np

from fb_gym.channel.jit import kernel
from fb_gym.feedback.transport import apply_cap
from fb_gym.simulation.history import Memory

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""The weights (inputs, outputs) and biases (outputs,) of each layer of a multilayer perceptron."""


_SATURATED = 9  # from here on, tanh is 1 in single precision


def tanh(x: np.ndarray) -> np.ndarray:
    """``np.tanh`` of float32 values, in place, to 2e-7. NumPy's takes most of an agent's time."""
    x = np.ascontiguousarray(x, np.float32)
    _tanh(x.reshape(-1))
    return x


@kernel
def _tanh(x: np.ndarray) -> None:
    """The Padé approximant p/q of tanh(x/4), and twice the formula for a doubled argument."""
    f = np.float32
    for i in range(len(x)):
        y = min(max(x[i], f(-_SATURATED)), f(_SATURATED)) * f(1 / 4)
        z = y * y
        p = y * (f(1) + z * (f(5 / 39) + z * (f(2 / 715) + z * f(1 / 135135))))
        q = f(1) + z * (f(6 / 13) + z * (f(10 / 429) + z * f(4 / 19305)))
        p, q = (p + p) * q, p * p + q * q
        x[i] = (p + p) * q / (p * p + q * q)


def forward(
    layers: Layers, x: np.ndarray, activation: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The outputs (rows, outputs) for ``x`` (rows, inputs). The last layer has no activation."""
    for weights, biases in layers[:-1]:
        x = x @ weights
        x += biases
        x = activation(x)
    return np.asarray(x @ layers[-1][0] + layers[-1][1])


class PolicyMemory:
    """A policy's own copy of what the history wrapper shows.

    A policy is not told which of its requests the cap dropped, so it works that out here.

    Args:
        length: the earlier slots to hold. With 0 it holds nothing.
        weights: the links' path-loss weights, by which a cap ranks them, or ``None``.
        slot_bits, overhead: the scenario's ``slot_bits`` and ``overhead_bits``.
    """

    def __init__(
        self, length: int, weights: np.ndarray | None, slot_bits: int | None, overhead: int
    ) -> None:
        self._length, self._weights = length, weights
        self._slot_bits, self._overhead = slot_bits, overhead
        self._memory: Memory | None = None

    def reset(self) -> None:
        self._memory = None

    def recall(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray | None:
        """``Memory.values`` for the slot that shows ``gain`` and ``error``, each (batch, links)."""
        if not self._length:
            return None
        if self._memory is None:
            self._memory = Memory(gain.shape[0], gain.shape[1], self._length)
            self._memory.start(gain, error)
        if self._memory.values.shape[:2] != gain.shape:
            raise ValueError(
                f"this policy remembers a batch of shape {self._memory.values.shape[:2]} and was "
                f"called with {gain.shape}; call reset() first"
            )
        return self._memory.values

    def record(self, gain: np.ndarray, error: np.ndarray, bits: np.ndarray) -> None:
        """Add the slot in which the policy asked for ``bits``. All are (batch, links)."""
        if self._memory is None:
            return
        sent = bits + float(self._overhead) * (bits > 0)
        if self._weights is not None and self._slot_bits is not None:
            apply_cap(sent, gain.copy(), error.copy(), self._weights, float(self._slot_bits))
        self._memory.record(gain, error, sent)
