"""The card's ten tasks, and the object through which a learner meets one."""

from dataclasses import dataclass, fields
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import gymnasium as gym
from gymnasium.vector import VectorEnv

from fb_gym.envs.task import DEFAULT_BUDGET
from fb_gym.scenario import Scenario
from fb_gym.scorecards import jax_learners

if TYPE_CHECKING:
    from fb_gym.jax import FeedbackControl, Params

STEPS = 2**20
"""What most tasks allow. A power of two is a whole number of most learners' rollouts."""

QUICK_SHARE = 8
"""The quick card divides each task's steps by this."""

_CHECKPOINTS = 7  # doubling, so a curve spans a factor of 64 and costs little to score

_PROBLEM_KEYWORDS = {"scenario", "contexts", "budget", "traffic"} | {
    field.name for field in fields(Scenario)
}


class Declined(Exception):
    """Ends a learner that does not take on its task. The message is its reason."""


@dataclass(frozen=True)
class Task:
    """What ``learn(task, seed, report)`` is given. It can be sent to other processes.

    Attributes:
        name: such as ``"basic"``.
        env_id: the Gymnasium id of its envs.
        tests: what it asks of a learner, in a few words.
        steps: how many the learner may take. One step of a vector env counts once for each env.
        budget: the most bits a slot, on average, on ``constraint``; elsewhere ``None``.
        yardstick: what its gaps are taken to: ``"optimum"`` or ``"bound"``.
        held_out: whether it is scored on other contexts than it is trained on.
        count_folder: where its envs count their steps, while a learner runs.

    Examples:
        >>> task = TASKS["constraint"]
        >>> task.budget, task.checkpoints[-2:]
        (2.0, (524288, 1048576))
    """

    name: str
    env_id: str
    tests: str
    steps: int = STEPS
    budget: float | None = None
    yardstick: str = "optimum"
    held_out: bool = False
    count_folder: str | None = None

    @property
    def checkpoints(self) -> tuple[int, ...]:
        """Good steps to report at: evenly spread on a log axis, and ending at ``steps``."""
        halved = {max(1, self.steps >> times) for times in range(_CHECKPOINTS)}
        return tuple(sorted(halved))

    def make(self, **keywords: Any) -> gym.Env[Any, Any]:
        """One env that counts its steps. ``keywords`` go to ``gym.make``."""
        return self._counted(gym.make(self.env_id, **self._checked(keywords)))

    def make_vec(self, num_envs: int = 1, **keywords: Any) -> VectorEnv:
        """A vector env that counts its steps. ``keywords`` go to ``gym.make_vec``."""
        make = partial(gym.make_vec, self.env_id, num_envs, **self._checked(keywords))
        mode = keywords.get("vectorization_mode")
        if getattr(mode, "value", mode) not in ("sync", "async"):
            return self._counted(make())
        return make(wrappers=[self._counted, *(keywords.get("wrappers") or ())])

    def make_jax(self, **keywords: Any) -> tuple["FeedbackControl", "Params"]:
        """The gymnax env and its parameters. ``keywords`` go to ``fb_gym.jax.make``.

        Compiled steps cannot be counted, so declare them with ``report(agent, steps=n)``. While a
        learner runs, this also turns on JAX's cache on disk, so that later seeds need not compile.
        """
        from fb_gym.jax import make

        made = make(self.env_id, **self._checked(keywords))
        if self.count_folder:
            jax_learners.note_made(self.count_folder)
            jax_learners.keep_compiled()
        return made

    def decline(self, reason: str = "") -> NoReturn:
        """Leave this task out. It ends the learner, and the card shows the ``reason``."""
        raise Declined(reason)

    def _counted(self, env: Any) -> Any:
        """``env``, which now counts even in a process that the learner did not start."""
        env.unwrapped._count_folder = self.count_folder
        return env

    def _checked(self, keywords: dict[str, Any]) -> dict[str, Any]:
        if changes := sorted(_PROBLEM_KEYWORDS & keywords.keys()):
            raise ValueError(
                f"{changes[0]}= would change the task {self.name!r}, and its gap could then not be "
                "compared; shape rewards or observations in a wrapper instead"
            )
        return keywords


_ALL = (
    Task("basic", "FeedbackControl-v0", "the plain task"),
    Task("credit", "FeedbackControl-slow-v0", "rewards far from their cause"),
    Task("noise", "FeedbackControl-imperfect-v0", "delay, loss and noisy rewards"),
    Task("links", "FeedbackControl-unequal-v0", "two actions on different scales"),
    Task("representation", "FeedbackControlVectors-v0", "finding the state in raw vectors"),
    # Recurrent learners are slow, and this task is the one that needs them.
    Task("memory", "FeedbackControlBlind-v0", "keeping time", steps=STEPS // 2),
    Task(
        "generalisation", "FeedbackControlContexts-v0", "contexts never trained on", held_out=True
    ),
    Task("adaptation", "FeedbackControlHidden-v0", "inferring the context", yardstick="bound"),
    Task(
        "constraint", "FeedbackControlBudget-v0", "a limit on the mean rate", budget=DEFAULT_BUDGET
    ),
    Task("planning", "FeedbackControlQueue-v0", "a queue that the actions move"),
)
TASKS = MappingProxyType({task.name: task for task in _ALL})
"""The tasks by name, in the card's order."""
