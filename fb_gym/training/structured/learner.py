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
from fb_gym.training.adapter import SB3VecEnv
from fb_gym.training.recipes import Recipe
from fb_gym.training.sb3_models import read_settings
from fb_gym.training.structured import algorithms, calibration, pilot
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.task import LinkTask

_STEERING = (0.1, 0.7)  # the part of the training in which the price moves
_STEERING_STEPS, _STEERING_GAIN = 8192, 0.1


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

    def __init__(
        self,
        scenario: Scenario,
        recipe: Recipe,
        seed: int,
        budget: float | None = None,
        checkpoint: Path | None = None,
    ) -> None:
        recipe = recipe.settled(scenario)
        self._scenario, self._recipe, self._seed, self._budget = scenario, recipe, seed, budget
        if scenario.trace is not None:
            scenario.trace.check_length()
        source = draws.generator(seed, draws.Purpose.PILOT)
        self._scales = scales = pilot.measure(scenario, recipe, budget, source)
        self._sizes = usable_bits(scenario)[1:]
        self._positions = algorithms.positions(self._sizes, scales.bits)

        done, price = (0, scales.price) if checkpoint is None else _progress(checkpoint)
        # A resumed run goes on with channels that it has not seen.
        source = draws.generator(seed, draws.Purpose.TRAINING, done)
        self._task = LinkTask(scenario, recipe, scales, source)
        self._task.price, self._priced_at = price, done
        env = SB3VecEnv(self._task)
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

        def hook() -> bool:
            self._steer_price()
            return between_rounds()

        with single_threaded():
            self.model.learn(
                self.steps_planned - self.steps_done,
                algorithms.BetweenRounds(hook),
                log_interval=None,  # type: ignore[arg-type]
                reset_num_timesteps=False,
            )

    def agent(self) -> Agent:
        features, history = self._scales.features, self._recipe.history
        layers, shortcut = algorithms.decision_network(self.model, features.size)
        slot_bits = self._scenario.slot_bits
        return Agent(features, layers, shortcut, self._sizes, self._positions, history, slot_bits)

    def final_agent(self) -> Agent:
        """The agent after the last calibration that a budget or a trace calls for."""
        with single_threaded():
            if self._budget is not None:
                return calibration.to_budget(self.agent(), self._scenario, self._budget, self._seed)
            if self._scenario.trace is not None:
                return calibration.to_recording(self.agent(), self._scenario, self._seed)
        return self.agent()

    def checkpoint(self) -> bytes:
        buffer = io.BytesIO()
        vars(self.model)["bit_price"] = self._task.price  # SB3 saves the model's attributes
        self.model.save(buffer)
        return buffer.getvalue()

    def _steer_price(self) -> None:
        """Under a budget, raise the price if the agent overspends, and lower it otherwise."""
        task, steps = self._task, self.model.num_timesteps - self._priced_at
        if self._budget is None or steps < _STEERING_STEPS:
            return
        if _STEERING[0] < self.steps_done / self.steps_planned < _STEERING[1]:
            spent = task.bits_sent * self._scenario.links / steps / self._budget
            task.price *= min(max(spent, 0.5), 2.0) ** _STEERING_GAIN
        task.bits_sent, self._priced_at = 0, self.model.num_timesteps


@contextmanager
def _readable(checkpoint: Path) -> Iterator[None]:
    try:
        yield
    # zipfile, json and torch each have errors of their own for a broken file.
    except Exception as error:
        raise ValueError(f"cannot resume: {checkpoint} is missing or damaged ({error})") from error


def _progress(checkpoint: Path) -> tuple[int, float]:
    with _readable(checkpoint), zipfile.ZipFile(checkpoint) as archive:
        settings = read_settings(archive)
        return int(settings["num_timesteps"]), float(settings["bit_price"])
