"""Counting a learner's steps and CPU time, in whichever processes its envs live.

Each process keeps a counter in a small memory-mapped file of one temporary folder. So a step costs
one addition, no lock is needed, and a worker's count outlives the worker.
"""

import mmap
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

_STEPS, _SCORED_STEPS, _CPU_SECONDS = range(3)  # the places in a counter's file
_FILE_BYTES = 3 * 8


class Count(NamedTuple):
    """Totals over all processes. ``steps`` leaves out the ``scored_steps`` that scoring took."""

    steps: int
    scored_steps: int
    cpu_seconds: float


class Counter:
    """One process's part of the count. All the parts are in ``folder``."""

    def __init__(self, folder: str, in_worker: bool) -> None:
        self.folder, self._in_worker = folder, in_worker
        if not os.path.isdir(folder):
            raise RuntimeError(
                "this env's steps cannot be counted: a task's envs must live on the learner's "
                "machine, and only while the learner runs"
            )
        descriptor, _ = tempfile.mkstemp(dir=folder)
        with open(descriptor, "r+b") as file:
            file.truncate(_FILE_BYTES)
            self._numbers = memoryview(mmap.mmap(descriptor, _FILE_BYTES)).cast("d")

    def add(self, steps: int, scored: bool) -> None:
        self._numbers[_SCORED_STEPS if scored else _STEPS] += steps
        if self._in_worker:
            self._numbers[_CPU_SECONDS] = time.process_time()

    def total(self) -> Count:
        """The count so far. CPU time is this process's, and that of each one that steps an env."""
        parts = [np.fromfile(path) for path in Path(self.folder).iterdir()]
        sums = np.sum([part for part in parts if part.nbytes == _FILE_BYTES], axis=0)
        seconds = float(sums[_CPU_SECONDS]) + time.process_time()
        return Count(int(sums[_STEPS]), int(sums[_SCORED_STEPS]), seconds)


_COUNTERS: dict[tuple[str, int], Counter] = {}
"""By folder and process id, so that a forked process starts a counter of its own."""


@contextmanager
def counted() -> Iterator[Counter]:
    """Yield the first counter of a new count. Wrappers that are given its ``folder`` add to it."""
    with tempfile.TemporaryDirectory(prefix="fb-gym-", ignore_cleanup_errors=True) as folder:
        key = folder, os.getpid()
        _COUNTERS[key] = Counter(folder, in_worker=False)
        try:
            yield _COUNTERS[key]
        finally:
            del _COUNTERS[key]


def _counter(folder: str) -> Counter:
    key = folder, os.getpid()
    if key not in _COUNTERS:
        _COUNTERS[key] = Counter(folder, in_worker=True)
    return _COUNTERS[key]


class CountSteps(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds each step of one env to the count in ``folder``."""

    def __init__(self, env: gym.Env[Any, Any], folder: str) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, folder=folder)
        gym.Wrapper.__init__(self, env)
        self._folder = folder
        self._base_env: Any = env.unwrapped

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        _counter(self._folder).add(1, self._base_env.is_scored)
        return result


class VectorCountSteps(VectorWrapper):
    """Adds ``num_envs`` for each step of a native vector env, as learners themselves count."""

    def __init__(self, env: VectorEnv, folder: str) -> None:
        super().__init__(env)
        self._folder = folder
        self._base_env: Any = env.unwrapped

    def step(self, actions: Any) -> Any:
        result = self.env.step(actions)
        _counter(self._folder).add(self.num_envs, self._base_env.is_scored)
        return result

    def __getattr__(self, name: str) -> Any:
        """What ``gym.make_vec``'s own result offers, such as ``scenario``."""
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)
