"""Sharing a few seconds of work with a second core, where a fork makes that nearly free."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from pebble import concurrent

from fb_gym.scenario import QUANTIZERS, Scenario
from fb_gym.studies.executors import cores

Work = Callable[[], Any]


def beside(theirs: Sequence[Work], ours: Sequence[Work], scenario: Scenario) -> list[Any]:
    """The results of ``theirs`` and then of ``ours``. A forked process may compute the former.

    They must have no effect but results that can be pickled, and must not run a user's policy,
    which may not survive a fork. If ``scenario`` has a user's quantizer, or the fork fails in any
    way, they are computed here.
    """

    def run(works: Sequence[Work]) -> list[Any]:
        return [work() for work in works]

    forks = sys.platform == "linux" and cores() > 1 and scenario.quantizer in QUANTIZERS
    if not (forks and theirs and ours):
        return run([*theirs, *ours])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # BLAS's idle threads count for it
            context = multiprocessing.get_context("fork")
            future = concurrent.process(context=context)(run)(theirs)  # type: ignore[call-overload]
    except (OSError, AssertionError):  # no memory, or this is itself a pool's worker
        return run([*theirs, *ours])
    try:
        own = run(ours)
        return [*(run(theirs) if future.exception() else future.result()), *own]
    finally:
        future.cancel()
