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

from fb_gym.training.structured.features import ERROR, LEAKAGE

_OVERHANG = 0.1  # how far past the first and last size the preferred position may lie

# Gains of orthogonal initialisation. A last layer starts near zero, so that the first policy is the
# one that its biases describe.
_HIDDEN_GAIN, _SIZER_GAIN, _OUTPUT_GAIN = math.sqrt(2), 1.0, 0.01
_SIZER_SHARE = 4  # the sizer is this many times narrower than the other layers

# DQN's parabola over the sizes starts shallow, before its softplus, and never gets quite flat.
_FIRST_CURVATURE, _LEAST_CURVATURE = -2.0, 0.02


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
        nn.init.orthogonal_(self.linear.weight, _OUTPUT_GAIN)
        nn.init.zeros_(self.linear.bias)
        self.register_buffer("positions", torch.tensor(positions))


class ChoiceHead(_Head):
    """Logits: a soft threshold on the error for sending, then a bell curve over the sizes.

    Attributes:
        softness: the width of the threshold, in standard deviations of log δ.
        spread: the width of the bell curve, in the units of ``positions``.
    """

    softness: torch.Tensor
    spread: torch.Tensor

    def __init__(self, width: int, positions: list[float], threshold: float) -> None:
        super().__init__(width, 2, positions)
        self.linear.bias.data[0] = -threshold
        self._position_range = positions[0] - _OVERHANG, positions[-1] + _OVERHANG
        self.register_buffer("softness", torch.tensor(1.0))
        self.register_buffer("spread", torch.tensor(1.0))

    def forward(self, latent: torch.Tensor) -> torch.Tensor:
        """Logits (rows, 1 + sizes), with silence first, from the output of ``Actor``."""
        width = self.linear.in_features
        hidden, error, resizing = latent.tensor_split([width, width + 1], dim=1)
        offset, position = self.linear(hidden).split(1, dim=1)
        send, position = (error + offset) / self.softness, position + resizing.sum(1, keepdim=True)
        position = _bounded(position, *self._position_range)
        sizes = torch.log_softmax(-0.5 * ((self.positions - position) / self.spread) ** 2, dim=1)
        return torch.cat([torch.zeros_like(send), send + sizes], dim=1)


class ValueHead(_Head):
    """Action values: the best size's, what waiting loses against it, and a parabola in bits."""

    def __init__(self, width: int, positions: list[float]) -> None:
        super().__init__(width, 4, positions)
        self.linear.bias.data[3] = _FIRST_CURVATURE

    def forward(self, latent: torch.Tensor) -> torch.Tensor:
        """Values (rows, 1 + sizes), with silence first, from the last hidden layer."""
        send, position, value, curvature = self.linear(latent).split(1, dim=1)
        distance = (self.positions - position) ** 2
        distance = distance - distance.amin(dim=1, keepdim=True)
        wrong_size = (_LEAST_CURVATURE + nn.functional.softplus(curvature)) * distance
        return value - torch.cat([send, wrong_size], dim=1)


class Actor(nn.Module):
    """Hidden layers that do not see δ, which goes straight to the head.

    The policy is thus a threshold on δ, as the paper's Theorem 1 says it should be, and the recipe
    alone decides how soft. A network that saw δ would harden the threshold itself within a few
    updates, and then stop exploring wherever it happened to be.

    Where a report corrects the last one, the best size depends on δ. A ``sizer`` then sees every
    feature, and moves the size alone.
    """

    gate: torch.Tensor
    """Scales each input, so that the history can be let in gradually."""

    def __init__(self, features: int, width: int, hidden: nn.Sequential, with_sizer: bool) -> None:
        super().__init__()
        self.hidden = hidden
        self.columns = [n for n in range(features) if n not in (LEAKAGE, ERROR)]
        hidden[0] = first = nn.Linear(len(self.columns), width)
        ActorCriticPolicy.init_weights(first, gain=_HIDDEN_GAIN)
        self.register_buffer("gate", torch.ones(features))
        self.sizer = None
        if with_sizer:
            narrow = max(1, width // _SIZER_SHARE)
            layers = nn.Linear(features, narrow), nn.Linear(narrow, narrow), nn.Linear(narrow, 1)
            for layer, gain in zip(layers, (_SIZER_GAIN, _SIZER_GAIN, _OUTPUT_GAIN), strict=True):
                ActorCriticPolicy.init_weights(layer, gain)
            self.sizer = nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        """For each row: the last hidden layer, then log δ, then any sizer's output."""
        inputs, error = features * self.gate, features[:, ERROR, None]
        resizing = [] if self.sizer is None else [self.sizer(inputs)]
        return torch.cat([self.hidden(inputs[:, self.columns]), error, *resizing], dim=1)


class ActorCritic(ActorCriticPolicy):
    """PPO's policy: an ``Actor`` with a ``ChoiceHead``, and SB3's own critic.

    Checkpoints store these arguments by name, so the names are fixed.

    Args:
        positions: where the sizes lie on the axis of bits.
        threshold: the standardised log δ above which the first policy sends.
        refines: whether a report corrects the last one, so that the actor needs a sizer.
    """

    def __init__(
        self,
        *args: Any,
        positions: list[float],
        threshold: float,
        refines: bool = False,
        **kwargs: Any,
    ) -> None:
        self._head_arguments, self._with_sizer = (positions, threshold), refines
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        networks = self.mlp_extractor
        width = networks.latent_dim_pi
        actor = Actor(self.features_dim, width, networks.policy_net, self._with_sizer)
        networks.add_module("policy_net", actor)
        self.action_net = ChoiceHead(width, *self._head_arguments)
        acting = [*actor.parameters(), *self.action_net.parameters()]
        judging = [*networks.value_net.parameters(), *self.value_net.parameters()]
        groups = [{"params": acting}, {"params": judging}]
        self.optimizer = torch.optim.Adam(groups, lr_schedule(1), **self.optimizer_kwargs)


class QPolicy(DQNPolicy):
    """DQN's policy: SB3's own, with a ``ValueHead`` over ``positions`` as its last layer."""

    def __init__(self, *args: Any, positions: list[float], **kwargs: Any) -> None:
        self._positions = positions
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net[-1] = ValueHead(self.net_arch[-1], self._positions)
        return network
