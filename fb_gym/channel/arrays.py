"""The arrays behind a ``Batch``."""

import numpy as np

from fb_gym.channel.draws import WORDS
from fb_gym.channel.stages import ROWS, Batch, Readings


class Arrays:
    """Owns the memory of ``links`` links. It holds no views, so it can be copied and pickled.

    Args:
        links, width, antennas: the sizes. A link has ``width`` vectors.
        noisy: whether the receiver's estimate differs from h.
        lagging: whether the direction in use can differ from u.

    Attributes:
        tables: the links' readings (ROWS, links) and, if a link has several, the vectors'.
        observations: likewise, (links, 2).
        generators: each vector's for fading and for reports, (2, vectors, WORDS).
    """

    def __init__(
        self, links: int, width: int, antennas: int, noisy: bool = False, lagging: bool = False
    ) -> None:
        self.width, vectors = width, links * width
        # Which of the stored directions stand for h, the estimate, u and the one held.
        self._roles = np.cumsum([0, noisy, 1, lagging])
        self._directions = np.zeros((1 + self._roles[-1], vectors, antennas), np.complex128)
        counts = sorted({links, vectors})
        self.tables = [np.zeros((ROWS, count)) for count in counts]
        self.observations = [np.zeros((count, 2), np.float32) for count in counts]
        self.generators = np.zeros((2, vectors, WORDS), np.uint64)
        self._fresh = np.zeros(vectors, bool)
        self._places = np.zeros((2, vectors), np.int64)

    def batch(self, first: int = 0, stop: int | None = None) -> Batch:
        """Views of the links from ``first`` up to ``stop``, by default of all."""
        links = slice(first, stop)
        vectors = slice(first * self.width, None if stop is None else stop * self.width)
        return Batch._make(
            [
                *(self._directions[role, vectors] for role in self._roles),
                self._fresh[vectors],
                *self.generators[:, vectors],
                *self._places[:, vectors],
                Readings._make([*self.tables[-1][:, vectors], self.observations[-1][vectors]]),
                Readings._make([*self.tables[0][:, links], self.observations[0][links]]),
            ]
        )

    def by_row(self) -> list[np.ndarray]:
        """Views of all the memory, each with its links or its vectors on the first axis."""
        tables = [table.T for table in self.tables]
        by_vector = [*self._directions, *self.generators, *self._places, self._fresh]
        return [*by_vector, *tables, *self.observations]
