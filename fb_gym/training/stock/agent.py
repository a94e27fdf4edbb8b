"""A trained Stable-Baselines3 ``MlpPolicy`` as a policy, in NumPy alone.

It is the agent of a stock run, and of a user's own ``.zip``.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import observed
from fb_gym.training.policies import Layers, PolicyMemory, forward

ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0, out=x),
    "leakyrelu": lambda x: np.maximum(x, 0.01 * x),
    "elu": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
    "sigmoid": lambda x: (1 + np.tanh(x / 2)) / 2,
}
"""torch's activations at their defaults, by their classes' names in lower case."""


@dataclass(eq=False, kw_only=True)
class StockAgent:
    """``agent(g, delta) -> bits``. With a history, call ``reset()`` before each new episode.

    It takes the action with the highest output. ``sampling()`` draws them instead.

    Attributes:
        layers, activation: the network, from the observation to an output for each action.
        stochastic: whether the outputs are logits, as PPO's and A2C's are, and not values.
        bits: the size that each action stands for.
        weights: the links' path-loss weights, (links,).
        history: the length of the ``History`` wrapper that it was trained under, or 0.
        slot_bits, overhead: the scenario's ``slot_bits`` and ``overhead_bits``.
        per_link: whether the network decides for one link at a time, as under ``VectorPerLink``.
            Otherwise it sees the env's whole observation, and has outputs for every link.
        mean, scale, clip: ``VecNormalize``'s statistics, each (inputs,), and its limit.
        scenario: for a ``.zip``, which does not record one, the scenario that was assumed.
        sampling_seed: settles the draws, if actions are drawn.
    """

    layers: Layers = field(repr=False)
    activation: str
    stochastic: bool
    bits: np.ndarray
    weights: np.ndarray
    history: int
    slot_bits: int | None
    overhead: int
    per_link: bool = True
    mean: np.ndarray = field(default_factory=lambda: np.zeros(1), repr=False)
    scale: np.ndarray = field(default_factory=lambda: np.ones(1), repr=False)
    clip: float = np.inf
    scenario: Scenario | None = field(default=None, repr=False)
    sampling_seed: int | None = None

    def __post_init__(self) -> None:
        self._past = PolicyMemory(self.history, self.weights, self.slot_bits, self.overhead)
        self.reset()

    def reset(self) -> None:
        self._past.reset()
        self._source = np.random.default_rng(self.sampling_seed)

    def sampling(self, seed: int = 0) -> Self:
        """This agent with its actions drawn, as PPO and A2C draw them in training."""
        if not self.stochastic:
            raise ValueError("a DQN has no distribution over actions to sample from")
        return replace(self, sampling_seed=seed)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        """The bits to send, in the shape (..., links) of ``g`` and ``delta``."""
        links = len(self.weights)
        gain, error = observed(g, delta, links)
        shape = gain.shape
        gain, error = gain.reshape(-1, links), error.reshape(-1, links)
        bits = self.bits[self._choose(self._outputs(gain, error))].reshape(gain.shape)
        self._past.record(gain, error, bits)
        return np.asarray(bits.reshape(shape))

    @property
    def probabilities(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """``probabilities(g, delta)``, for an agent that draws its actions and has no history."""
        if self.sampling_seed is None or self.history:
            raise AttributeError("only agent.sampling() has probabilities, and without a history")

        def chances(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
            gain, error = observed(g, delta, links := len(self.weights))
            logits = self._outputs(gain.reshape(-1, links), error.reshape(-1, links))
            return np.asarray(softmax(logits.astype(float), axis=1).reshape(*gain.shape, -1))

        return chances

    def _outputs(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The network's, (decisions, actions), for the states (batch, links)."""
        inputs = (self._observations(gain, error) - self.mean) / self.scale
        inputs = inputs.clip(-self.clip, self.clip).astype(np.float32)
        outputs = forward(self.layers, inputs, ACTIVATIONS[self.activation])
        return outputs.reshape(gain.size, len(self.bits))

    def _observations(self, gain: np.ndarray, error: np.ndarray) -> np.ndarray:
        """What the network met in training: a row for each receiver, or for each of its links."""
        links, inputs = len(self.weights), len(self.layers[0][0])
        parts = [gain[..., None], error[..., None]]
        if (memory := self._past.recall(gain, error)) is not None:
            parts.append(memory)
        if self.per_link and links > 1:
            parts.append(np.broadcast_to(self.weights, gain.shape)[..., None])
        blocks = np.concatenate(parts, axis=-1, dtype=np.float32)  # (batch, links, ·)
        if not self.per_link:
            return blocks.reshape(len(gain), inputs)
        # A link's row starts with its own block. Under a cap, those of the next links follow.
        order = (np.arange(links)[:, None] + np.arange(inputs // blocks.shape[-1])) % links
        return np.asarray(blocks[:, order].reshape(gain.size, inputs))

    def _choose(self, outputs: np.ndarray) -> np.ndarray:
        """An action for each row of ``outputs``, (decisions, actions)."""
        if self.sampling_seed is None:
            return np.asarray(outputs.argmax(axis=1))
        odds = np.exp(outputs - outputs.max(axis=1, keepdims=True)).cumsum(axis=1)
        return np.asarray((odds < odds[:, -1:] * self._source.random((len(odds), 1))).sum(axis=1))
