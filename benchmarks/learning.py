"""Where training's time goes, and how quickly the package starts."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from measuring import Ratio, python, seconds
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from fb_gym import Scenario
from fb_gym.training import PPORecipe
from fb_gym.training.structured.learner import Learner

_TRAINING = """
import time, fb_gym
from fb_gym.training import PPORecipe
from fb_gym.training.structured.learner import Learner
learner = Learner(fb_gym.Scenario(), PPORecipe(steps=500_000), 0)
start = time.perf_counter()
learner.learn()
print(time.perf_counter() - start)
"""
_START = """
import gymnasium as gym
from numba.core.event import install_recorder
with install_recorder("numba:run_pass") as compiled:
    env = gym.make("fb_gym:FeedbackControl-v0")
    env.reset(); env.step(1)
print(len(compiled.buffer))
"""
_HELP = """
import contextlib, io, sys
from fb_gym.cli import main
with contextlib.redirect_stdout(io.StringIO()):
    main(["--help"])
print(sum(name in sys.modules for name in ("torch", "numba")))
"""


def training() -> Iterator[Ratio]:
    learner = Learner(Scenario(), PPORecipe(steps=500_000), 0)
    env, spent = learner.model.get_env(), []
    assert env is not None
    step = env.step_wait

    def timed_step() -> VecEnvStepReturn:
        start = time.perf_counter()
        result = step()
        spent.append(time.perf_counter() - start)
        return result

    env.step_wait = timed_step  # type: ignore[method-assign]
    total = seconds(learner.learn)
    name = "PPO: share of the time in env, features and adapter"
    yield Ratio(name, sum(spent) / total, most=0.15, detail=f"{sum(spent):.1f} s / {total:.1f} s")

    alone = float(python(_TRAINING)[0])
    with ThreadPoolExecutor(2) as pool:
        together = max(float(words[0]) for words in pool.map(python, [_TRAINING] * 2))
    times = f"{together:.1f} s / {alone:.1f} s"
    yield Ratio(
        "PPO: time of two trainings at once over one alone",
        together / alone,
        most=1.5,
        detail=times,
    )


def starting() -> Iterator[Ratio]:
    python(_START)
    yield Ratio("kernels compiled at a second start", int(python(_START)[0]), most=0)
    yield Ratio("of torch and numba, loaded by fb-gym --help", int(python(_HELP)[0]), most=0)
