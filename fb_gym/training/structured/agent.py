"""One of our trained agents as a policy, in NumPy alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from fb_gym.simulation.policies import observed
from fb_gym.training.policies import Layers, PolicyMemory, forward, tanh
from fb_gym.training.structured.features import GAIN, Features


@dataclass(eq=False)
class Agent:
    """``agent(g, delta) -> bits``. With a history, call ``reset()`` before each new episode.

    The network has two outputs. The agent sends if the first plus ``features @ shortcut`` is
    positive, and sends the one of ``sizes`` whose entry in ``positions`` is nearest to the second.

    Attributes:
        features: turns observations into the network's inputs.
        layers: the network, whose activation is tanh.
        shortcut: weights that go past the network, (features,).
        sizes: the sizes above 0 that it may send, in rising order.
        positions: where each of them lies on the second output's axis.
        history: the earlier slots that it remembers.
        slot_bits, overhead: the scenario's ``slot_bits`` and ``overhead_bits``.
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
        """The bits to send, in the shape (..., links) of ``g`` and ``delta``."""
        rivals, tags = self.features.rival_weights, self.features.tags
        links = len(rivals) if rivals is not None else len(tags) if tags.size else None
        gain, error = observed(g, delta, links)
        shape = gain.shape
        gain, error = gain.reshape(-1, shape[-1]), error.reshape(-1, shape[-1])
        bits = self.decide(self.features(gain, error, self._past.recall(gain, error)))
        self._past.record(gain, error, bits)
        return np.asarray(bits.reshape(shape))

    def decide(self, features: np.ndarray) -> np.ndarray:
        """The bits (...) for ``features`` (..., features)."""
        score, position = self.outputs(features.reshape(-1, features.shape[-1]))
        nearest = np.searchsorted((self.positions[1:] + self.positions[:-1]) / 2, position)
        return np.asarray(self.sizes[nearest] * (score > 0)).reshape(features.shape[:-1])

    def outputs(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of ``features``, the score for sending and a position among the sizes."""
        outputs = forward(self.layers, features, tanh)
        return outputs[:, 0] + features @ self.shortcut, outputs[:, 1]
