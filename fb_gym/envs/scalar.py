"""The Gymnasium envs."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from fb_gym.channel import draws
from fb_gym.channel.stages import BITS, COST, LEAKAGE, SPENT
from fb_gym.envs import interface, views
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.interface import Info
from fb_gym.envs.rendering import SlotLog
from fb_gym.envs.settings import Fixed, FixedSettings
from fb_gym.envs.task import TASK_BY_KIND
from fb_gym.scenario import Scenario
from fb_gym.simulation.queue import QueueLinks

Env = gym.Env[np.ndarray, Any]
"""Each public class names it among its own bases, which is where skrl looks for an env's kind."""


class _LinkEnv(FixedSettings, LinkHolder, Env):
    """One receiver. A subclass says what its task is, what it shows, and what a slot pays."""

    metadata = {"render_modes": interface.RENDER_MODES, "render_fps": interface.RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, scenario: Scenario | None = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        self._task = TASK_BY_KIND[self._kind](scenario, **settings)
        self.render_mode = interface.check_render_mode(render_mode)
        self.observation_space = self._view.space(self._task)
        self.action_space = interface.action_space(self.scenario, self._kind == "MultiLink")
        self._links = self._task.links(1)
        self._bits = self.scenario.bits
        self._slots_left = 0
        self._log = SlotLog(self._links) if render_mode else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, Info]:
        """Start an episode. Its info has a step's keys and types, as recorders of data insist."""
        options = self._checked_options(options)
        super().reset(seed=interface.check_seed(seed))
        if seed is not None or not self._seeded:
            self._links.seed(draws.keys(self.np_random, 1))
            self._seeded = True
        self._slots_left = int(self._start(np.arange(1), options)[0])
        if self._log:
            self._log.start()
        observation = self._observe()
        info = {name: 0 * value for name, value in self._outcome()[1].items()}
        return np.zeros_like(observation) if self._task.blind else observation, info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, Info]:
        """Play one slot with the size that ``action`` picks."""
        self._request(action)
        if self._slots_left <= 0:
            raise ResetNeeded("call reset() before step(), and again when a trace has ended")
        (self._scored_run or self._links).step()
        self._count(1)
        if self._log:
            self._log.record()
        self._slots_left -= 1
        reward, info = self._outcome()
        return self._observe(), reward, False, self._slots_left == 0, info

    def render(self) -> Any:
        """The latest slots as a picture (480, 640, 3) or as text, or ``None`` without a mode."""
        return self._log.render(self.render_mode) if self._log else None

    def _request(self, action: Any) -> None:
        choices = len(self._bits)
        if type(action) not in (int, np.int64) or not 0 <= action < choices:
            action = int(interface.checked_actions(action, (), choices))
        self._links.table[BITS, 0, 0] = self._bits[action]

    def _outcome(self) -> tuple[float, Info]:
        """The reward and the info of the slot just played."""
        table = self._links.table
        return -table.item(COST), {"bits": int(table.item(SPENT)), "leakage": table.item(LEAKAGE)}

    def _observe(self) -> np.ndarray:
        if self._view is views.STATE:  # the usual view, without the cost of a second copy
            return self._links.observation.flatten()
        return self._view.observe(self._links).flatten()


class FeedbackControlEnv(_LinkEnv, Env):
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
        path whatever the actions. On a trace the seed picks the first slot and a distinct stream
        for each link, and ``options={"start": n}`` starts at slot n of the first streams.
        ``options={"state": {"gain": 4, "error": 0.05}}`` starts in that state, where the link holds
        no other. The ids that have them also need the ``queue``, or the index of a ``context``.
    End:
        Never terminates. Truncates after 1000 slots, or at the end of a trace.
    Arguments:
        The fields of ``Scenario``, or a whole ``scenario``; and ``render_mode``. They are fixed
        once the env is made. With ``subbands``, g and δ are those of the whole band.

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControl-v0", doppler=0.02)
        >>> (g, delta), info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(14)
        >>> info["bits"]
        28
    """


class FeedbackControlVectorsEnv(FeedbackControlEnv, Env):
    """``FeedbackControlEnv`` for an agent that has to find the state in the raw vectors.

    Observation:
        ``[Re h, Im h, Re u, Im u]``: the channel as estimated, and the transmitter's direction.
        Each has ``antennas`` entries for every subband or receive antenna, in turn. They settle
        (g, δ), so the optimum is the same.

    Examples:
        >>> gym.make("fb_gym:FeedbackControlVectors-v0", antennas=3).observation_space.shape
        (12,)
    """

    _kind = "Vectors"
    _view = views.VECTORS


class FeedbackControlBlindEnv(FeedbackControlEnv, Env):
    """``FeedbackControlEnv`` for an agent that sees nothing of the channel, and so has to count.

    Observation:
        ``[bits]`` sent in the last slot, and 0 after a reset. For an agent that is not shown its
        rewards or ``info``, the yardstick is the best periodic feedback.

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControlBlind-v0")
        >>> env.reset(seed=0)[0].tolist(), env.step(14)[0].tolist()
        ([0.0], [28.0])
    """

    _kind = "Blind"
    _view = views.BLIND


class FeedbackControlContextsEnv(FeedbackControlEnv, Env):
    """``FeedbackControlEnv`` with a Doppler and a bit price that each episode draws, and shows.

    Observation:
        ``[g, δ, log₁₀ doppler, log₁₀ bit_price]``. The space is the same for any contexts.
    Arguments:
        ``contexts`` is a list of dicts with a ``doppler``, a ``bit_price`` or both, all equally
        likely. What a dict leaves out is the scenario's. By default they are every pair of the
        Dopplers 0.002, 0.005, 0.01, 0.02 and 0.05 and the prices 0.0025, 0.01 and 0.04, except
        that a field which you set keeps your value. A ``Scenario`` cannot show that it was given
        its default, so to hold the Doppler at 0.01, pass the keyword ``doppler=0.01`` to the env.

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControlContexts-v0", contexts=[{"doppler": 0.1}])
        >>> env.reset(seed=0)[0][2:].tolist()
        [-1.0, -2.0]
    """

    _kind = "Contexts"
    _view = views.CONTEXT
    contexts = Fixed()


class FeedbackControlHiddenEnv(FeedbackControlEnv, Env):
    """``FeedbackControlContextsEnv`` for an agent that has to infer the context from its past.

    Observation:
        ``[g, δ]``. How fast g moves gives the Doppler away.
    Arguments:
        ``contexts``, which by default are the five Dopplers at the scenario's one price.

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControlHidden-v0")
        >>> [context.doppler for context in env.unwrapped.contexts]
        [0.002, 0.005, 0.01, 0.02, 0.05]
    """

    _kind = "Hidden"
    contexts = Fixed()


class FeedbackControlBudgetEnv(FeedbackControlEnv, Env):
    """``FeedbackControlEnv`` as a constrained task: the least leakage on a budget of bits.

    Reward:
        Minus the realised leakage. The scenario's ``bit_price`` plays no part.
    Info:
        Also ``cost``: the bits spent, as a float, where constrained learners look for it. It is
        not the ``cost`` of an evaluation, which is leakage plus ``bit_price`` times the bits on
        every id. Here, judge an agent by its ``leakage``, ``rate``, ``gap`` and ``feasible``.
    Arguments:
        ``budget``, the mean bits per slot that an agent may spend, 2 by default. The env does not
        enforce it; ``evaluate_agent`` says whether it was kept.

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControlBudget-v0", budget=3)
        >>> _ = env.reset(seed=0)
        >>> _, reward, _, _, info = env.step(14)
        >>> info["cost"], reward == -info["leakage"]
        (28.0, True)
    """

    _kind = "Budget"
    budget = Fixed()

    def _outcome(self) -> tuple[float, Info]:
        _, info = super()._outcome()
        return -info["leakage"], info | {"cost": float(info["bits"])}


class FeedbackControlQueueEnv(FeedbackControlEnv, Env):
    """The receiver's own packets wait in a queue, and get through only while the null holds.

    After the feedback, the interferer sends on a random beam in the null space of what it holds,
    so a share Beta(1, L − 2) of the leakage arrives. The receiver's own signal has a power Exp(1).
    Both are drawn anew in each slot, and subbands add their powers. One packet leaves if the SINR
    reaches ``sinr_db``. Then a burst may come, and what does not fit in the buffer is dropped.

    Observation:
        ``[g, δ, packets waiting]``.
    Reward:
        Minus the price of the bits, the ``holding_cost`` of each packet that did not leave, and
        the ``drop_cost`` of each that was dropped. Leakage is not charged.
    Info:
        Also the packets ``delivered`` and ``dropped`` in the slot.
    Start:
        The queue is empty. A seed settles the arrivals too, whatever the actions.
    Arguments:
        ``traffic``: an ``fb_gym.Traffic``, or a dict of its fields.

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControlQueue-v0", traffic={"arrival": 1, "burst": 3})
        >>> int(env.reset(seed=0)[0][2]), int(env.step(0)[0][2])
        (0, 3)
    """

    _kind = "Queue"
    _view = views.QUEUE
    _links: QueueLinks
    traffic = Fixed()

    def _outcome(self) -> tuple[float, Info]:
        reward, info = super()._outcome()
        info["delivered"] = self._links.delivered.item()
        info["dropped"] = self._links.dropped.item()
        return reward, info


class FeedbackControlMultiLinkEnv(_LinkEnv, Env):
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

    Examples:
        >>> env = gym.make("fb_gym:FeedbackControlMultiLink-v0", distances=(1, 1.5, 2))
        >>> _ = env.reset(seed=0)
        >>> env.step([14, 0, 3])[4]["bits"].tolist()
        [28, 0, 6]
    """

    _kind = "MultiLink"

    def _request(self, action: Any) -> None:
        indices = interface.checked_actions(action, self._links.bits.shape[1:], len(self._bits))
        self._links.bits[0] = [self._bits[index] for index in indices.tolist()]

    def _outcome(self) -> tuple[float, Info]:
        links = self._links
        info = {"bits": links.spent[0].astype(np.int64), "leakage": links.leakage[0].copy()}
        return -float(links.cost.sum()), info
