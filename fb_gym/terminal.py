"""Writing to the terminal. Results go to standard output, and all else to standard error."""

import atexit
import errno
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_OUTPUT, _ERRORS = 1, 2
_reserved: list[Any] = []  # the true standard output, while it is kept for ``emit``


def printable(text: str) -> str:
    """``text`` with control characters spelt out, so that they cannot steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def command_line(*words: str | Path) -> str:
    """A command that can be pasted into a shell, where no path is taken for a flag."""
    texts = [
        os.path.join(".", word) if isinstance(word, Path) and str(word)[0] == "-" else str(word)
        for word in words
    ]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def emit(text: str) -> None:
    """Write ``text`` as it is to standard output, even where that is reserved."""
    print(text, end="", file=_reserved[-1] if _reserved else sys.stdout, flush=True)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


class _Forgiving:
    """A text stream that drops what is written once its reader has left."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try("write", text)
        return len(text)

    def flush(self) -> None:
        self._try("flush")

    def _try(self, method: str, *arguments: str) -> None:
        try:
            if self._stream is not None:
                getattr(self._stream, method)(*arguments)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is Windows's
                raise
            # What is still buffered would fail again when Python exits.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def closed_pipes_ignored() -> Iterator[None]:
    """Let the work go on in silence when a reader such as ``head`` leaves."""
    output: Any = _Forgiving(sys.stdout)
    errors: Any = _Forgiving(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()


@contextmanager
def output_reserved() -> Iterator[None]:
    """Keep standard output for ``emit``.

    All else goes to standard error, whether Python, compiled code or a child process prints it.
    """
    with ExitStack() as stack:
        output: Any = sys.stdout
        output.flush()
        with suppress(OSError, AttributeError):  # a stream may be closed, or not be a file
            kept = stack.enter_context(open(os.dup(_OUTPUT), "w", encoding="utf-8"))
            stack.callback(os.dup2, kept.fileno(), _OUTPUT)
            stack.callback(output.flush)
            os.dup2(_ERRORS, _OUTPUT)
            if output.fileno() == _OUTPUT:
                output = _Forgiving(kept)
                # C's buffers are emptied at exit, and users' exit handlers print then.
                stack.callback(atexit.register, _divert_output)
        _reserved.append(output)
        stack.callback(_reserved.pop)
        with redirect_stdout(sys.stderr):
            yield


def is_output_reserved() -> bool:
    return bool(_reserved)


def _divert_output() -> None:
    _Forgiving(sys.stdout).flush()
    os.dup2(_ERRORS, _OUTPUT)


@contextmanager
def progress_bar(
    title: str, total: int | None, shown: bool
) -> Iterator[Callable[[int, str | None], None]]:
    """Yield ``show(done, status)``. A status of ``None`` keeps the last one.

    Without a ``total``, the bar only shows that work goes on, and is gone afterwards.
    """
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True),
        refresh_per_second=4,
        redirect_stdout=False,
        transient=total is None,
        disable=not shown,
    )
    task = bar.add_task(title, total=total, status="")

    def show(done: int, status: str | None) -> None:
        if status is None:
            bar.update(task, completed=done)
        else:
            bar.update(task, completed=done, status=status)

    with bar:
        yield show


def working(title: str) -> AbstractContextManager[Callable[[int, str | None], None]]:
    """Shows on a terminal that work of unknown length goes on."""
    return progress_bar(title, None, sys.stderr.isatty())
