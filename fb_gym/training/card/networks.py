"""The tailored learner's actor and critic. Both take standardised features, (..., inputs)."""

import torch
from torch import nn
from torch.nn.functional import logsigmoid

_WIDTH = 32
_STEEPNESS = 4.0
"""Multiplies the log-odds of sending, because a good policy is nearly a sharp threshold."""
_FIRST_LOG_ODDS = -1.5
"""A new actor sends in about a fifth of the slots, as the warm-up does."""
_FIRST_SCALE = 0.1
"""Shrinks the actor's last random weights, so that it starts alike in all states."""
_VALUE_UNIT = 10.0
"""Multiplies the critic's output: values differ by tens of a slot's mean cost."""


def _two_layers(inputs: int, last: nn.Linear) -> nn.Sequential:
    """Two hidden layers of tanh units, and then ``last``."""
    hidden = nn.Linear(inputs, _WIDTH), nn.Tanh(), nn.Linear(_WIDTH, _WIDTH), nn.Tanh()
    return nn.Sequential(*hidden, last)


class PolicyNetwork(nn.Module):
    """Decides whether to send, and picks a point on the axis of sizes. Action 0 sends nothing.

    Unrelated outputs for the sizes would settle on one early. A point can slide.
    """

    def __init__(self, inputs: int, choices: int) -> None:
        super().__init__()
        last = nn.Linear(_WIDTH, 2)
        last.weight.data *= _FIRST_SCALE
        last.bias.data = torch.tensor([_FIRST_LOG_ODDS / _STEEPNESS, 0.0])
        self.layers = _two_layers(inputs, last)
        self._choices = choices

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The log-odds of sending, and the size as a real-valued action, each (batch, 1)."""
        send, size = self.layers(features).split(1, dim=-1)
        # Outputs from -2 to 2 span the sizes.
        return _STEEPNESS * send, self._choices * (2 + size) / 4

    def log_chances(self, features: torch.Tensor, spread: float) -> torch.Tensor:
        """Each action's log-probability, (batch, choices). Sizes form a bell ``spread`` wide."""
        log_odds, size = self(features)
        distances = (torch.arange(1, self._choices) - size) / spread
        sizes = (-0.5 * distances**2).log_softmax(dim=-1)
        return torch.cat([logsigmoid(-log_odds), logsigmoid(log_odds) + sizes], dim=-1)

    def best(self, features: torch.Tensor) -> torch.Tensor:
        """The actions without exploration, (batch,)."""
        log_odds, size = self(features)
        return ((log_odds > 0) * size.round().clamp(1, self._choices - 1)).long()[:, 0]


class ValueNetwork(nn.Module):
    """A state's value, in units of the mean cost of a slot in its context.

    Contexts whose costs differ tenfold then count alike, as they do in a mean of gaps.

    Args:
        inputs: the number of features.
        context_columns: how many of the last features describe the context.
        mean_cost: the first guess of a slot's cost.
    """

    def __init__(self, inputs: int, context_columns: int, mean_cost: float) -> None:
        super().__init__()
        self.layers = _two_layers(inputs, nn.Linear(_WIDTH, 1))
        self.slopes = nn.Parameter(torch.zeros(context_columns))
        self.level = nn.Parameter(torch.tensor(mean_cost).log())
        self._context = slice(inputs - context_columns, inputs)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """The values, (...)."""
        return _VALUE_UNIT * self.layers(features)[..., 0]

    def log_mean_cost(self, features: torch.Tensor) -> torch.Tensor:
        """The log of a slot's mean cost, (...), which is taken as linear in the context."""
        return self.level + features[..., self._context] @ self.slopes
