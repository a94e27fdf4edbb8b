"""A batch of receivers and their links: the state that the stages work on."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.arrays import Arrays
from fb_gym.channel.fading import fading_of
from fb_gym.channel.jit import kernel
from fb_gym.channel.stages import ROWS, Stage
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.running import unit
from fb_gym.scenario import Scenario, link_vectors
from fb_gym.simulation import matrices, slot
from fb_gym.simulation.kernel import Call, Program

State = Mapping[str, np.ndarray]
"""``gain``, ``error``, and any ``queue`` or ``context``, each (receivers, links)."""

# For a vector's readings and generators, and the copies that a step hands out.
_BOOKKEEPING_BYTES = 400


class Links:
    """``batch`` independent receivers of one scenario.

    Call ``seed``, then ``reset``, then ``step`` once a slot. The attributes are live views, named
    as in ``stages.Readings`` and ``stages.Batch``.

    Attributes:
        gain, error: of the slot about to be played, (batch, links).
        bits: the requests going into a step, and those that were sent coming out, (batch, links).
        spent, arrived, leakage, cost, sgcs: of the slot just played, (batch, links).
        table: all of those, (ROWS, batch, links).
        observation: g and δ of each link in turn, as float32 (batch, 2·links).
        h, estimate, u: of the slot about to be played, (batch, links, vectors·L).
        held: of the slot just played, (batch, links, vectors·L).
    """

    # What ``_bind`` makes. It would still lead to the original's arrays, so a copy makes it anew.
    _BOUND: tuple[str, ...] = (
        *("gain", "error", "bits", "spent", "arrived", "leakage", "cost", "sgcs", "table"),
        *("observation", "h", "estimate", "u", "held", "states"),
        *("_fading", "_whole", "_start", "_step"),
    )

    def __init__(self, scenario: Scenario, batch: int) -> None:
        self.scenario, self.batch = scenario, batch
        stages, width = self._stages(), link_vectors(scenario)
        vectors = batch * scenario.links * width
        noisy = scenario.pilot_snr_db is not None
        lagging = bool(scenario.delay) or coding_of(scenario).predicts
        directions = (2 + noisy + lagging) * scenario.antennas * np.dtype(complex).itemsize
        band = f" of {scenario.subbands} subbands" * (scenario.subbands > 1)
        checks.fits_in_memory(
            f"a batch of {batch:,} with {scenario.links} link(s){band} and "
            f"{scenario.antennas} antennas",
            vectors * (directions + sum(each.state_bytes for each in stages) + _BOOKKEEPING_BYTES),
        )
        self._arrays = Arrays(batch * scenario.links, width, scenario.antennas, noisy, lagging)
        self._states = [list(stage.new_state(vectors)) for stage in stages]
        self._seeders = np.zeros((batch, draws.WORDS), np.uint64)
        self._bind(stages)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in self._BOUND}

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

        On a trace, ``slots`` (receivers,) and ``streams`` (receivers, links) say where to start,
        and a stream is a whole band. Without them each receiver draws its own.
        """
        receivers = np.arange(self.batch) if receivers is None else receivers
        if slots is None or streams is None:
            slots, streams = self._fading.starts(self._seeders[receivers])
        whole, width = self._whole, link_vectors(self.scenario)
        shape = (self.batch, self.scenario.links, width)
        whole.slot.reshape(shape)[receivers] = slots[:, None, None]
        whole.stream.reshape(shape)[receivers] = streams[..., None] * width + np.arange(width)
        fresh = whole.fresh.reshape(self.batch, -1)
        fresh[...] = False
        fresh[receivers] = True
        _fork(self._seeders, fresh, self._arrays.generators)
        self._start()
        return self._fading.slots - slots

    def reset_to(self, receivers: np.ndarray, state: State) -> np.ndarray:
        """``reset``, but to the ``state`` given. Only the directions of h and u are still drawn.

        It needs a link of which ``why_more_state`` has nothing to say.
        """
        slots_left, whole, links = self.reset(receivers), self._whole, self.scenario.links
        rows = (links * self._rows(receivers)[:, None] + np.arange(links)).ravel()
        gain, error = state["gain"].reshape(-1, 1), state["error"].reshape(-1, 1)
        width = self.scenario.receive_antennas
        vectors = width * rows[:, None] + np.arange(width)
        if width > 1:
            h, u = whole.h[vectors], whole.u[vectors]
            whole.h[vectors] = matrices.with_state(h, u, gain[:, 0], error[:, 0])
            # Only their sums show, so each row can stand for an equal share.
            whole.vectors.gain[vectors], whole.vectors.error[vectors] = gain / width, error
        else:
            h, u = whole.h[rows], whole.u[rows]
            along = h * (np.vecdot(h, u) / np.vecdot(h, h))[:, None]
            whole.h[rows] = np.sqrt(gain) * unit(h)
            whole.u[rows] = np.sqrt(1 - error) * unit(along) + np.sqrt(error) * unit(u - along)
        for own in self.states:
            if "h" in own._fields:  # a fading model in NumPy keeps a copy
                own.h[vectors] = whole.h[vectors]
        whole.links.observation[rows] = shown = np.hstack([gain, error])
        whole.links.gain[rows], whole.links.error[rows] = shown.T
        return slots_left

    def step(self) -> None:
        """Play one slot, with the requests that the caller has written into ``bits``."""
        self._step()

    def branch(self, keys: np.ndarray) -> None:
        """Give the running episodes the future that ``keys`` settle, and leave their past alone.

        A stage that keeps a generator of its own calls it ``generator``, so that it is renewed too.
        """
        self.seed(keys)
        everyone = np.ones((self.batch, self.scenario.links * link_vectors(self.scenario)), bool)
        _fork(self._seeders, everyone, self._arrays.generators)
        for state in self.states:
            if "generator" in state._fields:
                _fork(self._seeders, everyone, state.generator[None])

    def places(self, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slot and the stream that a recording shows to each vector of these ``links``."""
        whole, by_link = self._whole, (self.gain.size, -1)
        return whole.slot.reshape(by_link)[links], whole.stream.reshape(by_link)[links]

    def readings(self) -> dict[str, np.ndarray]:
        """What a subclass measures of the slot just played, beyond the table."""
        return {}

    def _rows(self, receivers: Any) -> np.ndarray:
        """Where the ``receivers`` are kept in the stages' arrays."""
        return np.arange(self.batch)[receivers]

    def _stages(self) -> list[Stage]:
        """The stages of a slot. A subclass may add its own."""
        return slot.stages(self.scenario)

    def _bind(self, stages: Sequence[Stage]) -> None:
        """Make the views and the programs."""
        self._fading, self._whole = fading_of(self.scenario), self._arrays.batch()
        whole, shape = self._whole, (self.batch, self.scenario.links, -1)
        self.h, self.estimate = whole.h.reshape(shape), whole.estimate.reshape(shape)
        self.u, self.held = whole.u.reshape(shape), whole.held.reshape(shape)
        self._show(self._arrays.tables[0], self._arrays.observations[0])
        pairs = zip(stages, self._states, strict=True)
        self.states = [stage.state._make(arrays) for stage, arrays in pairs]
        self._start, self._step = (Program(self._calls(stages, part)) for part in ("start", "step"))

    def _show(self, table: np.ndarray, observation: np.ndarray) -> None:
        """Name the rows of ``table`` (ROWS, batch·links), and ``observation`` (batch·links, 2)."""
        self.table = table.reshape(ROWS, self.batch, -1)
        self.observation = observation.reshape(self.batch, -1)
        self.gain, self.error, self.bits, self.spent, self.arrived, *outcome = self.table
        self.leakage, self.cost, self.sgcs = outcome

    def _calls(self, stages: Sequence[Stage], part: str) -> Iterator[Call]:
        """The calls of each stage's ``part``, which is its start or its step."""
        for stage, state in zip(stages, self.states, strict=True):
            yield Call(getattr(stage, part), self._whole, stage.parameters, state)


@kernel
def _fork(seeders: np.ndarray, fresh: np.ndarray, generators: np.ndarray) -> None:
    """Seed the ``generators`` (kinds, vectors, 4) where ``fresh`` (receivers, vectors of one)."""
    for n in range(len(seeders)):
        for k in range(fresh.shape[1]):
            if fresh[n, k]:
                for each in generators:
                    draws.fork(seeders[n], each[n * fresh.shape[1] + k])
