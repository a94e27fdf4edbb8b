"""Playing a policy on many channels at once and averaging what happens."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.links import Links
from fb_gym.channel.policies import Policy, checked_bits
from fb_gym.channel.timescales import LONGEST, cycle_slots, memory_slots
from fb_gym.scenario import Scenario

Probe = Callable[[np.ndarray, np.ndarray, Links, float], dict[str, np.ndarray]]
"""Given a played slot's gain, error, links and weight, returns more things to average."""

MAX_SLOTS = 10**9

_SETTLING_CYCLES = 8  # a link's phase in its feedback cycle has mixed after this many
_TIME_BLOCKS = 8  # few and long, so that a trace's slow drift stays inside a block
_SEGMENT, _SEGMENT_LEAD = 4096, 256
_TRACE_SAMPLES = 400_000


@dataclass(frozen=True)
class Samples:
    """Means of each measured quantity over independent units: channels, or blocks of a trace."""

    units: dict[str, np.ndarray]
    channels: int
    slots: int
    burn_in: int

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
        self._offer = None if getattr(policy, "real_valued", False) else links.scenario.bits
        if hasattr(policy, "reset"):
            policy.reset()

    def play(self) -> tuple[np.ndarray, np.ndarray]:
        """Play one slot, and return the gain and error that the policy saw."""
        gain, error = self.links.gain.copy(), self.links.error.copy()
        answer = self._policy(gain.copy(), error.copy())
        self.links.bits[...] = checked_bits(answer, gain.shape, self._offer)
        self.links.step()
        return gain, error


def check_sizes(
    scenario: Scenario, channels: int | None, slots: int | None, burn_in: int | None
) -> None:
    for name, size, least in (
        ("channels", channels, 2),
        ("slots", slots, 1),
        ("burn_in", burn_in, 0),
    ):
        if size is not None:
            checks.integer(name, size, least, MAX_SLOTS)
    if scenario.trace is not None and (slots, burn_in) != (None, None):
        raise ValueError("slots and burn_in do not apply to a trace, which is scored whole")


def simulate(
    policy: Policy,
    scenario: Scenario,
    source: np.random.Generator,
    *,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
    effort: float = 1.0,
    copies: int = 1,
    probes: Sequence[Probe] = (),
    world: Callable[[Scenario, int], Links] = Links,
) -> Samples:
    """Average ``policy``'s cost, leakage and bits, and whatever ``probes`` measure.

    ``source`` alone settles the channels, so policies given equal sources are paired. Sizes left
    out are chosen for the scenario, and ``effort`` scales the number of channels. With ``copies``,
    the batch holds that many identical sets of channels, one after the other, and each quantity
    gets a leading axis over them: a search can try that many candidates in one pass.
    """
    check_sizes(scenario, channels, slots, burn_in)
    if scenario.trace is not None:
        return _replay(policy, scenario, source, channels, effort, copies, probes)

    channels = channels or max(2, round(effort * max(128, 1024 // scenario.links)))
    links = world(scenario, channels * copies)
    links.seed(np.tile(draws.keys(source, channels), (copies, 1)))
    links.reset()
    player = Player(policy, links)
    burn_in = _settle(player, burn_in)
    slots = slots or max(2000, 2 * burn_in)
    means = _average(player, probes, slots, _taper)
    units = {name: _by_copy(mean, copies) for name, mean in means.items()}
    return Samples(units, channels, slots, burn_in)


def _settle(player: Player, burn_in: int | None) -> int:
    """Play the burn-in. By default it is doubled while many links go long without feedback."""
    scenario = player.links.scenario
    target = burn_in
    if target is None:
        target = min(max(128, _SETTLING_CYCLES * cycle_slots(scenario)), LONGEST)
    last_feedback, played = np.full(player.links.bits.shape, -1), 0
    while True:
        for slot in range(played, target):
            player.play()
            last_feedback[player.links.bits > 0] = slot
        played = target
        # A link that has never fed back has been in its steady state from the start.
        silent = (last_feedback >= 0) & (last_feedback < 0.6 * played)
        settled = silent.mean(axis=0).max() < 0.1
        if burn_in is not None or settled or played >= memory_slots(scenario):
            return played
        target = min(2 * played, LONGEST)


def _taper(slot: int, slots: int) -> float:
    # Soft ends keep a periodic policy's phase at the window's edges from biasing its mean.
    return math.sin(math.pi / 2 * min(1.0, 8 * min(slot + 0.5, slots - slot - 0.5) / slots)) ** 2


def _average(
    player: Player, probes: Sequence[Probe], slots: int, window: Callable[[int, int], float]
) -> dict[str, np.ndarray]:
    links = player.links
    sums: dict[str, np.ndarray] = {}
    total = 0.0
    for slot in range(slots):
        gain, error = player.play()
        weight = window(slot, slots)
        values = {"cost": links.cost, "leakage": links.leakage, "rate": links.bits}
        for probe in probes:
            values |= probe(gain, error, links, weight)
        for name, value in values.items():
            if slot:
                sums[name] += weight * value
            else:
                sums[name] = weight * value
        total += weight
    return {name: value / total for name, value in sums.items()}


def _by_copy(mean: np.ndarray, copies: int) -> np.ndarray:
    """(copies · units, links) as (units, copies, links), without the middle axis for one copy."""
    return mean if copies == 1 else mean.reshape(copies, -1, mean.shape[-1]).swapaxes(0, 1)


def _replay(
    policy: Policy,
    scenario: Scenario,
    source: np.random.Generator,
    channels: int | None,
    effort: float,
    copies: int,
    probes: Sequence[Probe],
) -> Samples:
    """Play a whole recording. Streams may move together, so the units are blocks of time.

    A short recording is repeated with fresh quantization noise. A long one is cut into segments
    that run side by side, each after a lead-in that is not scored.
    """
    assert scenario.trace is not None
    scenario.trace.check_length()
    length, streams, _ = scenario.trace.shape
    segments = max(1, length // _SEGMENT)
    lead = _SEGMENT_LEAD if segments > 1 else 0
    span = (length - lead) // segments
    repeats = math.ceil(effort * _TRACE_SAMPLES / (length * streams * scenario.links))
    lanes = channels or streams * min(repeats, 128)
    batch = segments * lanes
    links = Links(scenario, batch * copies)
    links.seed(np.tile(draws.keys(source, batch), (copies, 1)))
    position = np.arange(batch * copies) % batch
    first_stream = position % lanes
    chosen = (first_stream[:, None] + np.arange(scenario.links)) % streams
    links.reset(slots=position // lanes * span, streams=chosen)
    player = Player(policy, links)
    _settle(player, lead)

    blocks = [
        _average(player, probes, len(part), lambda slot, slots: 1.0)
        for part in np.array_split(np.arange(span), _TIME_BLOCKS)
    ]
    units = {}
    for name in blocks[0]:
        means = np.stack([block[name] for block in blocks])
        means = means.reshape(_TIME_BLOCKS, copies, segments, lanes, -1).mean(axis=3)
        # In order of time a segment's blocks are adjacent; merge them into equal runs.
        runs = means.transpose(1, 2, 0, 3).reshape(copies * _TIME_BLOCKS, segments, -1)
        units[name] = _by_copy(runs.mean(axis=1), copies)
    return Samples(units, lanes, span * segments, lead)
