"""Running jobs on local processes or on a Dask cluster. A failure costs only its own job."""

import contextlib
import multiprocessing
import os
import sys
import threading
import traceback
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pebble.concurrent

from fb_gym import terminal

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_ATTEMPTS = 2  # a job that outlives neither of two workers is probably what kills them
_CONNECT_SECONDS = 10


class Failure(str):
    """The reason that a job failed, with the ``traceback`` behind it."""

    traceback: str

    @classmethod
    def of(cls, error: BaseException, reason: str | None = None) -> Self:
        failure = cls(reason or f"{type(error).__name__}: {error}")
        failure.traceback = "".join(traceback.format_exception(error))
        return failure


Finished = Generator[tuple[Job, Outcome | Failure], None, None]
"""Jobs as they end, each with its outcome or with the reason that it failed."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def attempt(run: Callable[[Job], Outcome], job: Job) -> Outcome | Failure:
    try:
        return run(job)
    # A job may run a user's code, and nothing that it raises may stop the other jobs.
    except BaseException as error:
        return Failure.of(error)


def run_locally(
    run: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int, preload: Sequence[str] = ()
) -> Finished[Job, Outcome]:
    """Pebble gives each job a process of its own, so no job inherits another's state or death.

    On Linux they are forked from a server that has imported the modules in ``preload`` once.
    """
    context: Any = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
    if context.get_start_method() == "forkserver":
        context.set_forkserver_preload([__name__, *preload])
    work = partial(_work, run, dict(os.environ), terminal.is_output_reserved())
    # A daemon could not start processes of its own, as SubprocVecEnv does.
    start = pebble.concurrent.process(daemon=False, context=context)(work)  # type: ignore[call-overload]
    waiting = deque((job, 1) for job in jobs)
    running: dict[Future[Any], tuple[Job, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                running[start(waiting[0][0])] = waiting[0]
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, attempts = running.pop(future)
                error = future.exception()
                if not isinstance(error, pebble.ProcessExpired):
                    yield job, Failure.of(error) if error else future.result()
                elif attempts < _ATTEMPTS:
                    waiting.appendleft((job, attempts + 1))
                else:
                    reason = f"its worker process died {attempts} times (status {error.exitcode})"
                    yield job, Failure.of(error, reason)
    finally:
        for future in running:
            future.cancel()


def _work(
    run: Callable[[Job], Outcome], environment: dict[str, str], reserved: bool, job: Job
) -> Outcome | Failure:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # A fork starts with its server's environment, streams and global generators.
    os.environ.update(environment)
    np.random.seed()  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.seed()
    output = terminal.output_reserved() if reserved else contextlib.nullcontext()
    with terminal.closed_pipes_ignored(), output:
        return attempt(run, job)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    for child in multiprocessing.active_children():
        child.kill()
    os._exit(1)


def run_on_dask(
    run: Callable[[Job], Outcome], jobs: Sequence[Job], address: str
) -> Finished[Job, Outcome]:
    """The scheduler itself gives the jobs of a lost worker to another."""
    with _connect(address) as client:
        from distributed import as_completed

        if not client.scheduler_info()["workers"]:
            command = terminal.command_line("dask", "worker", address, "--nthreads", "1")
            terminal.note(f"waiting for workers; start some with: {command}")
        futures = {client.submit(attempt, run, job, pure=False): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                result = future.result()
            # Dask reports a killed worker, a cancelled task and a broken link each in its own way.
            except (Exception, CancelledError) as error:
                result = Failure.of(error)
            yield futures.pop(future), result
            future.release()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            '--scheduler needs Dask; in fb-gym\'s folder, run: pip install ".[cluster]"'
        ) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
