"""Running jobs on local processes or on a Dask cluster. A failure costs only its own job."""

import contextlib
import multiprocessing
import os
import signal
import threading
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from fb_gym.terminal import note

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

Finished = Generator[tuple[Job, Outcome | str], None, None]
"""Jobs as they end, each with its outcome or with the reason that it failed."""

_ATTEMPTS = 2  # a job that outlives neither of two workers is probably what kills them
_CONNECT_SECONDS = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def attempt(run: Callable[[Job], Outcome], job: Job) -> Outcome | str:
    try:
        return run(job)
    # A job may run a user's code, and nothing that it raises may stop the other jobs.
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"


def run_locally(
    run: Callable[[Job], Outcome], jobs: Sequence[Job], workers: int
) -> Finished[Job, Outcome]:
    """Each worker has its own pipe: a standard pool fails every job when one worker dies."""
    waiting = deque((job, 1) for job in jobs)
    processes: dict[Connection, BaseProcess] = {}
    running: dict[Connection, tuple[Job, int]] = {}
    context = multiprocessing.get_context("spawn")
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pipe = next((pipe for pipe in processes if pipe not in running), None)
                if pipe is None:
                    pipe, theirs = context.Pipe()
                    processes[pipe] = context.Process(target=_work, args=(run, theirs))
                    processes[pipe].start()
                    theirs.close()
                running[pipe] = waiting.popleft()
                with contextlib.suppress(OSError):  # a dead worker shows up when its pipe is read
                    pipe.send(running[pipe][0])
            for pipe in [pipe for pipe in wait(list(running)) if isinstance(pipe, Connection)]:
                job, attempts = running.pop(pipe)
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    processes.pop(pipe).join()
                    pipe.close()
                    if attempts < _ATTEMPTS:
                        waiting.appendleft((job, attempts + 1))
                        continue
                    result = f"its worker process died {attempts} times"
                yield job, result
    finally:
        for pipe, process in processes.items():
            process.kill()
            process.join()
            pipe.close()


def _work(run: Callable[[Job], Outcome], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError):
        while True:
            pipe.send(attempt(run, pipe.recv()))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def run_on_dask(
    run: Callable[[Job], Outcome], jobs: Sequence[Job], address: str
) -> Finished[Job, Outcome]:
    """The scheduler itself gives the jobs of a lost worker to another."""
    with _connect(address) as client:
        from distributed import as_completed

        if not client.scheduler_info()["workers"]:
            note(f"waiting for workers; start some with: dask worker {address} --nthreads 1")
        futures = {client.submit(attempt, run, job, pure=False): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                result = future.result()
            # Dask reports a killed worker, a cancelled task and a broken link each in its own way.
            except (Exception, CancelledError) as error:
                result = f"{type(error).__name__}: {error}"
            yield futures.pop(future), result
            future.release()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            "--scheduler needs Dask: install fb-gym with the extra 'cluster'"
        ) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
