"""One agent's learning, in memory: the pilot, the SB3 model, and the policy that comes of them."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from fb_gym.channel import draws
from fb_gym.scenario import Scenario, usable_bits
from fb_gym.training import algorithms, pilot
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.agent import Agent
from fb_gym.training.foreign import read_settings
from fb_gym.training.recipes import Recipe
from fb_gym.training.task import LinkTask


@contextmanager
def single_threaded() -> Iterator[None]:
    """The networks are too small to gain from threads, and two trainings would fight over them."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


class Learner:
    """Learns from rewards alone. A seed settles everything, and shares no channel with another."""

    def __init__(self, scenario: Scenario, recipe: Recipe, seed: int, checkpoint: Path | None = None) -> None:
        self._scenario, self._recipe = scenario, recipe
        if scenario.trace is not None:
            scenario.trace.check_length()
        source = draws.generator(seed, draws.Purpose.PILOT)
        self._scales = scales = pilot.measure(scenario, recipe.history, recipe.steps, source)
        self._sizes = usable_bits(scenario)[1:]
        self._positions = algorithms.positions(self._sizes, scales.bits)

        done = 0 if checkpoint is None else _steps_in(checkpoint)
        # A resumed run goes on with channels that it has not seen.
        source = draws.generator(seed, draws.Purpose.TRAINING, done)
        env = SB3VecEnv(LinkTask(scenario, recipe, scales, source))
        with single_threaded():
            self.model = algorithms.build(
                recipe, env, scales, self._positions, int(source.integers(2**32))
            )
        self.model.set_logger(Logger(None, []))
        if checkpoint is not None:
            with _readable(checkpoint):
                self.model.set_parameters(str(checkpoint), device="cpu")
            self.model.num_timesteps = done
        # SB3 only stops between whole rounds, so round down to stay within the recipe's steps.
        size = env.num_envs * getattr(recipe, "rollout", 1)
        self._round, self._rounds = size, max(1, (recipe.steps - scales.steps) // size)

    @property
    def steps_done(self) -> int:
        return self._scales.steps + self.model.num_timesteps

    @property
    def steps_planned(self) -> int:
        return self._scales.steps + self._rounds * self._round

    @property
    def cycle(self) -> int:
        """The slots between feedbacks that the pilot found, for the slowest link."""
        return int(self._scales.cycles.max())

    def learn(self, between_rounds: Callable[[], bool] = lambda: True) -> None:
        """Learn to the end, or until ``between_rounds`` returns false."""
        with single_threaded():
            self.model.learn(
                self.steps_planned - self.steps_done,
                algorithms.BetweenRounds(between_rounds),
                log_interval=None,  # type: ignore[arg-type]
                reset_num_timesteps=False,
            )

    def agent(self) -> Agent:
        layers = [
            (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy())
            for layer in algorithms.decision_layers(self.model)
        ]
        features, slot_bits = self._scales.features, self._scenario.slot_bits
        return Agent(features, layers, self._sizes, self._positions, self._recipe.history, slot_bits)

    def checkpoint(self) -> bytes:
        buffer = io.BytesIO()
        self.model.save(buffer)
        return buffer.getvalue()


@contextmanager
def _readable(checkpoint: Path) -> Iterator[None]:
    try:
        yield
    # zipfile, json and torch each have errors of their own for a broken file.
    except Exception as error:
        raise ValueError(f"cannot resume: {checkpoint} is missing or damaged ({error})") from error


def _steps_in(checkpoint: Path) -> int:
    with _readable(checkpoint), zipfile.ZipFile(checkpoint) as archive:
        return int(read_settings(archive)["num_timesteps"])
