"""The native vector envs: one kernel call steps every env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.jit import kernel
from fb_gym.channel.stages import COST, LEAKAGE, SPENT
from fb_gym.envs import interface, views
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.rendering import SlotLog
from fb_gym.scenario import EPISODE_SLOTS, Scenario
from fb_gym.simulation.links import Links

Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]

_INDEX = np.dtype(np.int64)


@kernel
def _valid(indices: np.ndarray, sizes: np.ndarray) -> bool:
    wrong = False
    for n in range(len(indices)):
        wrong |= bool(np.uint64(indices[n]) >= np.uint64(len(sizes)))
    return not wrong


@kernel
def _request(indices: np.ndarray, sizes: np.ndarray, bits: np.ndarray) -> None:
    for n in range(len(indices)):
        bits[n] = sizes[np.uint64(indices[n])]


class _LinkVectorEnv(LinkHolder, VectorEnv):
    """Many independent copies of the env of the same name.

    Seeds:
        ``reset(seed=s)`` gives env 0 the path of a single env with seed s, and the others paths
        that no other seed shares. A list of seeds gives env i the single env's path for seed i.
    Autoreset:
        ``autoreset_mode`` is ``"NextStep"`` (Gymnasium's default), ``"SameStep"`` or
        ``"Disabled"``. Under next-step, the step after a truncation only resets: its reward is 0
        and ``info["_bits"]`` is false for it. Leave it out of averages, or use same-step.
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
        self.scenario = interface.scenario_from(scenario, settings, self._multi)
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        self.render_mode = interface.check_render_mode(render_mode)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        checks.choice("autoreset_mode", mode, [option.value for option in AutoresetMode])
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._limit = interface.episode_limit("max_episode_steps", max_episode_steps)
        self._links = Links(self.scenario, self.num_envs)
        self.single_observation_space = self._view.space(self.scenario)
        self.single_action_space = interface.action_space(self.scenario, self._multi)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._bits = np.array(self.scenario.bits, float)
        self._shape = (self.num_envs, self.scenario.links) if self._multi else (self.num_envs,)
        self._table_shape = (-1, *self._shape)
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
    ) -> tuple[np.ndarray, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", self._everyone))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            checks.refuse("reset_mask", mask, f"a boolean array of shape ({self.num_envs},)")
        if not self._seeded and not mask.all():
            raise ResetNeeded("the first reset() must reset every env")
        self._seed(seed, mask)
        self._restart(np.flatnonzero(mask), options)
        info = {"bits": np.zeros(self._shape, np.int64), "leakage": np.zeros(self._shape)}
        return self._observe(), info | {f"_{name}": ~self._everyone for name in info}

    def step(self, actions: Any) -> Step:
        links = self._links
        usual = type(actions) is np.ndarray and actions.dtype == _INDEX
        if not (usual and actions.shape == self._shape and _valid(actions.ravel(), self._bits)):
            actions = interface.checked_actions(actions, self._shape, len(self._bits))
        ended = self._ended() if self._clock >= self._first_end else None
        table = links.table.reshape(self._table_shape)
        _request(actions.ravel(), self._bits, links.bits.ravel())
        # A tapped run goes on through a reset, so a step that only resets must play no slot.
        if not self._tap or ended is None or len(ended) < self.num_envs:
            (self._tap or links).step()
        self._clock += 1
        for log in self._logs:
            log.record()
        rewards = -(table[COST].sum(axis=1) if self._multi else table[COST])
        info: dict[str, Any] = {
            "bits": table[SPENT].astype(np.int64),
            "_bits": self._everyone.copy(),
            "leakage": table[LEAKAGE].copy(),
            "_leakage": self._everyone.copy(),
        }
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
            checks.fits_in_memory(f"frames for {self.num_envs:,} envs", self.num_envs * 2**21)
            self._logs = [SlotLog(self._links, row) for row in range(self.num_envs)]
            for log in self._logs:
                log.start()
        return tuple(log.render(self.render_mode) for log in self._logs)

    def link_costs(self) -> np.ndarray:
        """The last slot's cost on each link, (num_envs, links). A row sums to minus the reward."""
        return self._links.cost.copy()

    def _observe(self) -> np.ndarray:
        observations = self._view.observe(self._links)
        if self._view.blind:
            observations[self._starts == self._clock] = 0
        return observations

    def _seed(self, seed: Any, mask: np.ndarray) -> None:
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
        if not self._seeded or self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("call reset() before step(), and for every env that has ended")
        return np.flatnonzero(self._ends <= self._clock)

    def _finals(self, truncated: np.ndarray, info: dict[str, Any]) -> dict[str, Any]:
        observations, reached = np.full(self.num_envs, None, object), self._observe()
        for row in np.flatnonzero(truncated):
            observations[row] = reached[row].copy()
        last = {k: (truncated if k.startswith("_") else v).copy() for k, v in info.items()}
        return {
            "final_obs": observations,
            "_final_obs": truncated.copy(),
            "final_info": last,
            "_final_info": truncated.copy(),
        }


class FeedbackControlVectorEnv(_LinkVectorEnv):
    __doc__ = _LinkVectorEnv.__doc__


class FeedbackControlVectorsVectorEnv(_LinkVectorEnv):
    __doc__ = _LinkVectorEnv.__doc__
    _view = views.VECTORS


class FeedbackControlBlindVectorEnv(_LinkVectorEnv):
    __doc__ = _LinkVectorEnv.__doc__
    _view = views.BLIND


class FeedbackControlMultiLinkVectorEnv(_LinkVectorEnv):
    __doc__ = _LinkVectorEnv.__doc__
    _multi = True
