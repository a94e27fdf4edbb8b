"""Sampling an agent's long-run means in its own env, as ``simulate`` does for a policy.

The env is played in rounds, in each of which every receiver has one run: channels of its own, a
burn-in and a scored window. So the runs are independent units, however few receivers the env holds.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.descriptions import describe, differences, setting
from fb_gym.envs.task import Task
from fb_gym.evaluation import controls
from fb_gym.evaluation.intervals import Mean
from fb_gym.evaluation.isolation import memory_kept, modules_in_eval_mode, seeded_sampling
from fb_gym.evaluation.mismatches import mismatch_warnings
from fb_gym.evaluation.pairs import Pair, as_pair, restart
from fb_gym.evaluation.runs import Replayed, Run, Slot, begin, slots_of
from fb_gym.evaluation.stacks import Stack
from fb_gym.evaluation.summaries import by_context, gap_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.playing import Probe, Record, Samples, average, settle
from fb_gym.simulation.replay import BLOCKS
from fb_gym.simulation.sampling import check_sizes, simulate, taper
from fb_gym.simulation.timescales import LONGEST, settling_slots
from fb_gym.solvers.queue import settling_slots as queue_settling_slots
from fb_gym.solvers.yardsticks import Yardstick

# At an effort of 1:
_LEAST_RUNS, _MOST_RUNS = 32, 256
_LEAST_SLOTS = 2000  # scored in each run, as ``evaluate`` has it
_GAP_TOLERANCE, _COST_TOLERANCE = 0.005, 0.01  # half-widths that make more runs needless
_TRACE_SLOTS, _MOST_REPEATS = 2**16, 128  # a short recording is repeated, with new report errors

_FEWEST_RUNS = 16  # at any effort. Fewer give no fair interval, and cannot judge a burn-in
_FEWEST_RUNS_A_CONTEXT = 4
_FEWEST_SLOTS = 200  # below which a window is not shortened for the sake of more runs
_CHEAP_ROUNDS = 8  # of a native vector env, which plays many runs for the price of one
_MORE_RUNS = 1.5  # the factor by which runs are added
_CHECKING_RUNS = 4  # how many times the most runs a possible contradiction is worth
_POOR_GAP = 0.5  # beyond it, the tolerance grows with the square of the gap
_BURN_IN_STRIDE = 32  # slots played at a time while the burn-in is judged


@dataclass(frozen=True)
class Watched(Samples):
    """Samples of an agent in its own env, with what was noticed about the two."""

    warnings: tuple[str, ...] = ()


def sample(
    player: Any,
    scenario: Scenario,
    source: np.random.Generator,
    effort: float = 1,
    yardstick: Yardstick | None = None,
    **options: Any,
) -> Samples:
    """``simulate`` for a policy, and ``watch`` for an (agent, env), which finds its own effort."""
    pair = as_pair(player)
    if pair is None:
        with modules_in_eval_mode(player):
            return simulate(player, scenario, source, effort=effort, **options)
    if yardstick is not None and yardstick.budget is not None:
        pair = pair._replace(any_price=True)
    stack = Stack(pair.env)
    if stack.task.contexts or stack.task.traffic:
        raise ValueError(
            "the agent's env has contexts or a queue, so it poses another problem than the "
            "scenario; score it with fb_gym.evaluate_agent(agent, env)"
        )
    check_fit(pair, stack.scenario, scenario)
    return watch(pair, stack, replace(stack.task, scenario=scenario), source, yardstick, **options)


def watch(
    pair: Pair,
    stack: Stack,
    task: Task,
    source: np.random.Generator,
    yardstick: Yardstick | None = None,
    *,
    effort: float = 1.0,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
    probes: Sequence[Probe] = (),
) -> Watched:
    """Average what the links beneath ``pair``'s env do, and whatever ``probes`` measure.

    Args:
        pair, stack: the agent and its env, and that env taken apart.
        task: what the env is to play in place of its own.
        source: settles the channels, which are the first of those that ``simulate`` takes from it.
        yardstick: if given, runs are added until the gap to it is precise and has been checked.
        effort, channels, slots, burn_in: as for ``evaluate_agent``.
        probes: further measurements of each slot.

    Returns:
        Units of shape (runs, links). With contexts, run n has played number n modulo their count.
    """
    check_sizes(task.scenario, channels, slots, burn_in)
    rounds = _Rounds(pair, stack, task, source, probes, effort)
    with ExitStack() as undo:
        undo.enter_context(stack.borrowed(task))
        undo.enter_context(memory_kept(pair.agent))
        undo.enter_context(modules_in_eval_mode(pair.agent))
        undo.enter_context(seeded_sampling(rounds.new_seed()))
        first_observation = _same_reset(stack, task)
        stack.mark_wrappers()
        if fading_of(task.scenario).recorded:
            samples = rounds.replay(channels)
        else:
            samples = rounds.sample(yardstick, channels, slots, burn_in)
        # This reset also leaves no wrapper in the middle of an episode of ours.
        stack.check_wrappers(observation_changed=_same_reset(stack, task) != first_observation)
    warnings = mismatch_warnings(pair.agent, stack) + stack.warnings
    return replace(samples, warnings=tuple(dict.fromkeys(warnings)))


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
    """The fields ``names`` of two descriptions, in words.

    Examples:
        >>> contrast({"doppler": 0.01}, {"doppler": 0.02}, ["doppler"])
        'doppler=0.01, not 0.02'
    """
    return ", ".join(
        "another trace"
        if name == "trace"
        else f"{name}={setting(own, name)!r}, not {setting(scored, name)!r}"
        for name in names
    )


def _same_reset(stack: Stack, task: Task) -> bytes | str:
    """Reset the env to the same channels as every other time, and return what it then shows."""
    begin(stack, task, np.random.default_rng(0))
    observation = restart(stack.env, 0)
    stack.check_unswapped()
    return observation.tobytes() if isinstance(observation, np.ndarray) else repr(observation)


class _Rounds:
    """Plays rounds of runs on a borrowed stack, and collects their means."""

    def __init__(
        self,
        pair: Pair,
        stack: Stack,
        task: Task,
        source: np.random.Generator,
        probes: Sequence[Probe],
        effort: float,
    ) -> None:
        self._pair, self._stack, self._task = pair, stack, task
        self._probes, self._effort = probes, effort
        # What is not scored draws from the spare, so that the scored channels are ``simulate``'s.
        self._source, self._spare = source, source.spawn(1)[0]

    def new_seed(self) -> int:
        """A seed for a reset, above those that people train with."""
        return int(self._spare.integers(2**30, 2**31))

    def sample(
        self,
        yardstick: Yardstick | None,
        channels: int | None,
        slots: int | None,
        burn_in: int | None,
    ) -> Watched:
        """Runs on modelled fading: ``channels`` of them, or as many as a precise result needs."""
        batch, contexts = self._stack.batch, len(self._task.contexts)
        first = None
        if burn_in is None and batch < _FEWEST_RUNS:
            burn_in = self._burn_in_of_trials()
        elif burn_in is None:
            first = self._run(self._source)
            burn_in = self._burn_in_of(first)
        wanted, most = self._runs_wanted()
        slots = slots or self._window(burn_in, most)
        probes = [*self._probes, controls.probe(self._task)]
        rounds = [] if first is None else [average(first, probes, taper(slots))]

        wanted = max(channels, 2 * contexts) if channels else wanted
        while True:
            while (runs := len(rounds) * batch) < wanted:
                run = self._run(self._source, first_run=runs)
                for stride in _strides(burn_in):
                    run.record(stride)
                rounds.append(average(run, probes, taper(slots)))
            measured = {name: np.concatenate([each[name] for each in rounds]) for name in rounds[0]}
            units = self._corrected(measured)
            samples = Watched(units, runs, slots, burn_in, measured)
            wanted = 0 if channels else self._runs_needed(samples, yardstick, most)
            if runs >= wanted:
                return samples

    def replay(self, channels: int | None) -> Watched:
        """Every stream of a recording from end to end. The units are those of ``replay``."""
        trace, fading = self._task.scenario.trace, fading_of(self._task.scenario)
        assert trace is not None
        trace.check_length()
        length, streams, batch = fading.slots, fading.streams, self._stack.batch
        repeats = math.ceil(self._effort * _TRACE_SLOTS / (length * streams))
        lanes = max(channels or streams * min(repeats, _MOST_REPEATS), streams)
        first_streams = np.arange(math.ceil(lanes / batch) * batch) % streams
        # Short sequences are split into blocks by stream, and a long recording by time.
        time_blocks = np.array_split(np.arange(length), 1 if trace.sequences else BLOCKS)
        stream_blocks = np.array_split(np.arange(streams), BLOCKS if trace.sequences else 1)
        rounds = []
        for own in first_streams.reshape(-1, batch):
            run = self._run(self._source, first_streams=own)
            rounds.append([average(run, self._probes, np.ones(len(part))) for part in time_blocks])
        # Each stream counts once, however often it ran.
        shares = 1 / np.bincount(first_streams)[first_streams]
        weights = [np.isin(first_streams, block) * shares for block in stream_blocks]
        units = {}
        for name in rounds[0][0]:
            # (time blocks, lanes, links)
            means = np.hstack([[block[name] for block in blocks] for blocks in rounds])
            units[name] = np.vstack([np.average(means, axis=1, weights=each) for each in weights])
        return Watched(units, len(first_streams), length, 0)

    def _run(self, source: np.random.Generator, **places: Any) -> Run:
        contexts = begin(self._stack, self._task, source, **places)
        return Run(self._pair, self._stack, contexts, self.new_seed())

    def _runs_wanted(self) -> tuple[int, int]:
        """The number of runs to begin with, and the most to go on to.

        The mean over n contexts is as precise as one context's with as many runs, but each
        context's own gap is listed too. So they get √n times the runs between them.
        """
        contexts = max(len(self._task.contexts), 1)
        scale = self._effort * math.sqrt(contexts)
        fewest = max(_FEWEST_RUNS, _FEWEST_RUNS_A_CONTEXT * contexts)
        most = max(fewest, math.ceil(scale * _MOST_RUNS))
        cheap = _CHEAP_ROUNDS * self._stack.batch // len(self._stack.rows)
        return min(max(fewest, math.ceil(scale * max(_LEAST_RUNS, cheap))), most), most

    def _window(self, burn_in: int, most_runs: int) -> int:
        """The slots to score. At a low effort, an env with runs to spare plays shorter ones."""
        slots = self._effort * max(_LEAST_SLOTS, 2 * burn_in)
        if self._effort < 1:
            # A burn-in is several feedback cycles long, and so must the window be.
            needed = max(slots * most_runs / self._stack.batch, _FEWEST_SLOTS, burn_in)
            slots = min(slots, needed)
        return math.ceil(slots)

    def _corrected(self, measured: Record) -> Record:
        """The runs' means with the chance of their channels taken out, context by context."""
        variates, count = measured.pop("controls"), max(len(self._task.contexts), 1)
        units = {name: np.empty_like(runs) for name, runs in measured.items()}
        for index, group in enumerate(by_context(measured, count)):
            for name, runs in controls.corrected(group, variates[index::count], self._task).items():
                units[name][index::count] = runs
        return units

    def _runs_needed(self, samples: Samples, yardstick: Yardstick | None, most: int) -> int:
        """The runs to have before the next look: no more if the result is precise and checked."""
        more = math.ceil(_MORE_RUNS * samples.channels)
        gap = gap_of(samples, yardstick)
        if gap is None:
            groups = by_context(samples.units, len(self._task.contexts))
            cost = Mean.across([Mean.of(group["cost"].sum(axis=-1)) for group in groups])
            precise = cost.half_width() <= _COST_TOLERANCE * cost.value / self._effort
        elif self._effort >= 1 and gap.share.value < _POOR_GAP and not gap.checked:
            return min(more, _CHECKING_RUNS * most)
        else:
            # Nobody needs the gap of a poor agent to half a point.
            slack = np.clip(gap.share.value / _POOR_GAP, 1, 1e6) ** 2
            precise = gap.share.half_width() <= _GAP_TOLERANCE * slack / self._effort
        return samples.channels if precise else min(more, most)

    def _burn_in_of(self, run: Run) -> int:
        """Play the burn-in of a ``run`` that has enough receivers to judge it by."""
        played = 0

        def slots() -> Iterator[Slot]:
            nonlocal played
            while True:
                played += _BURN_IN_STRIDE
                yield from slots_of(run.record(_BURN_IN_STRIDE))

        needed = self._settle(self._stack.batch, slots())
        for stride in _strides(needed - played):
            run.record(stride)
        return max(needed, played)

    def _burn_in_of_trials(self) -> int:
        """The burn-in that some unscored runs needed. Each longer look plays new ones."""
        batch = self._stack.batch
        first_runs = range(0, _FEWEST_RUNS, batch)

        def slots() -> Iterator[Slot]:
            shown, length = 0, settling_slots(self._slowest())
            while True:
                trials = [self._run(self._spare, first_run=n).record(length) for n in first_runs]
                names = "gain", "error", "bits"
                yield from slots_of({n: np.hstack([t[n][shown:] for t in trials]) for n in names})
                shown, length = length, 2 * length

        return self._settle(batch * len(first_runs), slots())

    def _settle(self, receivers: int, slots: Iterator[Slot]) -> int:
        """The slots until the links, and any queue, no longer show how they began."""
        scenario = self._slowest()
        longest = max(settling_slots(scenario), math.ceil(min(self._effort, 1) ** 2 * LONGEST))
        try:
            needed = settle(Replayed(scenario, receivers, itertools.islice(slots, longest)), None)
        except StopIteration:  # an agent that hardly ever reports is not worth more of a low effort
            needed = longest
        if self._task.traffic:
            needed = max(needed, min(queue_settling_slots(self._task.traffic), longest))
        return needed

    def _slowest(self) -> Scenario:
        return max(self._task.contexts or [self._task.scenario], key=settling_slots)


def _strides(slots: int) -> Iterator[int]:
    """``slots`` in pieces that are small enough to hold in memory."""
    longest = 8 * _BURN_IN_STRIDE
    return (min(longest, slots - start) for start in range(0, slots, longest))
