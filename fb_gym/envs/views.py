"""What an env shows of its links: the state, the raw vectors, or only the agent's own bits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from fb_gym.envs import interface
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links


@dataclass(frozen=True)
class View:
    """``observe`` gives a new float32 array with a row for each receiver.

    A ``blind`` view shows nothing of the channel, and so starts each episode with zeros.
    """

    space: Callable[[Scenario], spaces.Box]
    observe: Callable[[Links], np.ndarray]
    blind: bool = False


def _vectors_space(scenario: Scenario) -> spaces.Box:
    largest = np.sqrt(interface.observation_space(scenario).high[0])
    high = np.repeat(np.array([largest, 1], np.float32), 2 * scenario.antennas)
    return spaces.Box(-high, high, dtype=np.float32)


def _vectors(links: Links) -> np.ndarray:
    h, u = links.estimate[:, 0], links.u[:, 0]
    return np.concatenate([h.real, h.imag, u.real, u.imag], axis=1, dtype=np.float32)


def _bits_space(scenario: Scenario) -> spaces.Box:
    return spaces.Box(0, max(*scenario.bits, 1) + scenario.overhead_bits, (1,), np.float32)


STATE = View(interface.observation_space, lambda links: links.observation.copy())
VECTORS = View(_vectors_space, _vectors)
BLIND = View(_bits_space, lambda links: links.spent.astype(np.float32), blind=True)
