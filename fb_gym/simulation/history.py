"""What a receiver remembers of its links, for wrappers and for policies with memory."""

import numpy as np

from fb_gym import checks

MAX_LENGTH = 32
"""Far more slots than any fading here needs, and few enough for an observation."""

_BYTES_PER_PAIR = 64  # a remembered (g, δ), and the copies of it that a step hands out


class Memory:
    """Per link: slots since feedback, the last bits sent, and the ``length`` latest (g, δ).

    ``values`` has shape (batch, links, 2 + 2·length), with the latest pair first. Before the
    first feedback the count runs from the start of the episode and the last bits are 0.
    """

    def __init__(self, batch: int, links: int, length: int) -> None:
        checks.integer("history", length, 1, MAX_LENGTH)
        checks.fits_in_memory(
            f"a history of {length} slots", batch * links * length * _BYTES_PER_PAIR
        )
        self.values = np.zeros((batch, links, 2 + 2 * length))

    def start(
        self, gain: np.ndarray, error: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> None:
        """Begin an episode in ``rows``, from everyone's ``gain`` and ``error``, (batch, links).

        The past is taken to have looked like the first slot.
        """
        self.values[rows, :, :2] = 0
        self.values[rows, :, 2::2] = gain[rows, :, None]
        self.values[rows, :, 3::2] = error[rows, :, None]

    def record(self, gain: np.ndarray, error: np.ndarray, bits: np.ndarray) -> None:
        """Add a played slot: what was observed in it and the bits sent, each (batch, links)."""
        values, sent = self.values, bits > 0
        values[..., 0] = np.where(sent, 1, values[..., 0] + 1)
        values[..., 1] = np.where(sent, bits, values[..., 1])
        values[..., 4:] = values[..., 2:-2]
        values[..., 2], values[..., 3] = gain, error
