"""Sampling an agent's long-run means in its own env, as ``simulate`` does for a policy.

The env is played in runs. Each has channels of its own, a burn-in and a scored window, so the runs
of the receivers are independent units however few of them the env holds.
"""

import collections
import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.descriptions import describe, differences, setting
from fb_gym.evaluation import controls
from fb_gym.evaluation.frozen import has_learnt_statistics, seeded_globals
from fb_gym.evaluation.intervals import half_width
from fb_gym.evaluation.pairs import Pair, as_pair, restart, steps
from fb_gym.evaluation.stacks import Stack
from fb_gym.scenario import Scenario
from fb_gym.simulation.playing import AVERAGED, Player, Probe, Record, Samples, settle
from fb_gym.simulation.replay import BLOCKS
from fb_gym.simulation.sampling import check_sizes, simulate, taper
from fb_gym.simulation.timescales import settling_slots

_PILOT_RUNS, _LEAST_RUNS, _MOST_RUNS = 16, 32, 256
_GAP_TOLERANCE, _COST_TOLERANCE = 0.005, 0.01  # half-widths that make more runs needless
_TRACE_SLOTS = 2**16
_IDLE_STEPS = 10_000
_RAW = ("gain", "error", "bits")  # what a tap records besides the quantities to average

Window = Callable[[range], np.ndarray]
"""The weights (slots, blocks) of some of a run's slots, in each block of time."""


def sample(
    player: Any, scenario: Scenario, source: np.random.Generator, effort: float = 1, **options: Any
) -> Samples:
    """``simulate`` for a policy, and ``watch`` for an (agent, env), which finds its own effort."""
    if pair := as_pair(player):
        return watch(pair, scenario, source, **options)
    return simulate(player, scenario, source, effort=effort, **options)


def watch(
    pair: Pair,
    scenario: Scenario,
    source: np.random.Generator,
    *,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
    probes: Sequence[Probe] = (),
) -> Samples:
    """Average what the links beneath ``pair``'s env do, and whatever ``probes`` measure.

    The channels are the first of those that ``simulate`` takes from ``source``. Unless
    ``channels`` is given, runs are added until the result is precise.
    """
    check_sizes(scenario, channels, slots, burn_in)
    stack = Stack(pair.env)
    check_fit(pair, stack.scenario, scenario)
    _check_statistics(pair.agent, stack)
    runs = _Runs(pair, stack, scenario, source, probes)
    with stack.borrowed(scenario), seeded_globals(runs.new_seed()):
        samples = runs.replay(channels) if scenario.trace else runs.sample(channels, slots, burn_in)
        restart(pair.env)  # so that no wrapper is left in an episode of ours
    return samples


def check_fit(pair: Pair, own: Scenario, scored: Scenario) -> None:
    """Refuse an env of another scenario. Other slots of the same recording are the same one."""
    ours = describe(replace(own, bit_price=scored.bit_price) if pair.any_price else own)
    theirs = describe(scored)
    changed = differences(ours, theirs)
    if own.trace and scored.trace and np.array_equal(own.trace.whole, scored.trace.whole):
        changed = [name for name in changed if name != "trace"]
    if changed:
        details = contrast(ours, theirs, changed)
        raise ValueError(f"the agent's env has another scenario than the one scored: {details}")


def contrast(own: dict[str, Any], scored: dict[str, Any], names: list[str]) -> str:
    """The fields ``names`` of two descriptions, in words."""
    return ", ".join(
        "another trace"
        if name == "trace"
        else f"{name}={setting(own, name)!r}, not {setting(scored, name)!r}"
        for name in names
    )


def _check_statistics(agent: Any, stack: Stack) -> None:
    trained_under = getattr(agent, "get_vec_normalize_env", lambda: None)()
    normalised = getattr(trained_under, "norm_obs", False)
    # A model that was loaded keeps only some observations of its training, raw and as it saw them.
    raw, seen = (getattr(agent, name, None) for name in ("_last_original_obs", "_last_obs"))
    if isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray):
        normalised |= bool(raw.min() >= 0 > seen.min())
    if normalised and not any(map(has_learnt_statistics, stack.layers)):
        warnings.warn(
            "the model was trained on observations from VecNormalize, but the env has no such "
            "statistics; pass the env it was trained on, or one from VecNormalize.load",
            stacklevel=2,
        )


class _Runs:
    def __init__(
        self,
        pair: Pair,
        stack: Stack,
        scenario: Scenario,
        source: np.random.Generator,
        probes: Sequence[Probe],
    ) -> None:
        self._pair, self._stack, self._scenario, self._probes = pair, stack, scenario, probes
        self._source, self._spare = source, source.spawn(1)[0]

    def new_seed(self) -> int:
        return int(self._spare.integers(2**30, 2**31))

    def sample(self, channels: int | None, slots: int | None, burn_in: int | None) -> Samples:
        lead = settle(_Rehearsal(self._scenario, self._pilot), None) if burn_in is None else burn_in
        span = slots or max(2000, 2 * lead)
        weights = np.r_[np.zeros(lead), taper(span)]

        def window(played: range) -> np.ndarray:
            return weights[played.start : played.stop, None]

        rounds: list[Record] = []
        # A native vector env plays many runs for the price of one, and rare gains need many.
        cheap = 8 * self._stack.batch // len(self._stack.rows)
        wanted = channels or min(max(_LEAST_RUNS, cheap), _MOST_RUNS)
        while True:
            while (runs := len(rounds) * self._stack.batch) < wanted:
                rounds.append(self._means(lead + span, window))
            met = {name: np.concatenate([each[name][0] for each in rounds]) for name in rounds[0]}
            luck = met.pop("controls")
            units = controls.corrected(met, luck, self._scenario)
            if channels or runs >= _MOST_RUNS or _precise(units):
                return Samples(units, runs, span, lead, met)
            wanted = min(math.ceil(1.5 * runs), _MOST_RUNS)

    def replay(self, channels: int | None) -> Samples:
        """Every stream of a recording from end to end. The units are those of ``replay``."""
        assert self._scenario.trace is not None
        self._scenario.trace.check_length()
        (length, streams, _), batch = self._scenario.trace.shape, self._stack.batch
        lanes = channels or streams * min(math.ceil(_TRACE_SLOTS / (length * streams)), 128)
        lanes, by_stream = max(lanes, streams), self._scenario.trace.sequences
        parts = np.array_split(np.arange(length), 1 if by_stream else BLOCKS)
        block_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])

        def window(played: range) -> np.ndarray:
            return np.eye(len(parts))[block_of[played.start : played.stop]]

        firsts = np.arange(math.ceil(lanes / batch) * batch) % streams
        rounds = [self._means(length, window, first) for first in firsts.reshape(-1, batch)]
        shares = 1 / np.bincount(firsts)[firsts]  # each stream counts once, however often it ran
        groups = np.array_split(np.arange(streams), BLOCKS if by_stream else 1)
        members = [np.isin(firsts, group) * shares for group in groups]
        units = {}
        for name in [name for name in rounds[0] if name != "controls"]:
            means = np.hstack([each[name] for each in rounds])
            units[name] = np.vstack([np.average(means, 1, weights) for weights in members])
        return Samples(units, len(firsts), length, 0)

    def _pilot(self, slots: int) -> np.ndarray:
        """A few runs' gains, errors and bits, as (slots, 3, runs, links)."""
        batch = self._stack.batch
        shape = math.ceil(_PILOT_RUNS / batch), slots, 3, min(batch, 4 * _PILOT_RUNS)
        rounds = np.zeros((*shape, self._scenario.links))
        for kept in rounds:
            for rows, played, record in self._play(slots, self._spare):
                place = kept[played.start : played.stop, :, rows]
                place[...] = np.stack([record[name] for name in _RAW], 1)[:, :, : place.shape[2]]
        return np.concatenate(list(rounds), axis=2)

    def _means(self, slots: int, window: Window, first_streams: Any = 0) -> Record:
        """One run's means of each quantity, as (blocks, receivers, links, …)."""
        sums: Record = {}
        for rows, played, record in self._play(slots, self._source, first_streams):
            weights, shape = window(played), record["gain"].shape
            if not weights.any():
                continue
            values = {name: record[name] for name in AVERAGED}
            values |= {"controls": controls.features(record["gain"]), "weight": np.ones(shape[:2])}
            for probe in self._probes:
                values |= probe(record, weights.sum(axis=1)[:, None, None])
            for name, value in values.items():
                part = np.tensordot(weights, value, (0, 0))
                empty = np.zeros((len(part), self._stack.batch, *part.shape[2:]))
                sums.setdefault(name, empty)[:, rows] += part
        total = sums.pop("weight")
        return {name: (values.T / total.T).T for name, values in sums.items()}

    def _play(
        self, slots: int, source: np.random.Generator, first_streams: Any = 0
    ) -> Iterator[tuple[slice, range, Record]]:
        """One run, in pieces: which receivers, which slots, and what they did in them."""
        stack, scenario = self._stack, self._scenario
        streams = np.broadcast_to(first_streams, stack.batch)[:, None] + np.arange(scenario.links)
        streams %= fading_of(scenario).streams
        stack.tap(draws.keys(source, stack.batch), streams)
        stepping = steps(self._pair, self.new_seed())
        counts, idle = [0] * len(stack.rows), 0
        stride = max(1, min(256, 2**16 // streams.size))
        while (least := min(counts)) < slots:
            taken = min(stride, slots - least)
            collections.deque(itertools.islice(stepping, taken), maxlen=0)
            for core, record in enumerate(stack.drain()):
                played = range(counts[core], min(counts[core] + len(record.get("gain", ())), slots))
                if played:
                    counts[core] = played.stop
                    yield stack.rows[core], played, {k: v[: len(played)] for k, v in record.items()}
            idle = idle + taken if min(counts) == least else 0
            if idle > _IDLE_STEPS:
                raise ValueError(
                    "the env's steps do not reach the fb-gym env found beneath it, so the agent's "
                    "true cost is unknown; does a wrapper replace that env, or step another?"
                )


class _Rehearsal(Player):
    """Shows ``settle`` pilot runs, and plays longer ones whenever it asks for more slots."""

    def __init__(self, scenario: Scenario, pilot: Callable[[int], np.ndarray]) -> None:
        self._pilot, self._slots, self._slot = pilot, pilot(settling_slots(scenario)), 0
        self.links: Any = SimpleNamespace(scenario=scenario, bits=self._slots[0, 2])

    def play(self) -> tuple[np.ndarray, np.ndarray]:
        if self._slot == len(self._slots):
            self._slots = self._pilot(2 * self._slot)
        gain, error, self.links.bits = self._slots[self._slot]
        self._slot += 1
        return gain, error


def _precise(units: Record) -> bool:
    cost = units["cost"].sum(axis=-1)
    if "regret" not in units:
        return bool(half_width(cost) <= _COST_TOLERANCE * cost.mean())
    regret = units["regret"].sum(axis=-1)
    best = max(cost.mean() - regret.mean(), 1e-300)
    # Nobody needs the gap of a poor agent to half a point.
    slack = np.clip(2 * regret.mean() / best, 1, 1e6) ** 2
    return bool(half_width(regret) <= _GAP_TOLERANCE * slack * best)
