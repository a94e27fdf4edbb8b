"""The networks. Both algorithms decide with two numbers: whether to send, and how many bits.

Treating the sizes as unrelated actions would waste what their order tells: a learner settles on
one early and never finds that its neighbour has become better. Here the second number is a point
on the axis of bits, and what is learnt about one size moves it for all.
"""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from fb_gym.training.task import HINDSIGHT

_OVERHANG = 0.1  # how far past the first and last size the preferred position may lie


def _bounded(x: torch.Tensor, low: float, high: float) -> torch.Tensor:
    """``x`` clamped, with a gradient that can lead back inside but not further out.

    An output that ran far out would never be explored again, and so never be corrected.
    """
    excess = (x - x.clamp(low, high)).detach()
    if x.requires_grad:
        x.register_hook(lambda gradient: gradient * (gradient * excess >= 0))
    return x - excess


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
    """Logits: a coin for sending, then a bell curve over the sizes."""

    sharpness: torch.Tensor
    spread: torch.Tensor

    def __init__(self, width: int, positions: list[float], cycle: float) -> None:
        super().__init__(width, 2, positions)
        self.linear.bias.data[0] = -math.log(cycle)
        self._position_range = positions[0] - _OVERHANG, positions[-1] + _OVERHANG
        self.register_buffer("sharpness", torch.tensor(1.0))
        self.register_buffer("spread", torch.tensor(1.0))

    def forward(self, latent: torch.Tensor) -> torch.Tensor:
        send, position = self.linear(latent).split(1, dim=1)
        position = _bounded(position, *self._position_range)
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
        distance = distance - distance.amin(dim=1, keepdim=True)
        return value - torch.cat([send, (0.02 + nn.functional.softplus(curvature)) * distance], dim=1)


class _ActorInput(nn.Linear):
    """A first layer that is blind to the critic's hindsight."""

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        return super().forward(input[:, : self.in_features])


class ActorCritic(ActorCriticPolicy):
    def __init__(
        self, *args: Any, positions: list[float], cycle: float, **kwargs: Any
    ) -> None:
        self._head_arguments = positions, cycle
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        width = self.mlp_extractor.latent_dim_pi
        self.mlp_extractor.policy_net[0] = first = _ActorInput(self.features_dim - HINDSIGHT, width)
        self.init_weights(first, gain=math.sqrt(2))
        self.action_net = ChoiceHead(width, *self._head_arguments)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), **self.optimizer_kwargs)


class QPolicy(DQNPolicy):
    def __init__(self, *args: Any, positions: list[float], **kwargs: Any) -> None:
        self._positions = positions
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net[-1] = ValueHead(self.net_arch[-1], self._positions)
        return network
