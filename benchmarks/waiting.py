"""What users wait for, against the bare stepping of links."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import Ratio, Work, peak_bytes, timed
from stepping import SINGLE, vector

from fb_gym import Scenario, diagnose, evaluate, evaluate_agent, offline
from fb_gym.channel import draws
from fb_gym.simulation.caching import forget
from fb_gym.simulation.links import Links


def rule(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
    return np.where(g * delta > 0.06, 28, 0)


def started(scenario: Scenario, count: int) -> Links:
    links = Links(scenario, count)
    links.seed(draws.keys(np.random.default_rng(0), count))
    links.reset()
    return links


def bare(slots: int) -> Work:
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


def multipath(slots: int, drops: int, subbands: int, ports: int, rays: int = 12) -> np.ndarray:
    """A few rays, each with a Doppler, a delay and an angle: (slots, drops · subbands, ports)."""
    rng = np.random.default_rng(0)

    def turning(count: int, fastest: float) -> np.ndarray:
        cycles = rng.uniform(-fastest, fastest, (drops, rays, 1)) * np.arange(count)
        return np.exp(2j * np.pi * cycles)

    gains = rng.normal(size=(drops, rays, 2)) @ [1, 1j] * 0.7 ** np.arange(rays)
    over = turning(slots, 0.01), turning(subbands, 0.1), turning(ports, 0.5)
    h = np.einsum("dr,drt,drs,drp->tdsp", gains, *over, optimize=True)
    return h.reshape(slots, -1, ports)


def evaluating() -> Iterator[Ratio]:
    sizes = evaluate(rule, Scenario())
    scoring, stepping = partial(evaluate, rule, Scenario()), bare(sizes.slots + sizes.burn_in)
    yield timed("evaluate: time over the bare stepping of its slots", scoring, stepping, most=4)

    def scored(h: np.ndarray) -> None:
        evaluate(rule, Scenario(trace=h))

    small = partial(scored, recording(6000, 90))
    for name, shape in ("slots", (60_000, 90)), ("streams", (6000, 900)):
        large = partial(scored, recording(*shape))
        yield timed(f"loading and scoring a trace: ten times the {name}", large, small, most=11)
        yield Ratio("  memory", peak_bytes(large) / peak_bytes(small), most=11)


def diagnosing() -> Iterator[Ratio]:
    def afresh(work: Callable[..., object], *arguments: object) -> None:
        forget()
        work(rule, SINGLE, *arguments)

    for discount in None, 0.95:
        name = f"diagnose with a discount of {discount}: time over evaluate_agent"
        yield timed(
            name, partial(afresh, diagnose, discount), partial(afresh, evaluate_agent), most=2
        )
    stepping = vector(SINGLE, 5000, 200)
    for name, policy in ("an exploring rule", offline.exploring(rule, 0.1)), ("medium", "medium"):
        logging = partial(offline.collect, policy, Scenario(), 5000, 200)
        yield timed(f"a million steps of {name}: logged over stepped", logging, stepping, most=10)


def comparing() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:

        def run(name: str, flags: str = "") -> None:
            command = [sys.executable, "-m", "fb_gym", name, "--overwrite", *flags.split()]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)

        compare, throughput = partial(run, "compare"), partial(run, "throughput")
        yield timed("fb-gym throughput: time over a bare compare", throughput, compare, most=10)
        steps = bare(50_000)
        yield timed("fb-gym compare: time over 50,000 bare steps", compare, steps, most=3.3)
        np.save(Path(folder, "long.npy"), recording(60_000, 90))
        long = partial(compare, "--trace long.npy --steps 0")
        yield timed("  on a trace of 60,000 x 90 x 3", long, steps, most=20)
        np.save(Path(folder, "nr.npy"), multipath(slots=800, drops=4, subbands=13, ports=8))
        nr = "--trace nr.npy --steps 0 --subbands 13 --quantizer enhanced-type-ii(n1=4)"
        yield timed(
            "  with Enhanced Type II, over the bare command", partial(compare, nr), compare, most=4
        )
