"""Writing to the terminal. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def printable(text: str) -> str:
    """``text`` with control characters spelt out, so that they cannot steer a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_bar(
    title: str, total: int, shown: bool
) -> Iterator[Callable[[int, str | None], None]]:
    """Yield ``show(done, status)``. A status of ``None`` keeps the last one."""
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True),
        refresh_per_second=4,
        redirect_stdout=False,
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
