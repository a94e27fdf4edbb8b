"""Playing a policy on a batch of links, and averaging what happens."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.channel.stages import BITS, COST, ERROR, GAIN, LEAKAGE, SGCS, SPENT
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, most_bits
from fb_gym.simulation.links import Links
from fb_gym.simulation.policies import Policy, checked_bits, reset_policy
from fb_gym.simulation.timescales import LONGEST, memory_slots, settling_slots

Record = dict[str, np.ndarray]
"""What happened in some slots, as arrays (slots, batch, links). ``recorded`` names them."""

Probe = Callable[[Record, np.ndarray], Record]
"""Given a record and its slots' weights, (slots, 1, 1), returns more things to average."""

AVERAGED = {"cost": COST, "leakage": LEAKAGE, "rate": SPENT, "sgcs": SGCS}

# Slots times links of a record: enough to spread Python's overhead, and still in the cache.
_RECORD_SIZE = 2**14

# When a burn-in is long enough; see ``settle``.
_LATE_SHARE = 0.6  # a link whose last report came before this share of the burn-in has gone silent
_MOST_SILENT = 0.1  # the share of such links that is let pass
_LEAST_FALL = 0.02  # a mean fall of the log error from report to report that is let pass
_FALL_SIGMAS = 3  # of noise that are let pass beyond that


@dataclass(frozen=True)
class Samples:
    """Means of each measured quantity over independent units: channels, or blocks of a trace.

    ``uncorrected`` has them as they were measured, where control variates have changed ``units``.
    """

    units: dict[str, np.ndarray]
    channels: int
    slots: int
    burn_in: int
    uncorrected: dict[str, np.ndarray] | None = None

    def total(self, name: str) -> float:
        """The mean per slot, summed over links."""
        return float(self.per_link(name).sum())

    def per_link(self, name: str) -> np.ndarray:
        return np.asarray(self.units[name].mean(axis=0))


class Player:
    """Plays ``policy`` on ``links`` and checks everything that it returns."""

    def __init__(self, policy: Policy, links: Links) -> None:
        if not callable(policy):
            checks.refuse("policy", policy, "a callable policy(g, delta) -> bits")
        self._policy, self.links = policy, links
        scenario = links.scenario
        any_size = getattr(policy, "real_valued", False) and not _has_fixed_reports(scenario)
        self._offer, self._most = None if any_size else scenario.bits, most_bits(scenario)
        reset_policy(policy)

    def play(self) -> tuple[np.ndarray, np.ndarray]:
        """Play one slot, and return the gain and error that the policy saw."""
        gain, error = self.links.gain.copy(), self.links.error.copy()
        self._act()
        return gain, error

    def record(self, slots: int) -> Record:
        """Play ``slots``. The links' own ``readings`` of each are added."""
        links, readings = self.links, []
        tables = np.empty((slots + 1, *links.table.shape))
        tables[0] = links.table
        for table in tables[1:]:
            self._act()
            table[...] = links.table
            readings.append(links.readings())
        more = {name: np.array([each[name] for each in readings]) for name in readings[0]}
        return recorded(tables[:-1], tables[1:]) | more

    def _act(self) -> None:
        links = self.links
        answer = self._policy(links.gain.copy(), links.error.copy())
        links.bits[...] = checked_bits(answer, links.bits.shape, self._offer, self._most)
        links.step()


def _has_fixed_reports(scenario: Scenario) -> bool:
    """Whether the reports cover a band in a few set forms, so that no other size means anything."""
    quantizer = quantizer_of(scenario)
    return quantizer.whole_band and not quantizer.any_size


def recorded(before: np.ndarray, after: np.ndarray) -> Record:
    """The record of some slots, from ``Links.table`` before and after each (slots, ROWS, …)."""
    rows = AVERAGED | {"bits": BITS, "next_gain": GAIN, "next_error": ERROR}
    seen = {"gain": before[:, GAIN], "error": before[:, ERROR]}
    return seen | {name: after[:, row] for name, row in rows.items()}


def settle(player: Player, burn_in: int | None) -> int:
    """Play the burn-in, and return its length.

    Unless ``burn_in`` gives that, it starts at a few feedback cycles and is doubled while the links
    still show their start. They do if many sent early and have been silent since, or if reports
    that build on each other are still working the first error off.
    """
    links = player.links
    scenario, builds_up = links.scenario, not coding_of(links.scenario).starts_afresh
    target = settling_slots(scenario) if burn_in is None else burn_in
    last_feedback, played = np.full(links.bits.shape, -1), 0
    errors = np.ones((2, *links.bits.shape))  # before each link's last two reports
    while True:
        for slot in range(played, target):
            _, error = player.play()
            sent = links.bits > 0
            last_feedback[sent] = slot
            if builds_up:
                errors[:, sent] = errors[1, sent], error[sent]
        played = target
        # A link that has never fed back has been in its steady state from the start.
        silent = (last_feedback >= 0) & (last_feedback < _LATE_SHARE * played)
        falls = np.log((errors[0] + 1e-300) / (errors[1] + 1e-300))
        falling = falls.mean() > _LEAST_FALL + _FALL_SIGMAS * falls.std() / falls.size**0.5
        settled = silent.mean(axis=0).max() < _MOST_SILENT
        settled = settled or played >= memory_slots(scenario)
        if burn_in is not None or played >= LONGEST or (settled and not falling):
            return played
        target = min(2 * played, LONGEST)


def average(player: Player, probes: Sequence[Probe], weights: np.ndarray) -> dict[str, np.ndarray]:
    """Play a slot for each of ``weights``, and return the weighted means over those slots."""
    sums: dict[str, Any] = defaultdict(float)
    stride = 1 + _RECORD_SIZE // player.links.bits.size
    for part in np.split(weights / weights.sum(), range(stride, len(weights), stride)):
        record = player.record(len(part))
        values = {name: record[name] for name in AVERAGED}
        for probe in probes:
            values |= probe(record, part[:, None, None])
        for name, value in values.items():
            sums[name] += (part @ value.reshape(len(part), -1)).reshape(value.shape[1:])
    return dict(sums)


def by_copy(mean: np.ndarray, copies: int) -> np.ndarray:
    """(copies · units, links) as (units, copies, links), without the middle axis for one copy."""
    return mean if copies == 1 else mean.reshape(copies, -1, mean.shape[-1]).swapaxes(0, 1)
