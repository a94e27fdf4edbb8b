"""Recording what an env's links really do, beneath every wrapper."""

import numpy as np

from fb_gym.simulation.links import Links
from fb_gym.simulation.playing import Player, average

_IDLE_RESETS = 1000


class Tap(Player):
    """Plays one unbroken run on ``links``, whatever episodes the wrappers cut it into.

    A reset leaves the channel and the transmitter's knowledge as they are. Otherwise each episode
    would start without CSI, and the mean of short ones would not be the long-run mean.

    ``keys`` settle the channels, and on a trace ``streams`` (batch, links) picks the streams.
    """

    def __init__(self, links: Links, keys: np.ndarray, streams: np.ndarray) -> None:
        self.links, self._keys, self._streams = links, keys, streams
        self._slots: list[dict[str, np.ndarray]] = []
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

    def play(self) -> tuple[np.ndarray, np.ndarray]:
        """Play the requests that the env has put in place."""
        self._state = self.links.gain.copy(), self.links.error.copy()
        self.links.step()
        return self._state

    def step(self) -> None:
        """Stand in for ``Links.step``, and keep whatever is averaged for a policy."""
        slot = average(self, (), 1, lambda *_: 1.0)
        (slot["gain"], slot["error"]), slot["bits"] = self._state, self.links.bits.copy()
        self._slots.append(slot)
        self._left, self._resets = self._left - 1, 0

    def drain(self) -> dict[str, np.ndarray]:
        """The slots played since the last call, as arrays (slots, batch, links), if any."""
        slots, self._slots = self._slots, []
        return (
            {name: np.array([slot[name] for slot in slots]) for name in slots[0]} if slots else {}
        )

    def _begin(self) -> None:
        self.links.seed(self._keys)
        first = np.zeros(self.links.batch, np.int64)
        self._left = int(self.links.reset(slots=first, streams=self._streams)[0])
