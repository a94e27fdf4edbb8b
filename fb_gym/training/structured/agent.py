"""A trained agent as a policy, in NumPy alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fb_gym.feedback.transport import apply_cap
from fb_gym.simulation.history import Memory
from fb_gym.simulation.policies import observed
from fb_gym.training.structured.features import GAIN, Features

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""The weights (inputs, outputs) and biases of a multilayer perceptron."""


def forward(
    layers: Layers, x: np.ndarray, activation: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    for weights, biases in layers[:-1]:
        x = x @ weights
        x += biases
        x = activation(x)
    return np.asarray(x @ layers[-1][0] + layers[-1][1])


class PolicyMemory:
    """A policy's own copy of what the history wrapper shows. With ``length`` 0 it holds nothing.

    A policy is not told which of its requests the cap dropped, so it works that out here.
    """

    def __init__(
        self, length: int, weights: np.ndarray | None, slot_bits: int | None, overhead: int = 0
    ) -> None:
        self.length, self._weights, self._slot_bits = length, weights, slot_bits
        self._overhead = overhead
        self._memory: Memory | None = None

    def reset(self) -> None:
        self._memory = None

    def recall(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray | None:
        if not self.length:
            return None
        if self._memory is None:
            self._memory = Memory(gain.shape[0], gain.shape[1], self.length)
            self._memory.start(gain, error)
        if self._memory.values.shape[:2] != gain.shape:
            raise ValueError(
                f"this policy remembers a batch of shape {self._memory.values.shape[:2]} and was "
                f"called with {gain.shape}; call reset() first"
            )
        return self._memory.values

    def record(self, gain: np.ndarray, error: np.ndarray, bits: np.ndarray) -> None:
        if self._memory is not None:
            sent = bits + float(self._overhead) * (bits > 0)
            if self._weights is not None and self._slot_bits is not None:
                apply_cap(sent, gain.copy(), error.copy(), self._weights, float(self._slot_bits))
            self._memory.record(gain, error, sent)


@dataclass(eq=False)
class Agent:
    """``agent(g, delta) -> bits``. With a history, call ``reset()`` before each new episode.

    The network has two outputs. The agent sends if the first plus ``features @ shortcut`` is
    positive, and sends the one of ``sizes`` whose entry in ``positions`` is nearest to the second.
    """

    features: Features = field(repr=False)
    layers: Layers = field(repr=False)
    shortcut: np.ndarray = field(repr=False)
    sizes: np.ndarray
    positions: np.ndarray = field(repr=False)
    history: int
    slot_bits: int | None
    overhead: int = 0

    def __post_init__(self) -> None:
        self._past = PolicyMemory(
            self.history, self.features.rival_weights, self.slot_bits, self.overhead
        )

    def reset(self) -> None:
        self._past.reset()

    def shifted(self, send: float, position: float, tilt: float = 0.0) -> "Agent":
        """This agent with constants added to its outputs, and ``tilt`` times log g to the first."""
        *hidden, (weights, biases) = self.layers
        biases, shortcut = biases.copy(), self.shortcut.copy()
        biases[:2] += send, position
        shortcut[GAIN] += tilt
        return replace(self, layers=[*hidden, (weights, biases)], shortcut=shortcut)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        rivals, tags = self.features.rival_weights, self.features.tags
        links = len(rivals) if rivals is not None else len(tags) if tags.size else None
        gain, error = observed(g, delta, links)
        shape = gain.shape
        gain, error = gain.reshape(-1, shape[-1]), error.reshape(-1, shape[-1])
        bits = self.decide(self.features(gain, error, self._past.recall(gain, error)))
        self._past.record(gain, error, bits)
        return np.asarray(bits.reshape(shape))

    def decide(self, features: np.ndarray) -> np.ndarray:
        score, position = self.outputs(features.reshape(-1, features.shape[-1]))
        nearest = np.searchsorted((self.positions[1:] + self.positions[:-1]) / 2, position)
        return np.asarray(self.sizes[nearest] * (score > 0)).reshape(features.shape[:-1])

    def outputs(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score for sending, and the position on the axis of bits."""
        outputs = forward(self.layers, features, np.tanh)
        return outputs[:, 0] + features @ self.shortcut, outputs[:, 1]
