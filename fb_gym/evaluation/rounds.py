"""Sampling an agent's long-run means in its own env, as ``simulate`` does on bare links.

The env is played in rounds, in each of which every receiver has one run. So the runs are
independent, however few receivers the env holds.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fb_gym.adapters import forms
from fb_gym.channel import draws
from fb_gym.doubts import Doubt
from fb_gym.envs.task import TaskSpec
from fb_gym.evaluation import controls
from fb_gym.evaluation.checked_gaps import gap_of
from fb_gym.evaluation.intervals import mean_of
from fb_gym.evaluation.isolation import modules_in_eval_mode, seeded_sampling
from fb_gym.evaluation.mismatches import mismatch_warnings
from fb_gym.evaluation.pairs import Pair
from fb_gym.evaluation.rollouts import Rollout, reset
from fb_gym.evaluation.snapshots import state_restored
from fb_gym.evaluation.stacks import WrapperStack
from fb_gym.scenario import Scenario
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.layout import LEAST_SLOTS, Runs, layout_of
from fb_gym.simulation.playing import Probe, Record, Slot, average, settle
from fb_gym.simulation.sampling import Samples, by_context
from fb_gym.simulation.timescales import LONGEST, settling_slots
from fb_gym.solvers.queue.rules import settling_slots as queue_settling_slots
from fb_gym.solvers.yardsticks import Yardstick

# At an effort of 1:
_LEAST_RUNS, _MOST_RUNS = 32, 256
_GAP_TOLERANCE, _COST_TOLERANCE = 0.005, 0.01  # half-widths that make more runs needless

_FEWEST_RUNS = 16  # at any effort. Fewer give no fair interval, and cannot judge a burn-in
_FEWEST_RUNS_A_CONTEXT = 4
_FEWEST_SLOTS = 200  # below which a window is not shortened for the sake of more runs
_CHEAP_ROUNDS = 8  # of a native vector env, which plays many runs for the price of one
_MORE_RUNS = 1.5  # the factor by which runs are added
_CHECKING_RUNS = 4  # how many times the most runs a possible contradiction is worth
_POOR_GAP = 0.5  # beyond it, the tolerance grows with the square of the gap
_BURN_IN_STRIDE = 32  # slots played at a time while the burn-in is judged


def sample_in_env(
    pair: Pair,
    stack: WrapperStack,
    task: TaskSpec,
    source: np.random.Generator,
    yardstick: Yardstick | None = None,
    *,
    effort: float = 1.0,
    channels: int | None = None,
    slots: int | None = None,
    burn_in: int | None = None,
    probes: Sequence[Probe] = (),
) -> Samples:
    """Average what the links beneath ``pair``'s env do, and whatever ``probes`` measure.

    Args:
        pair, stack: the agent and its env, and that env taken apart.
        task: what the env is to play in place of its own.
        source: settles the channels, which are the first of those that ``simulate`` takes from it.
        yardstick: if given, runs are added until the gap to it is precise and has been checked.
        effort, channels, slots, burn_in: as for ``evaluate_agent``.
        probes: further measurements of each slot.
    """
    layout_of(task.scenario).check(channels, slots, burn_in)
    warnings: list[Doubt] = []
    interface = stack.interface(task, pair.deterministic, warnings)
    rounds = _Rounds(pair.agent, interface, stack, task, source, probes, effort)
    with isolated(pair.agent, stack, task, rounds.new_seed(), warnings):
        first_observation = rounds.same_reset()
        stack.mark_wrappers()
        samples = rounds.sample(yardstick, channels, slots, burn_in)
        # This reset also leaves no wrapper in the middle of an episode of ours.
        stack.check_wrappers(observation_changed=rounds.same_reset() != first_observation)
    return replace(samples, warnings=tuple(dict.fromkeys(warnings + stack.warnings)))


@contextmanager
def isolated(
    agent: Any, stack: WrapperStack, task: TaskSpec, seed: int, warnings: list[Doubt]
) -> Iterator[None]:
    """A block in which ``stack`` plays ``task``, and which leaves it and ``agent`` as they were."""
    with stack.playing(task), ExitStack() as undo:
        if not isinstance(agent, Actor):  # any other keeps its own memory and randomness
            warnings[:0] = mismatch_warnings(agent, stack)
            undo.enter_context(state_restored(agent, warnings))
            undo.enter_context(modules_in_eval_mode(agent))
            undo.enter_context(seeded_sampling(seed))
        yield


class _Rounds:
    """Plays rounds of runs on a stack that is playing ``task``, and collects their means."""

    def __init__(
        self,
        agent: Any,
        interface: forms.Interface,
        stack: WrapperStack,
        task: TaskSpec,
        source: np.random.Generator,
        probes: Sequence[Probe],
        effort: float,
    ) -> None:
        self._stack, self._task, self._probes, self._effort = stack, task, probes, effort
        self._layout = layout_of(task.scenario, task.contexts)
        # What is not scored draws from the spare, so that the scored channels are ``simulate``'s.
        self._source, (self._spare, self._rng) = source, source.spawn(2)
        self._actor = forms.in_env(agent, interface, self._rng)

    def new_seed(self) -> int:
        """A seed for a reset, above those that people train with."""
        return int(self._spare.integers(2**30, 2**31))

    def same_reset(self) -> bytes | str:
        """Reset the env to the same channels as every other time, and return what it then shows."""
        self._start(np.random.default_rng(0), self._runs(self._stack.batch), 0)
        observation = reset(self._stack.env, 0)
        self._stack.check_unswapped()
        return observation.tobytes() if isinstance(observation, np.ndarray) else repr(observation)

    def sample(
        self,
        yardstick: Yardstick | None,
        channels: int | None,
        slots: int | None,
        burn_in: int | None,
    ) -> Samples:
        """``channels`` runs, or else those of a recording, or as many as a precise result needs."""
        layout, batch = self._layout, self._stack.batch
        usual, most = self._runs_wanted()
        if channels:
            usual = max(channels, 2 * len(self._task.contexts))
        runs = self._runs(usual if channels or not layout.exhaustive else 0)
        burn_in, first = layout.burn_in(runs, burn_in), None
        if burn_in is None and batch < _FEWEST_RUNS:
            burn_in = self._burn_in_of_trials()
        elif burn_in is None:
            first = self._rollout(self._source, runs, 0)
            burn_in = self._burn_in_of(first)
        slots = runs.span or slots or self._window(burn_in, most)
        windows, contexts = layout.windows(runs, slots), self._task.contexts or [layout.scenario]
        probes = [*self._probes, *([] if layout.exhaustive else [controls.probe(self._task)])]

        def scored(rollout: Rollout) -> Record:
            return average(rollout, probes, windows, runs.in_transit, contexts)

        rounds = [] if first is None else [scored(first)]
        while True:
            for first_run in range(len(rounds) * batch, len(runs), batch):
                rollout = self._rollout(self._source, runs, first_run)
                rollout.skip(burn_in)
                rounds.append(scored(rollout))
            measured = {
                name: layout.units(runs, np.concatenate([each[name] for each in rounds], axis=1))
                for name in rounds[0]
            }
            sizes = len(runs), slots, burn_in + runs.in_transit
            samples = Samples(measured, *sizes, layout.exhaustive, layout.contexts)
            if layout.exhaustive:
                return samples
            samples = replace(samples, units=self._corrected(measured), uncorrected=measured)
            if channels or (needed := self._runs_needed(samples, yardstick, most)) <= len(runs):
                return samples
            runs = self._runs(needed)

    def _runs(self, least: int) -> Runs:
        return self._layout.in_rounds(self._stack.batch, least, self._effort)

    def _start(self, source: np.random.Generator, runs: Runs, first: int) -> np.ndarray | None:
        """Give the receivers the ``runs`` from ``first`` on, and return their contexts, if any."""
        own = np.arange(first, first + self._stack.batch)
        contexts = own % self._layout.contexts if self._task.contexts else None
        keys, streams = draws.keys(source, len(own)), self._layout.streams(runs)[own]
        self._stack.start_runs(keys, streams, contexts)
        return contexts

    def _rollout(self, source: np.random.Generator, runs: Runs, first: int) -> Rollout:
        contexts = self._start(source, runs, first)
        return Rollout(self._actor, self._rng, self._stack, contexts, self.new_seed())

    def _runs_wanted(self) -> tuple[int, int]:
        """The number of runs to begin with on a model, and the most to go on to.

        The mean over n contexts is as precise as one context's with as many runs, but each
        context's own gap is listed too. So they get √n times the runs between them.
        """
        scale = self._effort * math.sqrt(self._layout.contexts)
        fewest = max(_FEWEST_RUNS, _FEWEST_RUNS_A_CONTEXT * self._layout.contexts)
        most = max(fewest, math.ceil(scale * _MOST_RUNS))
        cheap = _CHEAP_ROUNDS * self._stack.batch // len(self._stack.rows)
        return min(max(fewest, math.ceil(scale * max(_LEAST_RUNS, cheap))), most), most

    def _window(self, burn_in: int, most_runs: int) -> int:
        """The slots to score. At a low effort, an env with runs to spare plays shorter ones."""
        slots = self._effort * max(LEAST_SLOTS, 2 * burn_in)
        if self._effort < 1:
            # A burn-in is several feedback cycles long, and so must the window be.
            needed = max(slots * most_runs / self._stack.batch, _FEWEST_SLOTS, burn_in)
            slots = min(slots, needed)
        return math.ceil(slots)

    def _corrected(self, measured: Record) -> Record:
        """The runs' means with the chance of their channels taken out, context by context."""
        variates, count = measured.pop("controls"), self._layout.contexts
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
            cost = mean_of(samples, "cost")
            precise = cost.half_width() <= _COST_TOLERANCE * cost.value / self._effort
        elif self._effort >= 1 and gap.share.value < _POOR_GAP and not gap.checked:
            return min(more, _CHECKING_RUNS * most)
        else:
            # Nobody needs the gap of a poor agent to half a point.
            slack = np.clip(gap.share.value / _POOR_GAP, 1, 1e6) ** 2
            precise = gap.share.half_width() <= _GAP_TOLERANCE * slack / self._effort
        return samples.channels if precise else min(more, most)

    def _burn_in_of(self, rollout: Rollout) -> int:
        """Play the burn-in of a ``rollout`` that has enough receivers to judge it by."""
        played = 0

        def slots() -> Iterator[Slot]:
            nonlocal played
            while True:
                played += _BURN_IN_STRIDE
                record = rollout.record(_BURN_IN_STRIDE)
                yield from zip(record["error"], record["bits"], strict=True)

        needed = self._settle(self._stack.batch, slots())
        rollout.skip(needed - played)
        return max(needed, played)

    def _burn_in_of_trials(self) -> int:
        """The burn-in that some unscored runs needed. Each longer look plays new ones."""
        runs = self._runs(_FEWEST_RUNS)
        firsts = range(0, len(runs), self._stack.batch)

        def slots() -> Iterator[Slot]:
            shown, length = 0, settling_slots(self._slowest())
            while True:
                trials = [self._rollout(self._spare, runs, n).record(length) for n in firsts]
                joined = (
                    np.hstack([t[name][shown:] for t in trials]) for name in ("error", "bits")
                )
                yield from zip(*joined, strict=True)
                shown, length = length, 2 * length

        return self._settle(len(runs), slots())

    def _settle(self, receivers: int, slots: Iterator[Slot]) -> int:
        """The slots until the links, and any queue, no longer show how they began."""
        scenario = self._slowest()
        longest = max(settling_slots(scenario), math.ceil(min(self._effort, 1) ** 2 * LONGEST))
        try:
            needed = settle(scenario, receivers, itertools.islice(slots, longest))
        except StopIteration:  # an agent that hardly ever reports is not worth more of a low effort
            needed = longest
        if self._task.traffic:
            needed = max(needed, min(queue_settling_slots(self._task.traffic), longest))
        return needed

    def _slowest(self) -> Scenario:
        return max(self._task.contexts or [self._task.scenario], key=settling_slots)
