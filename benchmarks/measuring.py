"""Timing two things side by side, and printing how they compare."""

import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.stats import binomtest

Work = Callable[[], object]

LEAST_TURNS, MOST_TURNS = 3, 41
PATIENCE = 60.0
"""Seconds after which a ratio gets no more turns."""
DOUBT = 0.05
"""Turns go on while their split around a bound could arise by chance more often than this."""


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


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def timed(
    name: str, first: Work, second: Work, least: float | None = None, most: float | None = None
) -> Ratio:
    """The median of time(first) / time(second).

    They take turns, so that a busy moment of the machine hits both alike. A noisy ratio gets more
    turns, until a sign test shows on which side of its bound the median lies.
    """
    first(), second()
    target = Ratio(name, 0.0, least, most)
    pairs: list[tuple[float, float]] = []
    while len(pairs) < LEAST_TURNS or not _settled(target, pairs):
        pairs.append((seconds(first), seconds(second)))
    times = " / ".join(
        f"{1000 * statistics.median(each):.0f} ms" for each in zip(*pairs, strict=True)
    )
    value = statistics.median(a / b for a, b in pairs)
    return replace(target, value=value, detail=f"{times}, {len(pairs)} turns")


def _settled(target: Ratio, pairs: list[tuple[float, float]]) -> bool:
    """Whether the times so far decide the target, or have taken too long."""
    met = sum(replace(target, value=a / b).met for a, b in pairs)
    rarer = min(met, len(pairs) - met)
    clear = binomtest(rarer, len(pairs), alternative="less").pvalue < DOUBT
    return clear or len(pairs) >= MOST_TURNS or sum(map(sum, pairs)) > PATIENCE


def python(code: str) -> list[str]:
    """The words that ``code`` prints in a new interpreter."""
    command = [sys.executable, "-c", code]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def peak_bytes(work: Work) -> int:
    """The most memory that Python and NumPy held for ``work`` at one time."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
