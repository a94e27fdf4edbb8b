"""What every learner shares: an SB3 model that learns in rounds, stops between them and resumes."""

import io
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from threadpoolctl import threadpool_limits

from fb_gym.scenario import Scenario, usable_bits
from fb_gym.training.runs import SavedAgent
from fb_gym.training.sb3_models import read_settings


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


def check_sizes_on_offer(scenario: Scenario) -> None:
    """Refuse a scenario in which silence is the only action."""
    if len(usable_bits(scenario)) < 2:
        raise ValueError(f"bits={scenario.bits} leaves an agent nothing to decide; add a size")


def linear_layers(*parts: torch.nn.Module) -> list[tuple[np.ndarray, np.ndarray]]:
    """Copies of the weights and biases in ``parts``, as a saved agent holds them."""
    linear = [m for part in parts for m in part.modules() if isinstance(m, torch.nn.Linear)]
    return [(m.weight.detach().numpy().T.copy(), m.bias.detach().numpy().copy()) for m in linear]


class BaseLearner(ABC):
    """One agent's learning, in memory. A seed settles it, and shares no channel with another.

    Attributes:
        model: Stable-Baselines3's.
        steps_planned: the recipe's steps, rounded down to whole rounds of collecting and updating.
    """

    model: Any
    steps_planned: int

    @property
    @abstractmethod
    def steps_done(self) -> int:
        """Decisions made so far."""

    @property
    @abstractmethod
    def cycle(self) -> int:
        """About how many slots lie between feedbacks, on the slowest link."""

    @abstractmethod
    def agent(self) -> SavedAgent:
        """The policy as it stands."""

    def final_agent(self) -> SavedAgent:
        """The policy to keep when the learning has ended."""
        return self.agent()

    def learn(self, between_rounds: Callable[[], bool] = lambda: True) -> None:
        """Learn to the end, or until ``between_rounds`` returns false."""
        with single_threaded():
            self.model.learn(
                self.steps_planned - self.steps_done,
                BetweenRounds(between_rounds),
                log_interval=None,
                reset_num_timesteps=False,
            )

    def checkpoint(self) -> bytes:
        """SB3's own file of the model, with the learner's state among its settings."""
        buffer = io.BytesIO()
        vars(self.model).update(self._state())  # SB3 saves the model's attributes
        self.model.save(buffer)
        return buffer.getvalue()

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """What resuming needs beside the model, as JSON values."""

    def _adopt(self, model: BaseAlgorithm, checkpoint: Path | None) -> None:
        """Take ``model`` on, with the weights, optimizer and clock of ``checkpoint``."""
        self.model = model
        if checkpoint is not None:
            with saved_state(checkpoint) as state:
                model.set_parameters(str(checkpoint), device="cpu")
                model.num_timesteps = int(state["num_timesteps"])


@contextmanager
def saved_state(checkpoint: Path) -> Iterator[dict[str, Any]]:
    """Yield a checkpoint's settings. Whatever fails in the block is put down to that file."""
    try:
        with zipfile.ZipFile(checkpoint) as archive:
            yield read_settings(archive)
    # zipfile, json and torch each have errors of their own for a broken file.
    except Exception as error:
        raise ValueError(f"cannot resume: {checkpoint} is missing or damaged ({error})") from error


class BetweenRounds(BaseCallback):
    """Calls ``hook`` after each update, and stops the training when it returns false."""

    def __init__(self, hook: Callable[[], bool]) -> None:
        super().__init__()
        self._hook, self._going = hook, True

    def _on_rollout_start(self) -> None:
        self._going = self._hook()

    def _on_step(self) -> bool:
        if not self._going:
            # The step that SB3 takes before it asks is not learnt from.
            self.model.num_timesteps -= self.training_env.num_envs
        return self._going
