"""A recording as a fading model."""

from typing import NamedTuple

import numpy as np

from fb_gym.channel.jit import helper
from fb_gym.channel.stages import Batch, Compiled, Nothing, Stage
from fb_gym.model_interfaces.fading import Fading
from fb_gym.scenario import Scenario


class Recorded(Fading):
    """``"trace"``: it plays ``scenario.trace``, and claims nothing."""

    def stage(self, scenario: Scenario) -> Stage:
        assert scenario.trace is not None
        return Stage(_step, _start, _Recording(scenario.trace.channels))


class _Recording(NamedTuple):
    channels: np.ndarray
    """(slots, streams, L)."""


@helper
def _show(batch: Batch, channels: np.ndarray, n: int) -> None:
    # The observation after the last slot shows that slot again: a recording never wraps round.
    batch.slot[n] = min(batch.slot[n], len(channels) - 1)
    for i in range(batch.h.shape[1]):
        batch.h[n, i] = channels[batch.slot[n], batch.stream[n], i]


@Compiled
def _start(batch: Batch, parameters: _Recording, state: Nothing) -> None:
    for n in range(len(batch.h)):
        if batch.fresh[n]:
            _show(batch, parameters.channels, n)


@Compiled
def _step(batch: Batch, parameters: _Recording, state: Nothing) -> None:
    for n in range(len(batch.h)):
        batch.slot[n] += 1
        _show(batch, parameters.channels, n)
