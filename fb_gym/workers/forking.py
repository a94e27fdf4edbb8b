"""Sharing a few seconds of work with a second core, where a fork makes that nearly free."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from pebble import concurrent

from fb_gym.scenario import Scenario, user_sources
from fb_gym.terminal import is_command
from fb_gym.workers.executors import cores, stop

Work = Callable[[], Any]

_MOST_TICKETS = 256  # a ticket is one byte. Any works beyond them are done in this process


def on_two_cores(
    *, here: Sequence[Work], anywhere: Sequence[Work], scenario: Scenario
) -> list[Any]:
    """Do some works, with a forked process that takes the next of ``anywhere`` whenever it is free.

    Nothing is forked from a caller's own Python process, which may have threads and devices that
    do not survive that, nor once a policy has loaded JAX, nor if ``scenario`` has a user's model.
    Whatever the fork fails to do, for any reason, is done here, so errors are raised here too.

    Args:
        here: works for this process, such as those that run a user's policy.
        anywhere: works without any effect but a result that can be pickled. Put long ones first.
        scenario: what they simulate.

    Returns:
        The results of ``here`` and then of ``anywhere``, in order.
    """
    forks = sys.platform == "linux" and cores() > 1 and is_command() and not user_sources(scenario)
    forks = forks and "jax" not in sys.modules
    if not (forks and anywhere and len(here) + len(anywhere) > 1):
        return [work() for work in (*here, *anywhere)]
    # Both processes read from one pipe, so each work's number reaches exactly one of them.
    tickets, writer = os.pipe()
    os.write(writer, bytes(range(min(len(anywhere), _MOST_TICKETS))))
    os.close(writer)

    def take_works() -> dict[int, Any]:
        done = {}
        while ticket := os.read(tickets, 1):
            done[ticket[0]] = anywhere[ticket[0]]()
        return done

    future = _forked(take_works)
    try:
        own = [work() for work in here]
        shared = take_works()
        if future and not future.exception():
            shared |= future.result()
    finally:
        os.close(tickets)
        if future:
            stop(future)
    return own + [shared[n] if n in shared else work() for n, work in enumerate(anywhere)]


def _forked(work: Work) -> Any:
    """The future of ``work`` in a forked process, or ``None`` if there can be none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # BLAS's idle threads count for it
            context = multiprocessing.get_context("fork")
            # A daemon could not share one of its works in turn.
            start = concurrent.process(daemon=False, context=context)  # type: ignore[call-overload]
            return start(work)()
    except (OSError, AssertionError):  # no memory, or this is itself a pool's worker
        return None
