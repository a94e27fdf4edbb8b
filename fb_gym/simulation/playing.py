"""Playing an actor on a batch of links, and averaging what happens."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.channel.stages import BITS, COST, ERROR, GAIN, LEAKAGE, SGCS, SPENT
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.links import Links
from fb_gym.simulation.timescales import LONGEST, settling_slots

Record = dict[str, np.ndarray]
"""What happened in some slots, as arrays (slots, batch, links). ``recorded`` names them."""

Probe = Callable[[Record, np.ndarray], Record]
"""Given a record and its slots' weights, (slots, 1, 1), returns more things to average."""

Slot = tuple[np.ndarray, np.ndarray]
"""The errors that one slot showed and the bits sent in it, each (batch, links)."""

AVERAGED = {"cost": COST, "leakage": LEAKAGE, "rate": SPENT, "sgcs": SGCS}

# Slots times links of a record: enough to spread Python's overhead, and still in the cache.
_RECORD_SIZE = 2**14

# When a burn-in is long enough; see ``settle``.
_LATE_SHARE = 0.6  # a link whose last report came before this share of the burn-in has gone silent
_MOST_SILENT = 0.1  # the share of such links that is let pass
_LEAST_FALL = 0.02  # a mean fall of the log error from report to report that is let pass
_FALL_SIGMAS = 3  # of noise that are let pass beyond that


class Recorder(Protocol):
    """What plays runs: a ``Player``, or an agent in its own env. ``size`` counts their links."""

    size: int

    def record(self, slots: int) -> Record:
        """Play the next ``slots``, and return what happened."""


class Player:
    """Plays an ``actor`` that observes the ``links`` themselves, and whose actions are bits."""

    def __init__(self, actor: Actor, links: Links, rng: np.random.Generator) -> None:
        self._actor, self._links, self._rng, self.size = actor, links, rng, links.bits.size
        self._memory = actor._memory_at(np.ones(links.batch, bool))

    def skip(self, slots: int) -> None:
        """Play ``slots`` without recording them."""
        links = self._links
        for _ in range(slots):
            links.bits[...], self._memory = self._actor.act(links, self._memory, self._rng)
            links.step()

    def slots(self) -> Iterator[Slot]:
        """Play a slot for each item."""
        while True:
            error = self._links.error.copy()
            self.skip(1)
            yield error, self._links.bits

    def record(self, slots: int) -> Record:
        """Play ``slots``. The links' own ``readings`` of each are added."""
        links, readings = self._links, []
        tables = np.empty((slots + 1, *links.table.shape))
        tables[0] = links.table
        for table in tables[1:]:
            self.skip(1)
            table[...] = links.table
            readings.append(links.readings())
        more = {name: np.array([each[name] for each in readings]) for name in readings[0]}
        return recorded(tables[:-1], tables[1:]) | more


def recorded(before: np.ndarray, after: np.ndarray) -> Record:
    """The record of some slots, from ``Links.table`` before and after each (slots, ROWS, …)."""
    rows = AVERAGED | {"bits": BITS, "next_gain": GAIN, "next_error": ERROR}
    seen = {"gain": before[:, GAIN], "error": before[:, ERROR]}
    return seen | {name: after[:, row] for name, row in rows.items()}


def settle(scenario: Scenario, receivers: int, slots: Iterator[Slot]) -> int:
    """Take the ``slots`` of a burn-in, and return how many those were.

    It starts at a few feedback cycles and is doubled while the links still show their start. They
    do if many sent early and have been silent since, or if reports that build on each other are
    still working the first error off.
    """
    builds_up, target = not coding_of(scenario).starts_afresh, settling_slots(scenario)
    last_feedback, played = np.full((receivers, scenario.links), -1), 0
    errors = np.ones((2, *last_feedback.shape))  # before each link's last two reports
    while True:
        for slot in range(played, target):
            error, bits = next(slots)
            sent = bits > 0
            last_feedback[sent] = slot
            if builds_up:
                errors[:, sent] = errors[1, sent], error[sent]
        played = target
        # A link that has never fed back has been in its steady state from the start.
        silent = (last_feedback >= 0) & (last_feedback < _LATE_SHARE * played)
        falls = np.log((errors[0] + 1e-300) / (errors[1] + 1e-300))
        falling = falls.mean() > _LEAST_FALL + _FALL_SIGMAS * falls.std() / falls.size**0.5
        settled = silent.mean(axis=0).max() < _MOST_SILENT
        settled = settled or played >= fading_of(scenario).memory_slots(LONGEST)
        if played >= LONGEST or (settled and not falling):
            return played
        target = min(2 * played, LONGEST)


def average(
    player: Recorder,
    probes: Sequence[Probe],
    windows: Sequence[np.ndarray],
    in_transit: int,
    contexts: Sequence[Scenario],
) -> Record:
    """Play the scored slots, and return each quantity's means, (windows, runs, links).

    Beside those of ``AVERAGED`` and the probes' stands ``drift``: how much a straight line through
    the cost rises from the start of a window to its end.

    Args:
        player: stands after the burn-in.
        probes: further measurements of each slot.
        windows, in_transit: as the layout has them.
        contexts: the scenario of each context, or the only one.
    """
    if in_transit:
        player = _ChargedOnArrival(player, in_transit, contexts)
    means = [_window_means(player, probes, weights / weights.sum()) for weights in windows]
    return {name: np.stack([window[name] for window in means]) for name in means[0]}


def _window_means(player: Recorder, probes: Sequence[Probe], weights: np.ndarray) -> Record:
    times = (np.arange(len(weights)) + 0.5) / len(weights) - 0.5
    slopes = weights * times / (weights @ times**2 or 1)  # of a least-squares line
    sums: dict[str, Any] = defaultdict(float)
    stride = 1 + _RECORD_SIZE // player.size
    for first in range(0, len(weights), stride):
        part = weights[first : first + stride]
        record = player.record(len(part))
        values = {name: record[name] for name in AVERAGED}
        for probe in probes:
            values |= probe(record, part[:, None, None])
        for name, value in values.items():
            sums[name] += _weighted_sum(part, value)
        sums["drift"] += _weighted_sum(slopes[first : first + stride], record["cost"])
    return dict(sums)


def _weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.asarray(weights @ values.reshape(len(weights), -1)).reshape(values.shape[1:])


class _ChargedOnArrival:
    """Leaves out the first ``delay`` slots, and moves each report's charge on by as many.

    Otherwise the first report would be free, which on a short recording is a large share of all.
    """

    def __init__(self, player: Recorder, delay: int, contexts: Sequence[Scenario]) -> None:
        self._player, self.size = player, player.size
        self._prices = np.array([each.bit_price for each in contexts])
        self._on_the_way = player.record(delay)["rate"]

    def record(self, slots: int) -> Record:
        record = self._player.record(slots)
        sent = np.concatenate([self._on_the_way, record["rate"]])
        arrived, self._on_the_way = sent[:slots], sent[slots:]
        price = self._prices[record.get("context", 0), None]
        cost = record["cost"] + price * (arrived - record["rate"])
        return record | {"rate": arrived, "cost": cost}
