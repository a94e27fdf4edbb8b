"""The Gymnasium envs."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from fb_gym.channel import draws
from fb_gym.channel.stages import BITS, COST, LEAKAGE, SPENT
from fb_gym.envs import interface, views
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.rendering import SlotLog
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links


class _LinkEnv(LinkHolder, gym.Env[np.ndarray, Any]):
    metadata = {"render_modes": interface.RENDER_MODES, "render_fps": interface.RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, scenario: Scenario | None = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        self.scenario = interface.scenario_from(scenario, settings, self._multi)
        self.render_mode = interface.check_render_mode(render_mode)
        self.observation_space = self._view.space(self.scenario)
        self.action_space = interface.action_space(self.scenario, self._multi)
        self._links = Links(self.scenario, 1)
        self._bits = self.scenario.bits
        self._slots_left = 0
        self._log = SlotLog(self._links) if render_mode else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=interface.check_seed(seed))
        if seed is not None or not self._seeded:
            self._links.seed(draws.keys(self.np_random, 1))
            self._seeded = True
        self._slots_left = int(self._start(np.arange(1), options)[0])
        if self._log:
            self._log.start()
        observation, links = self._observe(), self.scenario.links
        # The keys and types of a step's info, which recorders of datasets insist on.
        info: dict[str, Any] = {"bits": 0, "leakage": 0.0}
        if self._multi:
            info = {"bits": np.zeros(links, np.int64), "leakage": np.zeros(links)}
        return np.zeros_like(observation) if self._view.blind else observation, info

    def render(self) -> Any:
        return self._log.render(self.render_mode) if self._log else None

    def _observe(self) -> np.ndarray:
        if self._view is views.STATE:  # the usual view, without the cost of a second copy
            return self._links.observation.flatten()
        return self._view.observe(self._links).flatten()

    def _play(self) -> bool:
        """Play the slot whose requests are in place; return whether a trace has run out."""
        if self._slots_left <= 0:
            raise ResetNeeded("call reset() before step(), and again when a trace has ended")
        (self._tap or self._links).step()
        if self._log:
            self._log.record()
        self._slots_left -= 1
        return self._slots_left == 0


class FeedbackControlEnv(_LinkEnv):
    """A receiver decides, slot by slot, how many bits of feedback to send to one interferer.

    Observation:
        ``[g, δ]``: the channel's gain, and the error of the direction that the transmitter holds.
    Action:
        An index into ``scenario.bits``. Zero bits keep the transmitter's direction; any other
        size replaces it with the quantized channel, even where that is worse. Under the other
        codings it corrects that direction.
    Reward:
        ``−(g·E[ε|B] + λB)`` after feedback of B bits, and ``−g·δ`` without. Under other codings
        and quantizers, a delay or noisy pilots, the first term is the realised leakage.
    Info:
        ``bits`` sent, with any overhead, and the realised ``leakage``.
    Start:
        The channel is stationary and the transmitter knows nothing. A seed settles the channel's
        path whatever the actions. On a trace the seed picks the first slot and the stream, and
        ``options={"start": n}`` starts at slot n of the first stream.
    End:
        Never terminates. Truncates after 1000 slots, or at the end of a trace.
    Arguments:
        The fields of ``Scenario``, or a whole ``scenario``; and ``render_mode``.
    """

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        choices = len(self._bits)
        if type(action) not in (int, np.int64) or not 0 <= action < choices:
            action = int(interface.checked_actions(action, (), choices))
        table = self._links.table
        table[BITS, 0, 0] = self._bits[action]
        truncated = self._play()
        info = {"bits": int(table.item(SPENT)), "leakage": table.item(LEAKAGE)}
        return self._observe(), -table.item(COST), False, truncated, info


class FeedbackControlVectorsEnv(FeedbackControlEnv):
    """``FeedbackControlEnv`` for an agent that has to find the state in the raw vectors.

    Observation:
        ``[Re h, Im h, Re u, Im u]``, with ``antennas`` entries each: the channel, and the
        direction that the transmitter holds. They settle (g, δ), so the optimum is the same.
    """

    _view = views.VECTORS


class FeedbackControlBlindEnv(FeedbackControlEnv):
    """``FeedbackControlEnv`` for an agent that sees nothing of the channel, and so has to count.

    Observation:
        ``[bits]`` sent in the last slot, and 0 after a reset. For an agent that is not shown its
        rewards or ``info``, the yardstick is the best periodic feedback.
    """

    _view = views.BLIND


class FeedbackControlMultiLinkEnv(_LinkEnv):
    """``FeedbackControlEnv`` with one link for each of ``distances`` (two by default).

    Observation:
        ``[g₁, δ₁, g₂, δ₂, …]``, before path loss.
    Action:
        An index into ``scenario.bits`` for each link. Over ``slot_bits``, requests are served in
        falling order of weighted g·δ, and one that does not fit is dropped whole and not charged.
    Reward:
        Minus the links' summed cost, with each leakage weighted by its path loss.
    Info:
        ``bits`` sent and the realised weighted ``leakage``, as arrays over links.
    """

    _multi = True

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        links = self._links
        indices = interface.checked_actions(action, (self.scenario.links,), len(self._bits))
        links.bits[0] = [self._bits[index] for index in indices.tolist()]
        truncated = self._play()
        info = {"bits": links.spent[0].astype(np.int64), "leakage": links.leakage[0].copy()}
        return self._observe(), -float(links.cost.sum()), False, truncated, info
