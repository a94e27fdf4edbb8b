"""Sharing a few seconds of work with a second core, where a fork makes that nearly free."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from pebble import concurrent

from fb_gym.scenario import QUANTIZERS, Scenario
from fb_gym.studies.executors import cores

T = TypeVar("T")


def runs_only_ours(scenario: Scenario) -> bool:
    return scenario.quantizer in QUANTIZERS


def beside(theirs: Sequence[Callable[[], T]], ours: Sequence[Callable[[], T]]) -> list[T]:
    """The results of ``theirs`` and then of ``ours``. A forked process may compute the former.

    So ``theirs`` must not run a user's code, which may not survive a fork, and must have no effect
    but results that can be pickled. If the fork fails in any way, they are computed here.
    """

    def run(works: Sequence[Callable[[], T]]) -> list[T]:
        return [work() for work in works]

    if sys.platform != "linux" or cores() < 2 or not theirs or not ours:
        return run([*theirs, *ours])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # BLAS's idle threads count for it
            future = concurrent.process(run, context=multiprocessing.get_context("fork"))(theirs)
    except (OSError, AssertionError):  # no memory, or this is itself a pool's worker
        return run([*theirs, *ours])
    try:
        own = run(ours)
        return [*(run(theirs) if future.exception() else future.result()), *own]
    finally:
        future.cancel()
