"""The networks. Both algorithms decide with two numbers: whether to send, and how many bits.

Treating the sizes as unrelated actions would waste what their order tells: a learner settles on
one early and never finds that its neighbour has become better. Here the second number is a point
on the axis of bits, and what is learnt about one size moves it for all.
"""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn


class _Head(nn.Module):
    """A last layer whose outputs start with the score for sending and the preferred position."""

    positions: torch.Tensor

    def __init__(self, width: int, outputs: int, positions: list[float]) -> None:
        super().__init__()
        self.linear = nn.Linear(width, outputs)
        nn.init.orthogonal_(self.linear.weight, 0.01)
        nn.init.zeros_(self.linear.bias)
        self.register_buffer("positions", torch.tensor(positions))


class ChoiceHead(_Head):
    """Log-probabilities: a coin for sending, then a bell curve over the sizes."""

    sharpness: torch.Tensor
    spread: torch.Tensor

    def __init__(self, width: int, positions: list[float], first_logit: float) -> None:
        super().__init__(width, 2, positions)
        self.linear.bias.data[0] = first_logit
        self.register_buffer("sharpness", torch.tensor(1.0))
        self.register_buffer("spread", torch.tensor(1.0))

    def forward(self, latent: torch.Tensor) -> torch.Tensor:
        send, position = self.linear(latent).split(1, dim=1)
        sizes = torch.log_softmax(-0.5 * ((self.positions - position) / self.spread) ** 2, dim=1)
        return torch.cat([torch.zeros_like(send), self.sharpness * send + sizes], dim=1)


class ValueHead(_Head):
    """Action values: the best size's value, what waiting loses against it, and a parabola in bits."""

    def __init__(self, width: int, positions: list[float]) -> None:
        super().__init__(width, 4, positions)
        self.linear.bias.data[3] = -2.0

    def forward(self, latent: torch.Tensor) -> torch.Tensor:
        send, position, value, curvature = self.linear(latent).split(1, dim=1)
        distance = (self.positions - position) ** 2
        loss = (0.02 + nn.functional.softplus(curvature)) * (distance - distance.amin(1, keepdim=True))
        return value - torch.cat([send, loss], dim=1)


class ActorCritic(ActorCriticPolicy):
    def __init__(self, *args: Any, positions: list[float], first_logit: float, **kwargs: Any) -> None:
        self._head_arguments = positions, first_logit
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.action_net = ChoiceHead(self.mlp_extractor.latent_dim_pi, *self._head_arguments)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), **self.optimizer_kwargs)

    def decision_layers(self) -> list[nn.Linear]:
        hidden = [m for m in self.mlp_extractor.policy_net if isinstance(m, nn.Linear)]
        return [*hidden, self.action_net.linear]


class QPolicy(DQNPolicy):
    def __init__(self, *args: Any, positions: list[float], **kwargs: Any) -> None:
        self._positions = positions
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net[-1] = ValueHead(self.net_arch[-1], self._positions)
        return network

    def decision_layers(self) -> list[nn.Linear]:
        return [m for m in self.q_net.q_net.modules() if isinstance(m, nn.Linear)]
