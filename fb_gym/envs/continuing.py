"""An env's episodes as one continuing run, recorded beneath every wrapper."""

import numpy as np

from fb_gym.simulation.contexts import ContextLinks
from fb_gym.simulation.links import Links, State
from fb_gym.simulation.playing import Record, recorded

_IDLE_RESETS = 1000  # in a row. A wrapper that redraws a start it dislikes needs far fewer


class ContinuingRun:
    """Plays one unbroken run on ``links``, whatever episodes the wrappers cut it into.

    A reset leaves the channel, the transmitter's knowledge, the context and the queue as they are.
    Otherwise each episode would start without CSI, and the mean of short ones would not be the
    long-run mean.

    Args:
        links: what the env steps and observes.
        keys: a row of ``draws.keys`` for each receiver, which settles its channels.
        streams: (batch, links), the stream of a recording that each link plays.
        contexts: (batch,), the context of each receiver, where the task has contexts.
        state: where the run begins, if not as an episode does.
    """

    def __init__(
        self,
        links: Links,
        keys: np.ndarray,
        streams: np.ndarray,
        contexts: np.ndarray | None = None,
        state: State | None = None,
    ) -> None:
        self.links, self._keys, self._streams, self._state = links, keys, streams, state
        self._tables: list[tuple[np.ndarray, np.ndarray]] = []
        self._readings: list[Record] = []
        self._slots_left = self._resets = 0
        if isinstance(links, ContextLinks):
            links.pinned = contexts
        self._begin()

    def start(self, rows: np.ndarray) -> np.ndarray:
        """Stand in for a reset of the receivers ``rows``; return the slots that each has left."""
        self._resets += 1
        if self._resets > _IDLE_RESETS:
            raise ValueError("a wrapper keeps resetting the env without playing a slot")
        if self._slots_left <= 0:
            self._begin()  # a recording has been played out, and other envs may need longer
        return np.full(len(rows), self._slots_left)

    def step(self) -> None:
        """Stand in for ``Links.step``: play the requests that the env has put in place."""
        before = self.links.table.copy()
        self.links.step()
        self._tables.append((before, self.links.table.copy()))
        self._readings.append(self.links.readings())
        self._slots_left -= 1
        self._resets = 0

    def collect(self) -> Record:
        """The slots played since the last call, as arrays (slots, batch, links); empty if none."""
        tables, readings = self._tables, self._readings
        self._tables, self._readings = [], []
        if not tables:
            return {}
        before, after = np.array(tables).swapaxes(0, 1)
        extras = {name: np.array([each[name] for each in readings]) for name in readings[0]}
        return recorded(before, after) | extras

    def _begin(self) -> None:
        self.links.seed(self._keys)
        everyone = np.arange(self.links.batch)
        if self._state is None:
            slots_left = self.links.reset(everyone, 0 * everyone, self._streams)
        else:
            slots_left = self.links.reset_to(everyone, self._state)
        self._slots_left = int(slots_left[0])
