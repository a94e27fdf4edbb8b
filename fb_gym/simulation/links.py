"""A batch of receivers and their links: the state that the stages work on."""

from collections.abc import Sequence

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws, stages
from fb_gym.channel.fading import fading_of
from fb_gym.channel.jit import kernel
from fb_gym.channel.stages import Batch, Stage
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.simulation import slot
from fb_gym.simulation.kernel import link


class Links:
    """``batch`` independent receivers of one scenario.

    Call ``seed``, then ``reset``, then ``step`` once a slot. These attributes are live views with
    the leading axes (batch, links):

    Attributes:
        gain, error, h, estimate, u: of the slot about to be played, as in ``stages.Batch``.
        bits: the requests going into a step, and those that were sent coming out.
        spent, arrived: the bits sent with their overhead, and those that reached the transmitter.
        leakage, cost, held: of the slot just played. Leakage and cost include path loss.
    """

    def __init__(self, scenario: Scenario, batch: int) -> None:
        self.scenario, self.batch = scenario, batch
        self._fading, parts = fading_of(scenario), self._stages()
        count, antennas = batch * scenario.links, scenario.antennas
        noisy, lagging = scenario.pilot_snr_db is not None, bool(scenario.delay)
        # Which of the stored vectors stand for h, the estimate, u and the direction held.
        self._roles = np.cumsum([0, noisy, 1, lagging or coding_of(scenario).predicts])
        vectors = 1 + int(self._roles[-1])
        # 400 bytes a link cover the bookkeeping here and the copies that a step hands out.
        checks.fits_in_memory(
            f"a batch of {batch:,} with {scenario.links} link(s) and {antennas} antennas",
            count * (16 * vectors * antennas + 8 * sum(part.memory for part in parts) + 400),
        )
        self.table = np.zeros((stages.ROWS, batch, scenario.links))
        self.observation = np.zeros((batch, 2 * scenario.links), np.float32)
        self._vectors = np.zeros((vectors, count, antennas), np.complex128)
        self._draws = np.zeros((2, count, draws.WORDS), np.uint64)
        self._place = np.zeros((batch, scenario.links, 2), np.int64)
        self._fresh = np.zeros((batch, scenario.links), bool)
        self._memories = [np.zeros((count, part.memory)) for part in parts]
        self._seeders = np.zeros((batch, draws.WORDS), np.uint64)
        self._bind(parts)

    def _stages(self) -> list[Stage]:
        return slot.stages(self.scenario)

    def _bind(self, parts: Sequence[Stage]) -> None:
        vectors = [self._vectors[role] for role in self._roles]
        shape = (self.batch, self.scenario.links, -1)
        self.h, self.estimate, self.u, self.held = (each.reshape(shape) for each in vectors)
        self.gain, self.error, self.bits, self.spent, self.arrived, *outcome = self.table
        self.leakage, self.cost = outcome
        shared = (
            *vectors,
            self.table.reshape(stages.ROWS, -1),
            self.observation.reshape(-1, 2),
            *self._draws,
            self._place.reshape(-1, 2),
            self._fresh.reshape(-1),
        )
        self._batches = [
            Batch._make([*shared, memory, np.array(part.numbers, float), part.recording])
            for part, memory in zip(parts, self._memories, strict=True)
        ]
        self._start = link(zip([part.start for part in parts], self._batches, strict=True))
        self._step = link(zip([part.step for part in parts], self._batches, strict=True))

    def __getstate__(self) -> dict[str, object]:
        # Views and addresses would still lead to the original's arrays.
        bound = "h estimate u held gain error bits spent arrived leakage cost _batches _start _step"
        return {name: value for name, value in vars(self).items() if name not in bound.split()}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._bind(self._stages())

    def seed(self, keys: np.ndarray, receivers: np.ndarray | slice = slice(None)) -> None:
        """Give each receiver one of ``draws.keys``, which settles all its later episodes."""
        self._seeders[receivers] = keys

    def reset(
        self,
        receivers: np.ndarray | None = None,
        slots: np.ndarray | None = None,
        streams: np.ndarray | None = None,
    ) -> np.ndarray:
        """Start new episodes for ``receivers`` (all by default); return the slots each has left.

        On a trace, ``slots`` (receivers,) and ``streams`` (receivers, links) say where to start.
        Without them each receiver draws its own.
        """
        receivers = np.arange(self.batch) if receivers is None else receivers
        if slots is None or streams is None:
            slots, streams = self._fading.starts(self._seeders[receivers])
        self._place[receivers, :, 0], self._place[receivers, :, 1] = slots[:, None], streams
        self._fresh[...] = False
        self._fresh[receivers] = True
        _fork(self._seeders, self._fresh, self._draws)
        for call in self._start:
            call()
        return self._fading.slots - slots

    def readings(self) -> dict[str, np.ndarray]:
        """What a subclass measures of the slot just played, beyond the table."""
        return {}

    def step(self) -> None:
        """Play one slot, with the requests that the caller has written into ``bits``."""
        for call in self._step:
            call()


@kernel
def _fork(seeders: np.ndarray, fresh: np.ndarray, generators: np.ndarray) -> None:
    for n in range(len(seeders)):
        for k in range(fresh.shape[1]):
            if fresh[n, k]:
                for each in generators:
                    draws.fork(seeders[n], each[n * fresh.shape[1] + k])
