"""Talking to the user, on a terminal or in a notebook.

Results go to standard output, and all else to standard error. A message that names a setting
spells it with ``option``: as a flag while a command runs, and as an argument otherwise.
"""

import atexit
import errno
import html
import os
import re
import shlex
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from importlib import import_module
from pathlib import Path
from typing import Any

ShowProgress = Callable[[int, str | None], None]
"""``show(done, status)``. A status of ``None`` keeps the last one."""

_OUTPUT, _ERRORS = 1, 2  # the descriptors of the standard streams
_REFRESHES_PER_SECOND = 4  # of a progress bar: it looks alive, and costs next to nothing
_commands: list[None] = []  # one item for each command that is running
_reserved: list[Any] = []  # the true standard output, while it is kept for ``emit``


def printable(text: str) -> str:
    """``text`` with control characters spelt out, so that they cannot steer a terminal."""
    return "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in text)


def _is_harmless(char: str) -> bool:
    return char.isprintable() or unicodedata.category(char) == "Zs"  # spaces of other scripts


def command_line(*words: str | Path) -> str:
    """A command that can be pasted into a shell, where no path is taken for a flag."""
    texts = [
        os.path.join(".", word) if isinstance(word, Path) and str(word)[0] == "-" else str(word)
        for word in words
    ]
    return " ".join(map(_windows_word if os.name == "nt" else _posix_word, texts))


def _posix_word(word: str) -> str:
    if printable(word) == word:
        return shlex.quote(word)
    # A control character is never printed as it is. Within $'…' the shell makes it from its bytes.
    spelt = (
        char
        if _is_harmless(char) and char not in "\\'"
        else "".join(f"\\{byte:03o}" for byte in os.fsencode(char))
        for char in word
    )
    return f"$'{''.join(spelt)}'"


def _windows_word(word: str) -> str:
    """Quoted wherever cmd or PowerShell would read a character of it as their own."""
    if re.fullmatch(r"[\w\\/:.=+-]+", word):
        return word
    # A program takes backslashes before a quotation mark in pairs.
    doubled = re.sub(r'(\\+)(?="|$)', r"\1\1", word)
    return '"' + doubled.replace('"', '\\"') + '"'


def option(name: str, value: object = None) -> str:
    """A setting as the user would write it: a flag in a command, and an argument in Python.

    Args:
        name: the argument's name, with underscores.
        value: what to set it to, if the message says so. ``True`` is a flag without a value.

    >>> option("bit_price"), option("overwrite", True), option("axes", "time,antenna")
    ('bit_price', 'overwrite=True', "axes='time,antenna'")
    >>> with command_running():
    ...     spelt = option("bit_price"), option("overwrite", True), option("bits", (0, 8))
    >>> spelt
    ('--bit-price', '--overwrite', '--bits 0 8')
    """
    if not is_command():
        return name if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    values = value if isinstance(value, list | tuple | range) else [value]
    return command_line(flag, *map(str, values))


def is_command() -> bool:
    """Whether the user called ``fb-gym``, and not a function from Python."""
    return bool(_commands)


@contextmanager
def command_running() -> Iterator[None]:
    """While a command runs, messages name flags, and a closed pipe does not stop the work."""
    _commands.append(None)
    try:
        with closed_pipes_ignored():
            yield
    finally:
        _commands.pop()


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel's own process, and not one forked from it."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if not hasattr(shell, "kernel"):
        return False
    import multiprocessing

    return multiprocessing.parent_process() is None


def say(*lines: str) -> None:
    """Print results."""
    print("\n".join(map(printable, lines)), flush=True)


def emit(text: str) -> None:
    """Write ``text`` as it is to standard output, even where that is reserved."""
    print(text, end="", file=_reserved[-1] if _reserved else sys.stdout, flush=True)


def note(message: str) -> None:
    """Print what is not a result: a remark, a warning or an error."""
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


def how_to_install(extra: str) -> str:
    """The advice for a missing ``extra``. The first command adds it to any installed fb-gym."""
    return f'run pip install "fb-gym[{extra}]", or in a clone pip install -e ".[{extra}]"'


def is_output_reserved() -> bool:
    """Whether standard output is being kept for ``emit``."""
    return bool(_reserved)


def _divert_output() -> None:
    _Forgiving(sys.stdout).flush()
    os.dup2(_ERRORS, _OUTPUT)


def progress_bar(
    title: str, total: int | None, shown: bool
) -> AbstractContextManager[ShowProgress]:
    """A context that yields ``show(done, status)``, and draws a bar if it is ``shown``.

    Without a ``total``, the bar only shows that work goes on, and is gone afterwards.
    """
    if not shown:
        return nullcontext(lambda done, status: None)
    return (_notebook_bar if in_notebook() else _terminal_bar)(title, total)


def working(title: str, shown: bool = True) -> AbstractContextManager[ShowProgress]:
    """Shows on a terminal or in a notebook that work of unknown length goes on."""
    return progress_bar(title, None, shown and (in_notebook() or sys.stderr.isatty()))


@contextmanager
def _terminal_bar(title: str, total: int | None) -> Iterator[ShowProgress]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True, force_jupyter=False),
        refresh_per_second=_REFRESHES_PER_SECOND,
        redirect_stdout=False,
        transient=total is None,
    )
    task = bar.add_task(title, total=total, status="")

    def show(done: int, status: str | None) -> None:
        if status is None:
            bar.update(task, completed=done)
        else:
            bar.update(task, completed=done, status=status)

    with bar:
        yield show


@contextmanager
def _notebook_bar(title: str, total: int | None) -> Iterator[ShowProgress]:
    """One output of the cell, updated in place. Unlike rich's bar, it needs no widgets."""
    display = import_module("IPython.display").display
    started = drawn = time.monotonic()
    latest_done, latest_status = 0, ""

    def frame() -> dict[str, str]:
        share = f"{latest_done / total:.0%} " if total else ""
        minutes, seconds = divmod(int(time.monotonic() - started), 60)
        words = f"{share}{minutes}:{seconds:02} {latest_status}"
        filled = f' value="{latest_done}" max="{total}"' if total else ""
        return {
            "text/plain": f"{title} {words}",
            "text/html": f"{html.escape(title)} <progress{filled}></progress> {html.escape(words)}",
        }

    def show(done: int, status: str | None) -> None:
        nonlocal drawn, latest_done, latest_status
        new_stage = total is None and status not in (None, latest_status)
        latest_done, latest_status = done, latest_status if status is None else status
        if new_stage or time.monotonic() - drawn > 1 / _REFRESHES_PER_SECOND:
            drawn = time.monotonic()
            output.update(frame(), raw=True)

    output = display(frame(), raw=True, display_id=True)
    try:
        yield show
    finally:
        output.update(frame() if total else {"text/plain": "", "text/html": ""}, raw=True)
