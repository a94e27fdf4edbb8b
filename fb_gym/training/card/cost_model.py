"""A network of products that learns, from rewards, what each action costs in one slot.

The leakage is a polynomial of degree four in the raw vectors, and a small difference of large
terms. Two quadratic layers can hold it exactly. They start from random weights, and are told
nothing of gains, errors or complex numbers.
"""

import numpy as np
import torch
from torch import nn

from fb_gym.training.card.general import Quadratic

_HIDDEN_UNITS = 32
"""Quadratic forms in the first layer. Three would do, but spare ones avoid local minima."""
_FIRST_SCALE = 0.3
"""Shrinks the first layer's random weights, whose outputs the second layer squares."""
_UPDATES, _BATCH_SIZE, _LEARNING_RATE = 3000, 256, 1e-2
_ADAM_BETAS = (0.9, 0.99)
_HUBER_WIDTH = 0.1
"""Errors above this count linearly, so that the few large costs do not drown the small ones."""


class CostModel(nn.Module):
    """Observations, (batch, n), to each action's expected cost, (batch, choices).

    Args:
        spread: each input's standard deviation, (n,).
        choices: the number of actions.
    """

    def __init__(self, spread: torch.Tensor, choices: int) -> None:
        super().__init__()
        self._spread = spread
        self.first = Quadratic(len(spread), _HIDDEN_UNITS, _FIRST_SCALE)
        self.second = Quadratic(_HIDDEN_UNITS, choices)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.second(self.first(observations / self._spread))


def fit_costs(
    observations: np.ndarray, actions: np.ndarray, costs: np.ndarray, choices: int
) -> CostModel:
    """A model fitted to ``observations``, (steps, n), and ``actions`` and ``costs``, (steps,)."""
    inputs, taken = torch.as_tensor(observations), torch.as_tensor(actions)
    targets = torch.as_tensor(costs, dtype=torch.float32)
    model = CostModel(inputs.std(dim=0), choices)
    optimizer = torch.optim.Adam(model.parameters(), betas=_ADAM_BETAS, fused=True)
    updates = min(_UPDATES, len(inputs))
    for update in range(updates):
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / updates)
        rows = torch.randint(len(inputs), (_BATCH_SIZE,))
        predicted = model(inputs[rows]).gather(1, taken[rows, None])[:, 0]
        optimizer.zero_grad()
        nn.functional.smooth_l1_loss(predicted, targets[rows], beta=_HUBER_WIDTH).backward()
        optimizer.step()
    return model
