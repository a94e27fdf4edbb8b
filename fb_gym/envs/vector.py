"""The native vector envs: one kernel call steps every env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.jit import kernel
from fb_gym.channel.stages import COST, LEAKAGE, SPENT
from fb_gym.envs import interface, views
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.interface import Info, Step
from fb_gym.envs.rendering import SlotLog
from fb_gym.envs.settings import Fixed, FixedSettings
from fb_gym.envs.task import TASK_BY_KIND
from fb_gym.scenario import EPISODE_SLOTS, Scenario
from fb_gym.simulation.queue import QueueLinks

try:
    from gymnasium.vector import AutoresetMode
except ImportError:
    raise ImportError(
        "fb-gym's native vector envs need Gymnasium 1.1 or later; "
        'pass vectorization_mode="sync" to gym.make_vec, or use gym.make'
    ) from None

_INDEX = np.dtype(np.int64)
_FRAME_BYTES = 2**21  # a picture of 480 by 640 pixels, and the canvas that it is drawn on


@kernel
def _request(indices: np.ndarray, sizes: np.ndarray, bits: np.ndarray) -> bool:
    """Write ``sizes[indices]`` into ``bits`` if every index is valid, and say whether it was."""
    wrong = False
    for n in range(len(indices)):
        wrong |= not 0 <= indices[n] < len(sizes)
    if wrong:
        return False
    for n in range(len(indices)):
        bits[n] = sizes[np.uint64(indices[n])]
    return True


class _LinkVectorEnv(FixedSettings, LinkHolder, VectorEnv):
    """Many independent copies of the env of the same name.

    Seeds:
        ``reset(seed=s)`` gives env 0 the path of a single env with seed s, and the others paths
        that no other seed shares. A list of seeds gives env i the single env's path for seed i.
    States:
        The parts of ``options["state"]`` may be arrays, with an entry or a row for each env. Only
        that reset uses them, and no automatic one.
    Autoreset:
        ``autoreset_mode`` is ``"NextStep"`` (Gymnasium's default), ``"SameStep"`` or
        ``"Disabled"``. Under next-step, the step after a truncation only resets: its reward is 0
        and ``info["_bits"]`` is false for it. Leave it out of averages, or use same-step.

    Examples:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("fb_gym:FeedbackControl-v0", 3, autoreset_mode="SameStep")
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step([0, 14, 3])[4]["bits"].tolist()
        [0, 28, 6]
    """

    metadata = {  # noqa: RUF012
        "render_modes": interface.RENDER_MODES,
        "render_fps": interface.RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | None = None,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._task = TASK_BY_KIND[self._kind](scenario, **settings)
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        self.render_mode = interface.check_render_mode(render_mode)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        checks.choice("autoreset_mode", mode, [option.value for option in AutoresetMode])
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._limit = interface.episode_limit("max_episode_steps", max_episode_steps)
        self._links = self._task.links(self.num_envs)
        self.single_observation_space = self._view.space(self._task)
        self.single_action_space = interface.action_space(self.scenario, self._kind == "MultiLink")
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._bits = np.array(self.scenario.bits, float)
        self._shape = self.action_space.shape or ()
        self._everyone = np.ones(self.num_envs, bool)
        # Episodes end at known steps, so most steps need only compare the clock with the first.
        self._clock = self._first_end = 0
        self._starts = np.zeros(self.num_envs, np.int64)
        self._ends = np.zeros(self.num_envs, np.int64)
        self._logs: list[SlotLog] = []

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, Info]:
        """Start an episode in every env, or in those of ``options["reset_mask"]``."""
        options = self._checked_options(options, "reset_mask")
        mask = np.asarray(options.get("reset_mask", self._everyone))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            checks.refuse("reset_mask", mask, f"a boolean array of shape ({self.num_envs},)")
        if not self._seeded and not mask.all():
            raise ResetNeeded("the first reset() must reset every env")
        self._seed(seed, mask)
        self._restart(np.flatnonzero(mask), options)
        info = {name: np.zeros_like(values) for name, values in self._outcome()[1].items()}
        return self._observe(), info

    def step(self, actions: Any) -> Step:
        """Play one slot in every env. ``actions`` has an index, or a row of them, for each."""
        links = self._links
        bits = links.bits.ravel()
        usual = type(actions) is np.ndarray and actions.dtype == _INDEX
        usual = usual and actions.shape == self._shape
        if not (usual and _request(actions.ravel(), self._bits, bits)):
            indices = interface.checked_actions(actions, self._shape, len(self._bits))
            _request(indices.ravel(), self._bits, bits)
        ended = self._ended() if self._clock >= self._first_end else None
        # A scored run goes on through a reset, so a step that only resets must play no slot.
        if not self._scored_run or ended is None or len(ended) < self.num_envs:
            (self._scored_run or links).step()
        self._clock += 1
        self._count(self.num_envs)
        for log in self._logs:
            log.record()
        rewards, info = self._outcome()
        if ended is not None:
            for values in (rewards, *info.values()):
                values[ended] = 0
            self._restart(ended)
        truncated = np.zeros(self.num_envs, bool)
        if self._clock >= self._first_end:
            truncated = self._ends <= self._clock
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                info |= self._finals(truncated, info)
                self._restart(np.flatnonzero(truncated))
        return self._observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """One frame per env. The record that frames show starts when the first is asked for."""
        if self.render_mode is None:
            return None
        if not self._logs:
            size = self.num_envs * _FRAME_BYTES
            checks.fits_in_memory(f"frames for {self.num_envs:,} envs", size)
            self._logs = [SlotLog(self._links, row) for row in range(self.num_envs)]
            for log in self._logs:
                log.start()
        return tuple(log.render(self.render_mode) for log in self._logs)

    def link_costs(self) -> np.ndarray:
        """The last slot's cost on each link, (num_envs, links). A row sums to minus the reward."""
        return self._links.cost.copy()

    def _outcome(self) -> tuple[np.ndarray, Info]:
        """The rewards and the info of the slot just played, in new arrays."""
        table = self._links.table
        return -table[COST, :, 0], {
            "bits": table[SPENT, :, 0].astype(np.int64),
            "_bits": self._everyone.copy(),
            "leakage": table[LEAKAGE, :, 0].copy(),
            "_leakage": self._everyone.copy(),
        }

    def _add(self, info: Info, name: str, values: np.ndarray) -> None:
        """Put ``values`` in ``info``, with the mask that Gymnasium keeps beside each entry."""
        info[name], info[f"_{name}"] = values, self._everyone.copy()

    def _observe(self) -> np.ndarray:
        observations = self._view.observe(self._links)
        if self._task.blind:
            observations[self._starts == self._clock] = 0
        return observations

    def _seed(self, seed: Any, mask: np.ndarray) -> None:
        """Seed the envs of ``mask`` from one seed for all, or from a list with one for each."""
        listed = isinstance(seed, list | tuple | np.ndarray)
        if listed and len(seed) != self.num_envs:
            checks.refuse("seed", seed, f"an integer, or a list of {self.num_envs}")
        own = [interface.check_seed(each) for each in seed] if listed else []
        shared = None if listed else interface.check_seed(seed)
        super().reset(seed=shared)
        if shared is not None or not self._seeded:
            self._links.seed(draws.keys(self.np_random, self.num_envs)[mask], mask)
        for row, each in enumerate(own):
            if each is not None and mask[row]:
                self._links.seed(draws.keys(seeding.np_random(each)[0], 1), np.array([row]))

    def _restart(self, rows: np.ndarray, options: dict[str, Any] | None = None) -> None:
        slots_left = self._start(rows, options)
        self._seeded = True
        self._starts[rows] = self._clock
        self._ends[rows] = self._clock + np.minimum(slots_left, self._limit)
        self._first_end = int(self._ends.min())
        for row in rows if self._logs else ():
            self._logs[row].start()

    def _ended(self) -> np.ndarray:
        """The envs whose episode the last step ended, which this step is to reset."""
        if not self._seeded or self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("call reset() before step(), and for every env that has ended")
        return np.flatnonzero(self._ends <= self._clock)

    def _finals(self, truncated: np.ndarray, info: Info) -> Info:
        """The last observation and info of the ``truncated`` envs, as same-step reports them."""
        observations, reached = np.full(self.num_envs, None, object), self._observe()
        for row in np.flatnonzero(truncated):
            observations[row] = reached[row].copy()
        last = {
            name: (truncated if name.startswith("_") else values).copy()
            for name, values in info.items()
        }
        return {
            "final_obs": observations,
            "_final_obs": truncated.copy(),
            "final_info": last,
            "_final_info": truncated.copy(),
        }


# Each class names ``VectorEnv`` among its own bases, which is where skrl looks for an env's kind.


class FeedbackControlVectorEnv(_LinkVectorEnv, VectorEnv):
    __doc__ = _LinkVectorEnv.__doc__


class FeedbackControlVectorsVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlVectorsEnv``."""

    _kind = "Vectors"
    _view = views.VECTORS


class FeedbackControlBlindVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlBlindEnv``."""

    _kind = "Blind"
    _view = views.BLIND


class FeedbackControlContextsVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlContextsEnv``."""

    _kind = "Contexts"
    _view = views.CONTEXT
    contexts = Fixed()


class FeedbackControlHiddenVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlHiddenEnv``."""

    _kind = "Hidden"
    contexts = Fixed()


class FeedbackControlBudgetVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlBudgetEnv``."""

    _kind = "Budget"
    budget = Fixed()

    def link_costs(self) -> np.ndarray:
        return self._links.leakage.copy()

    def _outcome(self) -> tuple[np.ndarray, Info]:
        _, info = super()._outcome()
        self._add(info, "cost", self._links.spent[:, 0].copy())
        return -info["leakage"], info


class FeedbackControlQueueVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlQueueEnv``."""

    _kind = "Queue"
    _view = views.QUEUE
    _links: QueueLinks
    traffic = Fixed()

    def _outcome(self) -> tuple[np.ndarray, Info]:
        rewards, info = super()._outcome()
        self._add(info, "delivered", self._links.delivered[:, 0].copy())
        self._add(info, "dropped", self._links.dropped[:, 0].copy())
        return rewards, info


class FeedbackControlMultiLinkVectorEnv(_LinkVectorEnv, VectorEnv):
    """``FeedbackControlVectorEnv`` for copies of ``FeedbackControlMultiLinkEnv``."""

    _kind = "MultiLink"

    def _outcome(self) -> tuple[np.ndarray, Info]:
        links, info = self._links, Info()
        self._add(info, "bits", links.spent.astype(np.int64))
        self._add(info, "leakage", links.leakage.copy())
        return -links.cost.sum(axis=1), info
