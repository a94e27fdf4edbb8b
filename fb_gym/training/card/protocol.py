"""What our learners all do with the task that the score card hands them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from gymnasium.vector import VectorEnv

from fb_gym.envs.per_link import VectorPerLink

if TYPE_CHECKING:
    from fb_gym.scorecards.tasks import Task

Report = Callable[..., None]
"""``report(agent, env, ...)``, which scores the agent as it stands."""


SCORING_COPIES = 256
"""Envs that an agent is scored in. A wide batch spreads the fixed cost of each network call."""


def endless_envs(task: Task, copies: int, per_link: bool) -> VectorEnv:
    """``copies`` envs of ``task`` with no time limit, under ``VectorPerLink`` if ``per_link``.

    Every reset shows an error near 1. That would swell the scale of standardised observations
    until the errors that matter look alike.
    """
    envs = task.make_vec(copies, autoreset_mode="SameStep", max_episode_steps=-1)
    return VectorPerLink(envs) if per_link else envs


def copies_within(task: Task, copies: int, slots: int) -> int:
    """``copies``, halved until each can play ``slots`` slots within the task's steps.

    A short card is then played by fewer envs, and still has many updates.
    """
    while copies > 1 and copies * slots > task.steps:
        copies //= 2
    return copies


class Checkpoints:
    """Says when a report is due, short of the last, which a learner makes when it has ended."""

    def __init__(self, task: Task) -> None:
        self._ahead = [steps for steps in task.checkpoints if steps < task.steps]

    def passed(self, steps: int) -> bool:
        """Whether ``steps`` reaches a checkpoint that no earlier call has reached."""
        before = len(self._ahead)
        self._ahead = [later for later in self._ahead if later > steps]
        return len(self._ahead) < before
