"""The envs against CartPole, and how they scale."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from measuring import Ratio, peak_bytes, python, side_by_side

from fb_gym.channel import draws
from fb_gym.channel.jit import kernel

SINGLE, MULTI = "FeedbackControl-v0", "FeedbackControlMultiLink-v0"


def actions(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Random pushes for CartPole. For us, feedback of a random size in a tenth of the slots."""
    rng = np.random.default_rng(0)
    if name.startswith("CartPole"):
        return rng.integers(2, size=shape)
    return rng.integers(1, 16, size=shape) * (rng.random(shape) < 0.1)


def single(name: str, steps: int) -> Callable[[], None]:
    env, moves = gym.make(name), actions(name, (steps,)).tolist()
    env.reset(seed=0)

    def run() -> None:
        for move in moves:
            _, _, terminated, truncated, _ = env.step(move)
            if terminated or truncated:
                env.reset()

    return run


def vector(name: str, count: int, steps: int = 1001, **settings: Any) -> Callable[[], None]:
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
    ratio, times = side_by_side(single("CartPole-v1", 20_000), single(SINGLE, 20_000))
    yield Ratio("one env: steps per second over CartPole-v1's", ratio, least=1, detail=times)
    cartpole, ours = vector("CartPole-v1", 1024), vector(SINGLE, 1024)
    ratio, times = side_by_side(cartpole, ours)
    yield Ratio("1024 envs: steps per second over vector CartPole's", ratio, least=2, detail=times)
    ratio, times = side_by_side(cartpole, vector(SINGLE, 1024, coding="differential"))
    yield Ratio("  with differential coding", ratio, least=1, detail=times)

    states, out = draws.keys(np.random.default_rng(0), 1024), np.empty((1024, 4, 2))
    numpy_normals = partial(np.random.default_rng(0).standard_normal, out=out)
    for name, draw in (("our", partial(_normals, states, out)), ("NumPy's", numpy_normals)):
        ratio, times = side_by_side(cartpole, partial(_repeat, draw, 1001))
        yield Ratio(
            f"  the floor: only drawing the normals, with {name} sampler", ratio, detail=times
        )
    clarke = vector(SINGLE, 1024, fading="clarke")
    ratio, times = side_by_side(clarke, ours)
    yield Ratio("1024 envs: time of Clarke over Gauss-Markov", ratio, most=4, detail=times)
    ratio, times = side_by_side(vector(SINGLE, 1024, fading="clarke", coding="predictive"), clarke)
    yield Ratio("  time of predictive coding there, over Clarke's", ratio, most=2, detail=times)


def _repeat(work: Callable[[], object], count: int) -> None:
    for _ in range(count):
        work()


def scaling() -> Iterator[Ratio]:
    def linked(links: int) -> Callable[[], None]:
        return vector(MULTI, 128, 200, antennas=21, distances=[1] * links)

    def delayed(slots: int) -> Callable[[], None]:
        return vector(SINGLE, 256, 500, delay=slots)

    for name, large, small in (
        ("envs (1024 to 10240)", vector(SINGLE, 10_240, 200), vector(SINGLE, 1024, 200)),
        ("slots", vector(SINGLE, 256, 10_010), vector(SINGLE, 256, 1001)),
        ("links (2 to 20)", linked(20), linked(2)),
        ("delay (25 to 250)", delayed(250), delayed(25)),
    ):
        ratio, times = side_by_side(large, small, 5)
        yield Ratio(f"time for ten times the {name}", ratio, most=11, detail=times)
    ratio = peak_bytes(lambda: linked(20)()) / peak_bytes(lambda: linked(2)())
    yield Ratio("memory for ten times the links", ratio, most=11)
    ratio = peak_bytes(lambda: delayed(250)()) / peak_bytes(lambda: delayed(25)())
    yield Ratio("memory for ten times the delay", ratio, most=11)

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
