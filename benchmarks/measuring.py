"""Timing two things side by side, and printing how they compare."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass

ROUNDS = 9


@dataclass(frozen=True)
class Ratio:
    """``value`` should be at least ``least`` and at most ``most``, where they are given."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.least is None or self.value >= self.least) and (
            self.most is None or self.value <= self.most
        )

    def __str__(self) -> str:
        bounds = ((">=", self.least), ("<=", self.most))
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = "" if not target else "ok" if self.met else "MISSED"
        return f"{self.name:<62}{self.value:8.2f}  {target:<8}{verdict:<7}{self.detail}"


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(
    first: Callable[[], object], second: Callable[[], object], rounds: int = ROUNDS
) -> tuple[float, str]:
    """The median of time(first) / time(second), and the two times.

    They take turns, so that a busy moment of the machine hits both alike.
    """
    first(), second()
    pairs = [(seconds(first), seconds(second)) for _ in range(rounds)]
    times = (statistics.median(column) for column in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    return ratio, " / ".join(f"{1000 * value:.0f} ms" for value in times)


def python(code: str) -> list[str]:
    """The words that ``code`` prints in a new interpreter."""
    command = [sys.executable, "-c", code]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that Python and NumPy held for ``work`` at one time."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
