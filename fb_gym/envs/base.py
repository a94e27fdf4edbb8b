"""What the single and the vector envs are both built on, with the ways in for scoring and planning.

Scoring uses only what ``LinkHolder`` declares here: ``_task`` to learn what the env is,
``_playing`` to put links of its own in, ``_scored_run`` to drive and record them, and ``_visit`` to
do all that in a worker process.
"""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

import gymnasium as gym
import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.envs import interface, views
from fb_gym.envs.continuing import ContinuingRun
from fb_gym.envs.settings import check_options
from fb_gym.envs.states import checked_state
from fb_gym.envs.task import TaskSpec
from fb_gym.scenario import Scenario
from fb_gym.simulation import counting
from fb_gym.simulation.caching import cached
from fb_gym.simulation.links import Links

Env = TypeVar("Env")

_PARTING_SLOTS = 64  # two branches must differ within this many, though a model may draw in chunks


class LinkHolder:
    """Owns a batch of links. While an agent is scored, a ``ContinuingRun`` steps them."""

    _kind: ClassVar[str] = ""  # its key in ``TASK_BY_KIND``
    _view: ClassVar[views.View] = views.STATE
    _task: TaskSpec
    _links: Links
    _scored_run: ContinuingRun | None = None
    _count_folder: str | None = None  # of a score card that it counts for, in whichever process
    _seeded = False
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that the episodes' channels come from.

        A new one settles the later episodes. To change the rest of this one, use ``branch``.
        """
        return super().np_random  # type: ignore[misc]

    @np_random.setter
    def np_random(self, source: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = source, -1
        if self._seeded:
            self._links.seed(draws.keys(source, self._links.batch))

    @property
    def is_scored(self) -> bool:
        """Whether ``evaluate_agent`` is stepping the env. A wrapper that counts steps can ask."""
        return self._scored_run is not None

    def _count(self, steps: int) -> None:
        """Tell the score card of ``steps``, if a learner is at work on it."""
        if self._count_folder or counting.folder:
            counting.add(steps, self.is_scored, self._count_folder)

    def __getstate__(self) -> dict[str, Any]:
        # A copy that is made while the env is scored, as by a planner, is not scored itself.
        return {name: value for name, value in vars(self).items() if name != "_scored_run"}

    @contextmanager
    def _playing(self, task: TaskSpec) -> Iterator[None]:
        """Play ``task`` on new links inside the block, and stand where it stood afterwards."""
        state = vars(self)
        saved = dict(state)
        private = {name: value for name, value in state.items() if name.startswith("_")}
        replacements = {
            id(self): self,
            id(self._task): task,
            id(self._links): task.links(self._links.batch),
        }
        try:
            state.update(copy.deepcopy(private, replacements))
            yield
        finally:
            state.clear()
            state.update(saved)

    @property
    def _visit(self) -> Callable[..., Any]:
        """A method that runs ``function(env, wrappers, *arguments)`` where the env lives.

        A vector env passes a method's name on to its workers. There each wrapper hands the request
        down to the next, until it gets here. Gymnasium gives an env no other reference to its
        wrappers, so they are taken from that chain of calls.
        """
        wrappers: list[gym.Wrapper[Any, Any, Any, Any]] = []
        frame = inspect.currentframe()
        while frame and isinstance(caller := frame.f_locals.get("self"), gym.Env | LinkHolder):
            if isinstance(caller, gym.Wrapper):
                wrappers.append(caller)
            frame = frame.f_back
        return lambda function, *arguments: function(self, wrappers, *arguments)

    def _checked_options(self, options: Any, *more: str) -> dict[str, Any]:
        """A reset's ``options``, checked before anything is changed. ``more`` may be among them."""
        chosen = dict(check_options(options, ("start", "state", *more)))
        chosen["state"] = checked_state(chosen.get("state"), self._task, self._links.batch)
        return chosen

    def _start(self, rows: np.ndarray, options: dict[str, Any] | None) -> np.ndarray:
        """Begin an episode for the receivers ``rows``, and return the slots that each has left."""
        if self._scored_run:
            return self._scored_run.start(rows)
        links = self._links
        start, state = ((options or {}).get(name) for name in ("start", "state"))
        if start is not None:
            start = fading_of(links.scenario).checked_start(start)
            streams = np.tile(np.arange(links.scenario.links), (len(rows), 1))
            return links.reset(rows, np.full(len(rows), start), streams)
        if state is not None:
            return links.reset_to(rows, {name: part[rows] for name, part in state.items()})
        return links.reset(rows)


def branch(env: Env, seed: int | np.random.Generator | None = None) -> Env:
    """A copy of ``env`` and its wrappers that stands in the same slot, with a future of its own.

    This is what a planner should roll out. ``copy.deepcopy`` gives a copy with the true future,
    even if it is given a new ``np_random``. A branch starts from the true state, so it also holds
    what the observation hides: the true channel under noisy pilots, and a hidden context.

    Args:
        env: an fb-gym env or a native vector env that has been reset, with any wrappers.
        seed: settles the future. Branches with equal seeds meet the same channels, which makes
            their actions easier to compare. By default each gets another.

    Raises:
        ValueError: if the channel's path is settled at the reset, as Clarke's and a trace's are.

    Examples:
        >>> env = gym.make("FeedbackControl-v0")
        >>> _ = env.reset(seed=0)
        >>> gains = [branch(env, seed).step(0)[0][0] for seed in (1, 1, 2)]
        >>> bool(gains[0] == gains[1] != gains[2])
        True
    """
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, LinkHolder):
        checks.refuse("env", env, "an fb-gym env, or one of its native vector envs")
    if not inner._seeded:
        raise gym.error.ResetNeeded("call reset() before branch()")
    if not isinstance(seed, np.random.Generator):
        seed = interface.check_seed(seed)
    if not _has_open_future(inner._task.scenario):
        raise ValueError(
            "this channel's whole path is settled at the reset, so every branch would have the "
            "true future; plan on a model of your own, or use Gauss-Markov fading"
        )
    twin = copy.deepcopy(env)
    # A child of the seed, or a branch would repeat the draws of an episode with the same seed.
    (source,) = np.random.default_rng(seed).spawn(1)
    twin.unwrapped._links.branch(draws.keys(source, inner._links.batch))  # type: ignore[attr-defined]
    return twin


@cached(8)
def _has_open_future(scenario: Scenario) -> bool:
    """Whether two links that start alike, and then draw differently, get different channels."""
    source = np.random.default_rng(0)
    links = Links(scenario, 2)
    links.seed(draws.keys(source, 1).repeat(2, axis=0))
    slots_left = links.reset()
    links.branch(draws.keys(source, 2))
    for _ in range(min(_PARTING_SLOTS, int(slots_left.min()) - 1)):
        links.step()
    # A channel that never moves has no future to hide.
    return not np.array_equal(*links.h) or fading_of(scenario).still
