"""Counting the steps and the CPU time of a learner on the score card, in all of its processes.

While a count is under way, every env adds its steps to it, whoever made the env. Each process keeps
a counter in a small memory-mapped file of one folder. So a step costs one addition, no lock is
needed, and a count outlives the process that made it.
"""

import mmap
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

_VARIABLE = "FB_GYM_COUNT_FOLDER"  # tells the processes that a learner starts
_SUFFIX = ".count"
_STEPS, _SCORED_STEPS, _CPU_SECONDS, _EXCUSED_STEPS = range(4)  # the places in a counter's file
_FILE_BYTES = 4 * 8

_INHERITED = os.environ[_VARIABLE] if os.path.isdir(os.environ.get(_VARIABLE, "")) else None

folder = _INHERITED
"""That of the count under way, if there is one."""


class Count(NamedTuple):
    """Totals over all processes.

    Attributes:
        steps: the learner's. They include what it scored for itself, but not the card's scoring.
        scored_steps: those of them that it took to score an agent.
        cpu_seconds: of this process, and of each other one that stepped an env.
    """

    steps: int
    scored_steps: int
    cpu_seconds: float


class _Counter:
    """One process's part of the count in ``place``."""

    def __init__(self, place: str, in_worker: bool) -> None:
        if not os.path.isdir(place):
            raise RuntimeError(
                "this env's steps cannot be counted: a task's envs must live on the learner's "
                "machine, and only while the learner runs. Elsewhere, use gym.make(task.env_id), "
                "and declare the steps with report(agent, steps=n)"
            )
        self.in_worker = in_worker
        descriptor, _ = tempfile.mkstemp(_SUFFIX, dir=place)
        with open(descriptor, "r+b") as file:
            file.truncate(_FILE_BYTES)
            self.numbers = memoryview(mmap.mmap(descriptor, _FILE_BYTES)).cast("d")


_COUNTERS: dict[tuple[str, int], _Counter] = {}
"""By folder and process id, so that a forked process starts a counter of its own."""


def add(steps: int, scored: bool = False, place: str | None = None) -> None:
    """Add to the count under way, if any.

    A process that may have outlived its count, or never had one, goes by an env's own ``place``.
    """
    if place := place if place and folder == _INHERITED else folder:
        key = place, os.getpid()
        if key not in _COUNTERS:
            _COUNTERS[key] = _Counter(place, in_worker=True)
        counter = _COUNTERS[key]
        counter.numbers[_SCORED_STEPS if scored else _STEPS] += steps
        if counter.in_worker:
            counter.numbers[_CPU_SECONDS] = time.process_time()


def _sums(place: str) -> np.ndarray:
    parts = [np.fromfile(path) for path in Path(place).glob(f"*{_SUFFIX}")]
    return sum((part for part in parts if part.nbytes == _FILE_BYTES), np.zeros(4))


def total(place: str) -> Count:
    """The count in ``place`` so far."""
    sums = _sums(place)
    scored = int(max(sums[_SCORED_STEPS] - sums[_EXCUSED_STEPS], 0))
    seconds = float(sums[_CPU_SECONDS]) + time.process_time()
    return Count(int(sums[_STEPS]) + scored, scored, seconds)


@contextmanager
def counted(place: str) -> Iterator[None]:
    """Count the block's steps in the folder ``place``."""
    global folder
    key, outer = (place, os.getpid()), folder
    _COUNTERS[key] = _Counter(place, in_worker=False)
    os.environ[_VARIABLE] = folder = place
    try:
        yield
    finally:
        del _COUNTERS[key]
        os.environ[_VARIABLE], folder = outer or "", outer


@contextmanager
def scoring_excused(place: str) -> Iterator[None]:
    """Leave the steps that are scored within the block out of the learner's."""
    numbers, before = _COUNTERS[place, os.getpid()].numbers, total(place).scored_steps
    numbers[_EXCUSED_STEPS] = np.inf  # in case the process is killed meanwhile
    try:
        yield
    finally:
        numbers[_EXCUSED_STEPS] = _sums(place)[_SCORED_STEPS] - before
