"""What the tailored learner's networks see of each task. None of it comes from a solver."""

import numpy as np
import torch

from fb_gym.training.card.cost_model import CostModel

_FLOOR = 1e-4
"""Added before a logarithm. It lies below the error that the largest report leaves."""


class Features:
    """Turns observations, (envs, n), into features, (envs, m). These are their logarithms.

    Gains and errors span decades, and a threshold on the leakage gδ is a line in their logarithms.
    An object may remember earlier calls, so it follows one batch of envs from its reset.
    """

    context_columns = 0
    """How many of the last features set the scale of the costs, whatever the actions."""

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.log(observations + _FLOOR)


class WeightedLink(Features):
    """The logarithms of ``VectorPerLink``'s ``[g, δ, weight]``."""

    context_columns = 1


class ShownContext(Features):
    """log g and log δ, then the Doppler and the price, which the env gives as logarithms."""

    context_columns = 2

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.hstack([super().__call__(observations[:, :2]), observations[:, 2:]])


class Backlog(Features):
    """log g, log δ and log(1 + packets waiting)."""

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return np.hstack([super().__call__(observations[:, :2]), np.log1p(observations[:, 2:])])


class Clock(Features):
    """From the bits just spent: log(1 + slots since the last report), and that report's size."""

    def __init__(self) -> None:
        self._age = self._size = np.zeros(1)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        sent = observations > 0
        self._age = np.where(sent, 0, self._age + 1)
        self._size = np.where(sent, observations, self._size)
        return np.hstack([np.log1p(self._age), self._size])


class ChannelSpeed(Features):
    """log g, log δ, and the log of the mean squared change of √g so far.

    That mean grows with the Doppler, and no action moves it.
    """

    context_columns = 1
    _STILL = 1e-6
    """Added before its logarithm. A Doppler of 0.002 gives some forty times as much."""

    def __init__(self) -> None:
        self._changes = 0
        self._amplitude: np.ndarray | None = None
        self._squares = np.zeros(1)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        amplitude = np.sqrt(observations[:, :1])
        if self._amplitude is None:
            self._squares = np.zeros(amplitude.shape)
        else:
            self._squares = self._squares + (amplitude - self._amplitude) ** 2
            self._changes += 1
        self._amplitude = amplitude
        speed = np.log(self._squares / max(self._changes, 1) + self._STILL)
        return np.hstack([super().__call__(observations), speed])


class PredictedCosts(Features):
    """The log of what ``model`` expects each action to cost in this slot."""

    _LEAST_COST = 1e-3
    """Predictions are raised to this, which is about the model's error, to keep them positive."""

    def __init__(self, model: CostModel) -> None:
        self._model = model

    @torch.no_grad()
    def __call__(self, observations: np.ndarray) -> np.ndarray:
        costs = self._model(torch.as_tensor(observations))
        return costs.clamp(min=self._LEAST_COST).log().numpy()


BY_TASK: dict[str, type[Features]] = {
    "links": WeightedLink,
    "memory": Clock,
    "generalisation": ShownContext,
    "adaptation": ChannelSpeed,
    "planning": Backlog,
}
"""The tasks with features of their own, but for ``representation``, whose features are learnt."""
