"""What an env shows of its links: the state, with more or less beside it, or the raw vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from fb_gym.channel.jit import kernel
from fb_gym.envs import interface
from fb_gym.envs.task import SHOWN_DECADES, TaskSpec
from fb_gym.scenario import link_vectors, most_spent


@dataclass(frozen=True)
class View:
    """One way to turn links into observations.

    Attributes:
        space: the observation space of one receiver of a task.
        observe: given the task's links, a new float32 array with a row for each receiver.
        shows_state: whether each link's part of a row starts with its (g, δ).
    """

    space: Callable[[TaskSpec], spaces.Box]
    observe: Callable[[Any], np.ndarray]
    shows_state: bool = True


def _state_space(task: TaskSpec) -> spaces.Box:
    return interface.observation_space(task.scenario)


def _state(links: Any) -> np.ndarray:
    return links.observation.copy()


def _state_and(task: TaskSpec, low: list[float], high: list[float]) -> spaces.Box:
    """The space of (g, δ) and further entries, which lie between ``low`` and ``high``."""
    state = _state_space(task)
    bounds = [*state.low, *low], [*state.high, *high]
    return spaces.Box(*np.array(bounds, np.float32))


def _context_space(task: TaskSpec) -> spaces.Box:
    # It does not depend on the contexts, so that an agent can be tried on others.
    return _state_and(task, [-SHOWN_DECADES, -SHOWN_DECADES], [0, SHOWN_DECADES])


def _context(links: Any) -> np.ndarray:
    out = np.empty((links.batch, 4), np.float32)
    _fill_context(links.observation, np.log10(links.settings), links.context, out)
    return out


# NumPy takes as long to join such narrow columns as the simulation takes for half a slot.
@kernel
def _fill_context(
    states: np.ndarray, shown: np.ndarray, contexts: np.ndarray, out: np.ndarray
) -> None:
    for n, context in enumerate(contexts):
        out[n, 0], out[n, 1] = states[n, 0], states[n, 1]
        out[n, 2], out[n, 3] = shown[context, 0], shown[context, 1]


def _queue_space(task: TaskSpec) -> spaces.Box:
    assert task.traffic is not None
    return _state_and(task, [0], [task.traffic.buffer])


def _queue(links: Any) -> np.ndarray:
    out = np.empty((links.batch, 3), np.float32)
    out[:, 0], out[:, 1], out[:, 2] = links.gain[:, 0], links.error[:, 0], links.queue[:, 0]
    return out


def _vectors_space(task: TaskSpec) -> spaces.Box:
    largest = np.sqrt(_state_space(task).high[0])
    entries = link_vectors(task.scenario) * task.scenario.antennas
    high = np.repeat(np.array([largest, 1], np.float32), 2 * entries)
    return spaces.Box(-high, high, dtype=np.float32)


def _vectors(links: Any) -> np.ndarray:
    h, u = links.estimate[:, 0], links.u[:, 0]
    return np.concatenate([h.real, h.imag, u.real, u.imag], axis=1, dtype=np.float32)


def _bits_space(task: TaskSpec) -> spaces.Box:
    return spaces.Box(0, most_spent(task.scenario), (1,), np.float32)


def _bits(links: Any) -> np.ndarray:
    return links.spent.astype(np.float32)


STATE = View(_state_space, _state)
CONTEXT = View(_context_space, _context)
QUEUE = View(_queue_space, _queue)
VECTORS = View(_vectors_space, _vectors, shows_state=False)
BLIND = View(_bits_space, _bits, shows_state=False)
