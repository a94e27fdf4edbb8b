"""A trained ``MlpPolicy`` with its ``VecNormalize`` statistics as a policy, in NumPy alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fb_gym.simulation.policies import observed
from fb_gym.training.structured.agent import Layers, PolicyMemory, forward

ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0, out=x),
}


@dataclass(eq=False)
class StockAgent:
    """``agent(g, delta) -> bits``. With a history, call ``reset()`` before each new episode.

    It sees what the env shows, through ``VectorPerLink`` if there are several links, and takes the
    action with the highest output. With a ``sampling_seed`` it draws from their softmax instead.
    """

    layers: Layers = field(repr=False)
    activation: str
    mean: np.ndarray = field(repr=False)
    scale: np.ndarray = field(repr=False)
    clip: float
    bits: np.ndarray
    weights: np.ndarray
    history: int
    slot_bits: int | None
    overhead: int
    sampling_seed: int | None = None

    def __post_init__(self) -> None:
        self._past = PolicyMemory(self.history, self.weights, self.slot_bits, self.overhead)
        self.reset()

    def reset(self) -> None:
        self._past.reset()
        self._source = np.random.default_rng(self.sampling_seed)

    def sampling(self, seed: int = 0) -> "StockAgent":
        """This agent with its actions drawn, as PPO and A2C draw them in training."""
        return replace(self, sampling_seed=seed)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        links = len(self.weights)
        gain, error = observed(g, delta, links)
        shape = gain.shape
        gain, error = gain.reshape(-1, links), error.reshape(-1, links)
        inputs = ((self._rows(gain, error) - self.mean) / self.scale).clip(-self.clip, self.clip)
        outputs = forward(self.layers, inputs.astype(np.float32), ACTIVATIONS[self.activation])
        if self.sampling_seed is None:
            actions = outputs.argmax(axis=1)
        else:
            odds = np.exp(outputs - outputs.max(axis=1, keepdims=True)).cumsum(axis=1)
            actions = (odds < odds[:, -1:] * self._source.random((len(odds), 1))).sum(axis=1)
        bits = self.bits[actions].reshape(gain.shape)
        self._past.record(gain, error, bits)
        return np.asarray(bits.reshape(shape))

    def _rows(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The observations as the network met them: a row for each link, which it starts with."""
        links, parts = len(self.weights), [gain[..., None], error[..., None]]
        if (memory := self._past.recall(gain, error)) is not None:
            parts.append(memory)
        if links > 1:
            parts.append(np.broadcast_to(self.weights, gain.shape)[..., None])
        blocks = np.concatenate(parts, axis=-1, dtype=np.float32)
        shown = np.arange(len(self.mean) // blocks.shape[-1])
        order = (np.arange(links)[:, None] + shown) % links
        return np.asarray(blocks[:, order].reshape(gain.size, len(self.mean)))
