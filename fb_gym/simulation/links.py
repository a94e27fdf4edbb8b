"""A batch of receivers and their links: the state that the kernel works on."""

import math

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws, fading
from fb_gym.scenario import Scenario
from fb_gym.simulation import kernel


class Links:
    """``batch`` independent receivers of one scenario.

    Call ``seed``, then ``reset``, then ``step`` once a slot. The properties are live views of
    shape (batch, links): ``gain`` and ``error`` belong to the slot about to be played, and
    ``bits``, ``leakage`` and ``cost`` to the one just played. Leakage and cost include path loss.
    """

    def __init__(self, scenario: Scenario, batch: int) -> None:
        links, antennas = scenario.links, scenario.antennas
        ray_size = fading.clarke_state_size() if scenario.fading == "clarke" else 0
        # 400 bytes a link cover the bookkeeping here and the copies that a step hands out.
        checks.fits_in_memory(
            f"a batch of {batch:,} with {links} link(s) and {antennas} antennas",
            batch * links * (antennas * (32 + 8 * ray_size) + 400),
        )
        self.scenario, self.batch = scenario, batch
        self.table = np.zeros((kernel.ROWS, batch, links))
        self.observation = np.zeros((batch, 2 * links), np.float32)
        self._vectors = np.zeros((batch, links, 2, antennas), np.complex128)
        self._words = np.zeros((batch, links, kernel.LINK_WORDS), np.uint64)
        self._rays = np.zeros((batch, links, antennas, ray_size))
        self._seeders = np.zeros((batch, draws.WORDS), np.uint64)
        self._settings = np.empty(kernel.WEIGHTS + links)
        self._settings[kernel.KIND] = fading.KINDS[scenario.fading]
        self._settings[kernel.RHO] = fading.correlation(scenario)
        self._settings[kernel.DOPPLER] = scenario.doppler
        self._settings[kernel.RVQ] = scenario.quantizer == "rvq"
        self._settings[kernel.PRICE] = scenario.bit_price
        self._settings[kernel.CAP] = math.inf if scenario.slot_bits is None else scenario.slot_bits
        self._settings[kernel.WEIGHTS :] = scenario.weights
        self._bind()

    def _bind(self) -> None:
        recording = self.scenario.trace
        trace = np.zeros((0, 0, 0), np.complex128) if recording is None else recording.channels
        # Read-only in every case, so that all scenarios share one compiled kernel.
        trace.flags.writeable = False
        self._state = (
            self._vectors,
            self._words,
            self._rays,
            trace,
            self._settings,
            self.table,
            self.observation,
        )

    def __getstate__(self) -> dict[str, object]:
        # A copy shares the scenario's recording, where copying ``_state`` would duplicate it.
        return {name: value for name, value in vars(self).items() if name != "_state"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._bind()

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
        Without them each receiver draws its own. Modelled fading never runs out of slots.
        """
        receivers = np.arange(self.batch) if receivers is None else receivers
        recording = self.scenario.trace
        if recording is None or slots is None or streams is None:
            slots = np.zeros(len(receivers), np.int64)
            streams = np.zeros((len(receivers), self.scenario.links), np.int64)
            if recording is not None:
                for row, receiver in enumerate(receivers):
                    source = np.random.default_rng(self._seeders[receiver])
                    slots[row] = source.integers(recording.shape[0] - 1)
                    streams[row] = source.choice(recording.shape[1], streams.shape[1], False)
        kernel.start(*self._state, self._seeders, receivers, slots, streams)
        return (2**62 if recording is None else recording.shape[0]) - slots

    def step(self) -> None:
        """Play one slot, with the requests that the caller has written into ``bits``."""
        kernel.step(*self._state)

    @property
    def h(self) -> np.ndarray:
        """The channel vectors of the slot about to be played, (batch, links, antennas)."""
        return self._vectors[:, :, 0]

    @property
    def u(self) -> np.ndarray:
        """The directions that the transmitters hold, (batch, links, antennas)."""
        return self._vectors[:, :, 1]

    @property
    def gain(self) -> np.ndarray:
        return self.table[kernel.GAIN]

    @property
    def error(self) -> np.ndarray:
        return self.table[kernel.ERROR]

    @property
    def bits(self) -> np.ndarray:
        return self.table[kernel.BITS]

    @property
    def leakage(self) -> np.ndarray:
        return self.table[kernel.LEAKAGE]

    @property
    def cost(self) -> np.ndarray:
        return self.table[kernel.COST]
