"""Running jobs on local processes or on a Dask cluster. A failure costs only its own job."""

import contextlib
import io
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import traceback
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache, partial
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any, Self, TypeVar

import cloudpickle  # type: ignore[import-untyped]
import numpy as np
import pebble.concurrent

from fb_gym import terminal
from fb_gym.user_code.files import is_library

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_CACHED = type(lru_cache(abs))
_ATTEMPTS = 2  # a job that outlives neither of two workers is probably what kills them
_CONNECT_SECONDS = 10
# The fork server's socket lies 32 bytes beneath the temporary folder, and its path may have 107.
_LONGEST_TEMPORARY_FOLDER = 75
# Jobs run side by side, and in each one JAX would take every core and most of a GPU's memory.
_JAX_DEFAULTS = {"PJRT_NPROC": "1", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


class Failure(str):
    """The reason that a job failed, with the ``traceback`` behind it.

    An error can take the job's ``partial_result`` along, in an attribute of that name.
    """

    traceback: str
    partial_result: Any

    @classmethod
    def of(cls, error: BaseException, reason: str | None = None) -> Self:
        failure = cls(reason or f"{type(error).__name__}: {error}")
        failure.traceback = "".join(traceback.format_exception(error)) + (reason or "")
        failure.partial_result = getattr(error, "partial_result", None)
        return failure


Finished = Generator[tuple[Job, Outcome | Failure], None, None]
"""Jobs as they end, each with its outcome or with the reason that it failed."""


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def travels_whole(thing: Any) -> bool:
    """Whether a module, class or function is sent to workers, because they cannot import it."""
    if not isinstance(thing, ModuleType):
        module = sys.modules.get(thing.__module__)
        if module is None or travels_whole(module):
            return True
        file = getattr(module, "__file__", None)
        found: Any = module
        for name in thing.__qualname__.split("."):
            found = getattr(found, name, None)
        return found is not thing and file is not None
    file = vars(thing).get("__file__")
    if thing.__name__ == "__main__" or file is None or is_library(file):
        return thing.__name__ == "__main__"
    package = thing.__name__.partition(".")[0]
    spec, loaded = PathFinder.find_spec(package), sys.modules.get(package)
    return spec is None or spec.origin != getattr(loaded, "__file__", None)


def pack(value: Any) -> bytes:
    """A pickle of ``value`` that holds whatever a worker could not import.

    That is what a notebook or a script defines, and any module of the user's off ``sys.path``.
    """
    modules = [each for each in list(sys.modules.values()) if type(each) is ModuleType]
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for module in filter(travels_whole, modules):
            if sys.modules.get(module.__name__) is module and module.__name__ not in registered:
                registered.add(module.__name__)
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        packed = io.BytesIO()
        _Pickler(packed).dump(value)
        return packed.getvalue()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle's, which would send a function under ``functools.cache`` by its name alone."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED and travels_whole(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def attempt(run: Callable[[Job], Outcome], job: Job) -> Outcome | Failure:
    """The outcome of ``run(job)``, or the reason that it failed."""
    try:
        return run(job)
    # A job may run a user's code, and nothing that it raises may stop the other jobs.
    except BaseException as error:
        return Failure.of(error)


def _run_packed(packed: bytes) -> Any:
    run, job = pickle.loads(packed)
    return run(job)


def run_locally(
    run: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    workers: int,
    preload: Sequence[str] = (),
    time_limit: float | None = None,
) -> Finished[Job, Outcome]:
    """Pebble gives each job a process of its own, so no job inherits another's state or death.

    On Linux they are forked from a server that has loaded the simulator and ``preload`` once.

    Args:
        run: does one job. It and the jobs need only be what cloudpickle can send.
        jobs: started in this order.
        workers: how many run at a time.
        preload: the names of slow modules that the jobs import.
        time_limit: the seconds on the clock after which a job is ended, and has failed.
    """
    short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMPORARY_FOLDER
    forks = sys.platform == "linux" and short
    context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
    if forks:
        context.set_forkserver_preload([__name__, "fb_gym.workers.preload", *preload])
    manners = terminal.is_command(), terminal.is_output_reserved()
    work = partial(_work, _JAX_DEFAULTS | os.environ, *manners, time_limit is not None)
    # A daemon could not start processes of its own, as SubprocVecEnv does.
    limits: dict[str, Any] = {"daemon": False, "context": context, "timeout": time_limit}
    process = pebble.concurrent.process(**limits)(work)

    def start(job: Job) -> Any:
        packed = pack((run, job))
        with _main_hidden():
            return process(packed)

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
                if isinstance(error, TimeoutError):
                    reason = f"TimeoutError: it timed out at the time limit of {time_limit:g} s"
                    yield job, Failure.of(error, reason)
                elif not isinstance(error, pebble.ProcessExpired):
                    yield job, Failure.of(error) if error else future.result()
                elif attempts < _ATTEMPTS:
                    waiting.appendleft((job, attempts + 1))
                else:
                    reason = f"its worker process died {attempts} times (status {error.exitcode})"
                    yield job, Failure.of(error, reason)
    finally:
        for future, (job, _) in running.items():
            stop(future)
            terminal.note(f"stopped while it ran: {job}")


def stop(future: Future[Any]) -> None:
    """End the process behind one of Pebble's futures, if it still runs."""
    # Pebble ends a process whose future says this. After a true cancel(), its thread would die of
    # storing a result that had come just then.
    future.cancelled = lambda: True  # type: ignore[method-assign]


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep a new process from running the user's script again, which would start another sweep."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _work(
    environment: dict[str, str], command: bool, reserved: bool, limited: bool, packed: bytes
) -> Any:
    """One job in a local worker, which talks to the user as its parent does."""
    if limited and os.name == "posix":
        os.setpgid(0, 0)  # so that whatever a stuck job has started ends with it
        signal.signal(signal.SIGTERM, _exit)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # A fork starts with its server's environment, streams and global generators.
    os.environ.update(environment)
    np.random.seed()  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.seed()
    output = terminal.output_reserved() if reserved else contextlib.nullcontext()
    with terminal.command_running() if command else contextlib.nullcontext(), output:
        return attempt(_run_packed, packed)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    for child in multiprocessing.active_children():
        child.kill()
    _exit()


def _exit(*_: Any) -> None:
    """End this process, and its group if it leads one."""
    if os.name == "posix" and os.getpgid(0) == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def run_on_dask(
    run: Callable[[Job], Outcome],
    jobs: Sequence[Job],
    address: str,
    time_limit: float | None = None,
) -> Finished[Job, Outcome]:
    """The scheduler itself gives the jobs of a lost worker to another."""
    with _connect(address) as client:
        from distributed import as_completed

        if not client.scheduler_info()["workers"]:
            command = terminal.command_line("dask", "worker", address, "--nthreads", "1")
            terminal.note(f"waiting for workers; start some with: {command}")
        submit = partial(client.submit, _work_on_dask, time_limit=time_limit, pure=False)
        futures = {submit(pack((run, job))): job for job in jobs}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                result = future.result()
            # Dask reports a killed worker, a cancelled task and a broken link each in its own way.
            except (Exception, CancelledError) as error:
                result = Failure.of(error)
            yield futures.pop(future), result
            future.release()


def _work_on_dask(packed: bytes, time_limit: float | None) -> Any:
    """One job in a Dask worker. Only a process of its own can be ended at a time limit."""
    # Dask's workers are daemons, which could not start processes, as SubprocVecEnv does.
    multiprocessing.current_process().daemon = False
    if time_limit is None:
        return attempt(_run_packed, packed)
    ((_, outcome),) = run_locally(_run_packed, [packed], workers=1, time_limit=time_limit)
    return outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            f"{terminal.option('scheduler')} needs Dask; {terminal.how_to_install('cluster')}"
        ) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
