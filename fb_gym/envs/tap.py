"""Recording what an env's links really do, beneath every wrapper."""

import numpy as np

from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Record, recorded

_IDLE_RESETS = 1000


class Tap:
    """Plays one unbroken run on ``links``, whatever episodes the wrappers cut it into.

    A reset leaves the channel and the transmitter's knowledge as they are. Otherwise each episode
    would start without CSI, and the mean of short ones would not be the long-run mean.

    ``keys`` settle the channels, and on a trace ``streams`` (batch, links) picks the streams.
    """

    def __init__(self, links: Links, keys: np.ndarray, streams: np.ndarray) -> None:
        self.links, self._keys, self._streams = links, keys, streams
        self._slots: list[tuple[np.ndarray, np.ndarray]] = []
        self._left = self._resets = 0
        self._begin()

    def start(self, rows: np.ndarray) -> np.ndarray:
        """Stand in for a reset of ``rows``, and return the slots that each has left."""
        self._resets += 1
        if self._resets > _IDLE_RESETS:
            raise ValueError("a wrapper keeps resetting the env without playing a slot")
        if self._left <= 0:
            self._begin()  # a recording has been played out, and other envs may need longer
        return np.full(len(rows), self._left)

    def step(self) -> None:
        """Stand in for ``Links.step``: play the requests that the env has put in place."""
        before = self.links.table.copy()
        self.links.step()
        self._slots.append((before, self.links.table.copy()))
        self._left, self._resets = self._left - 1, 0

    def drain(self) -> Record:
        """The slots played since the last call, if any."""
        slots, self._slots = self._slots, []
        return recorded(*np.array(slots).swapaxes(0, 1)) if slots else {}

    def _begin(self) -> None:
        self.links.seed(self._keys)
        first = np.zeros(self.links.batch, np.int64)
        self._left = int(self.links.reset(slots=first, streams=self._streams)[0])
