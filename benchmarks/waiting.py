"""What users wait for, against the bare stepping of links."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import Ratio, peak_bytes, side_by_side

from fb_gym import Scenario, evaluate
from fb_gym.channel import draws
from fb_gym.simulation.links import Links


def rule(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
    return np.where(g * delta > 0.06, 28, 0)


def started(scenario: Scenario, count: int) -> Links:
    links = Links(scenario, count)
    links.seed(draws.keys(np.random.default_rng(0), count))
    links.reset()
    return links


def bare(slots: int) -> Callable[[], None]:
    """1024 default links, which report as often as ``rule`` does."""
    links = started(Scenario(), 1024)
    links.bits[::12] = 28

    def run() -> None:
        for _ in range(slots):
            links.step()

    return run


def recording(slots: int, streams: int) -> np.ndarray:
    links, h = started(Scenario(antennas=3), streams), np.empty((slots, streams, 3), np.complex64)
    for row in h:
        row[...] = links.h[:, 0]
        links.step()
    return h


def evaluating() -> Iterator[Ratio]:
    sizes = evaluate(rule, Scenario())
    ratio, times = side_by_side(
        partial(evaluate, rule, Scenario()), bare(sizes.slots + sizes.burn_in)
    )
    yield Ratio("evaluate: time over the bare stepping of its slots", ratio, most=4, detail=times)

    def scored(h: np.ndarray) -> None:
        evaluate(rule, Scenario(trace=h))

    small = partial(scored, recording(6000, 90))
    for name, shape in ("slots", (60_000, 90)), ("streams", (6000, 900)):
        large = partial(scored, recording(*shape))
        ratio, times = side_by_side(large, small, 3)
        yield Ratio(
            f"loading and scoring a trace: ten times the {name}", ratio, most=11, detail=times
        )
        yield Ratio("  memory", peak_bytes(large) / peak_bytes(small), most=11)


def comparing() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:

        def compare(*flags: str) -> None:
            command = [sys.executable, "-m", "fb_gym", "compare", "--overwrite", *flags]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)

        # The bounds stand for 2.5 times the speed of version 0.1.0, and for the same speed.
        ratio, times = side_by_side(compare, bare(50_000), 3)
        yield Ratio("fb-gym compare: time over 50,000 bare steps", ratio, most=2.6, detail=times)
        np.save(Path(folder, "long.npy"), recording(60_000, 90))
        long = partial(compare, "--trace", "long.npy", "--steps", "0")
        ratio, times = side_by_side(long, bare(50_000), 1)
        yield Ratio("  on a trace of 60,000 x 90 x 3", ratio, most=24, detail=times)
