"""Playing probes side by side, on the same channels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fb_gym.scenario import Scenario, cap_binds, usable_bits
from fb_gym.training.structured.features import raw_features
from fb_gym.training.structured.task import Receivers

SHARE_OF_STEPS = 0.15
"""The most of a recipe's steps that probing takes, unless it needs more to show anything."""

_NO_CAP = 2**31


class Played(NamedTuple):
    """What the probes met, as arrays (slots, probes, channels, links).

    ``raw`` has the features before standardising on a further axis. ``leakage`` is weighted by path
    loss, and ``bits`` includes the overhead.
    """

    gain: np.ndarray
    raw: np.ndarray
    leakage: np.ndarray
    bits: np.ndarray


class Probes:
    """``count`` copies of the same ``channels`` receivers. Bits are free, and there is no cap.

    Attributes:
        shape: (probes, channels, links).
        gain, error: what each link observes now, in that shape.
        starting: whether each receiver is in an episode's first slot, (probes, channels, 1).
        slots: a ``Played`` for each slot so far, without the leading axis.
    """

    def __init__(
        self,
        scenario: Scenario,
        history: int,
        count: int,
        channels: int,
        source: np.random.Generator,
    ) -> None:
        self.shape = count, channels, scenario.links
        self.slots: list[Played] = []
        self.starting = np.ones((count, channels, 1), bool)
        self._rival_weights = scenario.weights if cap_binds(scenario) else None
        # The links of a probe all send at once, so the cap is lifted for them.
        free = replace(scenario, bits=tuple(usable_bits(scenario)), slot_bits=_NO_CAP, bit_price=0)
        self._receivers = Receivers(free, count * channels, history)
        seeds = np.tile(source.integers(2**63, size=channels), count)
        self._observe(self._receivers.env.reset(seed=seeds.tolist())[0])

    @property
    def steps(self) -> int:
        """The decisions made so far."""
        return len(self.slots) * int(np.prod(self.shape))

    def step(self, choices: np.ndarray) -> None:
        """Play a slot. ``choices`` are indices into ``usable_bits``, and broadcast to ``shape``."""
        choices = np.broadcast_to(choices, self.shape)
        observations, leakage, _, truncated, info = self._receivers.step(choices)
        outcome = leakage.reshape(self.shape), info["bits"].reshape(self.shape)
        self.slots.append(Played(self.gain, self._raw, *outcome))
        self.starting = truncated.reshape(self.starting.shape)
        self._observe(observations)

    def played(self) -> Played:
        return Played(*map(np.array, zip(*self.slots, strict=True)))

    def _observe(self, observations: np.ndarray) -> None:
        gain, error, memory = self._receivers.parts(observations)
        self.gain, self.error = gain.reshape(self.shape), error.reshape(self.shape)
        self._raw = raw_features(gain, error, memory, self._rival_weights).reshape(*self.shape, -1)
