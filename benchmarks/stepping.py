"""The envs against CartPole, and how they scale."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Ratio, Work, peak_bytes, python, timed

from fb_gym.channel import draws
from fb_gym.channel.jit import kernel

SINGLE, MULTI = "FeedbackControl-v0", "FeedbackControlMultiLink-v0"


def actions(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Random pushes for CartPole. For us, feedback of a random size in a tenth of the slots."""
    rng = np.random.default_rng(0)
    if name.startswith("CartPole"):
        return rng.integers(2, size=shape)
    return rng.integers(1, 16, size=shape) * (rng.random(shape) < 0.1)


def single(name: str, steps: int) -> Work:
    env, moves = gym.make(name), actions(name, (steps,)).tolist()
    env.reset(seed=0)

    def run() -> None:
        for move in moves:
            _, _, terminated, truncated, _ = env.step(move)
            if terminated or truncated:
                env.reset()

    return run


def vector(name: str, count: int, steps: int = 1001, **settings: Any) -> Work:
    """The default length takes in one reset of every env."""
    envs = gym.make_vec(name, count, "vector_entry_point", **settings)
    moves = actions(name, (64, *(envs.action_space.shape or ())))
    envs.reset(seed=0)

    def run() -> None:
        for step in range(steps):
            envs.step(moves[step % len(moves)])

    return run


@kernel
def _normals(states: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        state = draws.load(states[n])
        for i in range(out.shape[1]):
            out[n, i, 0], out[n, i, 1], state = draws.normal_pair(state)
        draws.store(state, states[n])


def against_cartpole() -> Iterator[Ratio]:
    one = single("CartPole-v1", 20_000), single(SINGLE, 20_000)
    yield timed("one env: steps per second over CartPole-v1's", *one, least=1.8)
    cartpole, ours = vector("CartPole-v1", 1024), vector(SINGLE, 1024)
    yield timed("1024 envs: steps per second over vector CartPole's", cartpole, ours, least=2)
    differential = vector(SINGLE, 1024, coding="differential")
    yield timed("  with differential coding", cartpole, differential, least=1.1)
    for kind in "Contexts", "Hidden", "Budget", "Queue":
        harder = vector(f"FeedbackControl{kind}-v0", 1024)
        yield timed(f"  the {kind} id", cartpole, harder, least=1.1)

    states, out = draws.keys(np.random.default_rng(0), 1024), np.empty((1024, 4, 2))
    numpy_normals = partial(np.random.default_rng(0).standard_normal, out=out)
    for name, draw in (("our", partial(_normals, states, out)), ("NumPy's", numpy_normals)):
        floor = partial(_repeat, draw, 1001)
        yield timed(f"  the floor: only drawing the normals, with {name} sampler", cartpole, floor)
    matrices = vector(SINGLE, 1024, receive_antennas=2)
    yield timed("1024 envs: time with two receive antennas over one", matrices, ours, most=4)
    clarke = vector(SINGLE, 1024, fading="clarke")
    yield timed("1024 envs: time of Clarke over Gauss-Markov", clarke, ours, most=4)
    predictive = vector(SINGLE, 1024, fading="clarke", coding="predictive")
    yield timed("  time of predictive coding there, over Clarke's", predictive, clarke, most=2.5)


def _repeat(work: Work, count: int) -> None:
    for _ in range(count):
        work()


def _made_and_run(make: Callable[[int], Work], size: int) -> None:
    make(size)()


def scaling() -> Iterator[Ratio]:
    def linked(links: int) -> Work:
        return vector(MULTI, 128, 200, antennas=21, distances=[1] * links)

    def delayed(slots: int) -> Work:
        return vector(SINGLE, 256, 500, delay=slots)

    def banded(subbands: int) -> Work:
        return vector(SINGLE, 128, 200, subbands=subbands)

    makers: list[tuple[str, Callable[[int], Work], int]] = [
        ("envs", partial(vector, SINGLE, steps=200), 1024),
        ("slots", partial(vector, SINGLE, 256), 1001),
        ("links", linked, 2),
        ("delay", delayed, 25),
        ("subbands", banded, 4),
    ]
    for name, make, small in makers:
        label = f"ten times the {name} ({small} to {10 * small})"
        yield timed(f"{label}: time", make(10 * small), make(small), most=11)
        large_bytes, small_bytes = (
            peak_bytes(partial(_made_and_run, make, size)) for size in (10 * small, small)
        )
        yield Ratio("  memory", large_bytes / small_bytes, most=11)

    early, late = map(int, python(_LONG_RUN))
    yield Ratio("one env: resident memory after 10M slots over after 0.1M", late / early, most=1.02)


_LONG_RUN = """
import gymnasium as gym, psutil
env = gym.make("fb_gym:FeedbackControl-v0", fading="clarke", max_episode_steps=-1)
env.reset(seed=0)
for slots in (100_000, 9_900_000):
    for slot in range(slots):
        env.step(0 if slot % 10 else 12)
    print(psutil.Process().memory_info().rss)
"""
