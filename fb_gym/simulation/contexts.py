"""Links whose receivers each draw one of several scenarios for an episode."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fb_gym.channel.draws import Draws
from fb_gym.channel.stages import BITS, Batch, Compiled, Stage
from fb_gym.scenario import Scenario, link_vectors
from fb_gym.simulation import slot
from fb_gym.simulation.kernel import Call, Program
from fb_gym.simulation.links import Links, State


class ContextLinks(Links):
    """``batch`` receivers, each in one of ``contexts``, which it draws anew at every reset.

    The contexts may differ in numbers such as ``doppler`` and ``bit_price``, but not in shapes.
    Inside, the receivers are kept sorted by context, so that each context's stages work on one run
    of rows, and no stage has to know of contexts. The readings are shown in the callers' order.
    ``h`` and the other vectors are not.

    Attributes:
        contexts: the scenarios. ``scenario`` is the first.
        context: the index of each receiver's, (batch,).
        settings: each context's ``doppler`` and ``bit_price``, (contexts, 2).
        pinned: indices (batch,) that resets use in place of drawing, or ``None``.
    """

    _BOUND = (*Links._BOUND, "_slots")

    def __init__(self, contexts: Sequence[Scenario], batch: int) -> None:
        self.contexts, self.context = tuple(contexts), np.zeros(batch, np.int64)
        self.settings = np.array([(each.doppler, each.bit_price) for each in self.contexts])
        self.pinned: np.ndarray | None = None
        self._receivers = np.arange(batch)  # the receiver in each row
        super().__init__(self.contexts[0], batch)

    def seed(self, keys: np.ndarray, receivers: np.ndarray | slice = slice(None)) -> None:
        super().seed(keys, self._rows(receivers))

    def reset(
        self,
        receivers: np.ndarray | None = None,
        slots: np.ndarray | None = None,
        streams: np.ndarray | None = None,
    ) -> np.ndarray:
        receivers = np.arange(self.batch) if receivers is None else receivers
        if len(self.contexts) > 1:  # with one, the paths are those of plain links
            rows = self._rows(receivers)
            seeders = self._seeders[rows]
            drawn = Draws(seeders).uniform() * len(self.contexts)
            self.context[receivers] = drawn if self.pinned is None else self.pinned[receivers]
            self._seeders[rows] = seeders
            self._sort()
        return super().reset(self._rows(receivers), slots, streams)

    def reset_to(self, receivers: np.ndarray, state: State) -> np.ndarray:
        earlier, self.pinned = self.pinned, self.context.copy()
        self.pinned[receivers] = state["context"][:, 0]
        slots_left = super().reset_to(receivers, state)
        self.pinned = earlier
        self.gain[receivers], self.error[receivers] = state["gain"], state["error"]
        self.observation[receivers] = np.hstack([state["gain"], state["error"]])
        return slots_left

    def _rows(self, receivers: Any) -> np.ndarray:
        return np.argsort(self._receivers)[receivers]

    def _bind(self, stages: Sequence[Stage]) -> None:
        self._slots = [stages, *map(slot.stages, self.contexts[1:])]
        if len({repr([_shapes(stage) for stage in each]) for each in self._slots}) > 1:
            raise ValueError(
                "the contexts must be simulated alike, but some need other state than the rest, "
                "as a predictor does at doppler 0"
            )
        super()._bind(stages)

    def _show(self, table: np.ndarray, observation: np.ndarray) -> None:
        if "_shown" not in vars(self):
            self._shown = table.copy(), observation.copy()
        super()._show(*self._shown)

    def _sort(self) -> None:
        """Move every receiver's memory to its context's run of rows."""
        order = np.argsort(self.context[self._receivers], kind="stable")
        states = [array for arrays in self._states for array in arrays]
        for array in (*self._arrays.by_row(), *states, self._seeders, self._receivers):
            each = len(array) // self.batch
            array[...] = array[(each * order[:, None] + np.arange(each)).ravel()]
        self._start, self._step = (Program(self._calls((), part)) for part in ("start", "step"))

    def _calls(self, stages: Sequence[Stage], part: str) -> Iterator[Call]:
        links, width = self.scenario.links, link_vectors(self.scenario)
        places = (links * self._receivers[:, None] + np.arange(links)).ravel()
        shown = _Shown(*self._shown, places, self._arrays.tables[0])
        yield Call(_take_requests if part == "step" else None, self._whole, shown, ())
        ends = links * np.bincount(self.context, minlength=len(self.contexts)).cumsum()
        for own, first, stop in zip(self._slots, [0, *ends[:-1]], ends, strict=True):
            if first < stop:
                batch = self._arrays.batch(first, stop)
                rows = slice(first * width, stop * width)
                for stage, arrays in zip(own, self._states, strict=True):
                    state = stage.state._make(array[rows] for array in arrays)
                    yield Call(getattr(stage, part), batch, stage.parameters, state)
        yield Call(_show_readings, self._whole, shown, ())


class _Shown(NamedTuple):
    """The readings in the callers' order, and how they follow from the sorted ones."""

    table: np.ndarray
    """(ROWS, batch·links)."""
    observation: np.ndarray
    """(batch·links, 2)."""
    places: np.ndarray
    """Where each sorted link is shown, (batch·links,)."""
    sorted_table: np.ndarray


def _shapes(stage: Stage) -> list[tuple[int, ...]]:
    return [np.shape(entry) for entry in stage.state]


@Compiled
def _take_requests(batch: Batch, shown: _Shown, state: tuple[()]) -> None:
    for n, place in enumerate(shown.places):
        batch.links.bits[n] = shown.table[BITS, place]


@Compiled
def _show_readings(batch: Batch, shown: _Shown, state: tuple[()]) -> None:
    places, observation = shown.places.view(np.uint64), batch.links.observation
    for row, readings in enumerate(shown.sorted_table):
        out = shown.table[row]
        for n in range(len(places)):
            out[places[n]] = readings[n]
    for n in range(len(places)):
        shown.observation[places[n], 0] = observation[n, 0]
        shown.observation[places[n], 1] = observation[n, 1]
