"""A trained agent as a policy, in NumPy alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fb_gym.channel.history import Memory
from fb_gym.channel.kernel import apply_cap
from fb_gym.channel.policies import observed
from fb_gym.training.features import Features

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""The weights (inputs, outputs) and biases of a multilayer perceptron."""


def forward(layers: Layers, x: np.ndarray, activation: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    for weights, biases in layers[:-1]:
        x = x @ weights
        x += biases
        x = activation(x)
    return np.asarray(x @ layers[-1][0] + layers[-1][1])


@dataclass(eq=False)
class Agent:
    """``agent(g, delta) -> bits``. With a history, call ``reset()`` before each new episode."""

    features: Features = field(repr=False)
    layers: Layers = field(repr=False)
    sizes: np.ndarray
    positions: np.ndarray = field(repr=False)
    history: int
    slot_bits: int | None
    _memory: Memory | None = field(default=None, init=False, repr=False)

    def reset(self) -> None:
        self._memory = None

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        rivals, tags = self.features.rival_weights, self.features.tags
        links = len(rivals) if rivals is not None else len(tags) if tags.size else None
        gain, error = observed(g, delta, links)
        shape = gain.shape
        gain, error = gain.reshape(-1, shape[-1]), error.reshape(-1, shape[-1])
        inputs = self.features(gain, error, self._recall(gain, error))
        outputs = forward(self.layers, inputs.reshape(gain.size, inputs.shape[-1]), np.tanh)
        nearest = np.searchsorted((self.positions[1:] + self.positions[:-1]) / 2, outputs[:, 1])
        bits = (self.sizes[nearest] * (outputs[:, 0] > 0)).reshape(gain.shape)
        if self._memory is not None:
            sent = bits.astype(float)
            if rivals is not None and self.slot_bits is not None:
                apply_cap(sent, gain.copy(), error.copy(), rivals, float(self.slot_bits))
            self._memory.record(gain, error, sent)
        return np.asarray(bits.reshape(shape))

    def _recall(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray | None:
        if not self.history:
            return None
        if self._memory is None:
            self._memory = Memory(*gain.shape, self.history)  # type: ignore[call-arg]
            self._memory.start(gain, error)
        if self._memory.values.shape[:2] != gain.shape:
            raise ValueError(
                f"this agent remembers a batch of shape {self._memory.values.shape[:2]} and was "
                f"called with {gain.shape}; call reset() first"
            )
        return self._memory.values
