"""The K-user network as a PettingZoo env."""

import copy
from typing import Any, Self

import numpy as np
from gymnasium import Space, spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from fb_gym import checks
from fb_gym.adapters import forms
from fb_gym.adapters.teams import agent_names
from fb_gym.airtime import Airtime
from fb_gym.channel import draws
from fb_gym.envs import interface
from fb_gym.envs.rendering import SlotLog
from fb_gym.envs.settings import FixedSettings, check_options
from fb_gym.envs.task import TaskSpec, scenario_from
from fb_gym.scenario import EPISODE_SLOTS, Scenario
from fb_gym.simulation import counting
from fb_gym.simulation.medium import SHARED_STATE, AccessPolicy
from fb_gym.simulation.network import Network, check_snr, check_users, noise_powers, with_users
from fb_gym.simulation.policies import action_indices, checked_bits

REWARDS = ("cost", "throughput")

ByAgent = dict[str, Any]


class NetworkEnv(FixedSettings, ParallelEnv):
    """One agent per receiver, named ``receiver_0``, ``receiver_1``, and so on.

    Observation and action:
        Those of ``FeedbackControlMultiLink-v0``, with a link for each other user, or just one on a
        downlink. Receiver m's link k comes from transmitter ``(m + 1 + k) mod K``. ``state()`` is
        all the observations.
        With ``collisions`` two entries follow: the outcome of the agent's last attempt (1 if a
        report arrived, −1 if none did, 0 before the first), and the slot's place in a round of K,
        counted from the agent's own turn. Receiver k is at place 0 in the slots k, k + K, ….
    Collisions:
        With ``collisions=True`` the receivers share one feedback channel. If two or more send in a
        slot, all their reports are lost, and charged.
    Reward:
        With ``reward="cost"``, that env's reward. With ``"throughput"``, the user's throughput
        minus the price of its bits. An ``airtime`` takes the place of that price: the reward is
        then ``net``, so a report is cheaper when another is sent in the same slot.
    Info:
        ``bits`` and ``leakage`` per link; the summed ``interference`` at unit transmit power; the
        linear ``sinr``, of the powers over all the user's antennas; and ``throughput``. An
        ``airtime`` adds ``airtime``, the slots that all the reports of this one took, and ``net``,
        the throughput times one minus that. It is negative if they took more than a slot.
        The mean of ``net`` lies a little below ``evaluate_throughput``'s, because a slot with
        reports has fresh CSI and so loses its time at a higher rate. That is 0.6% for a period of 7
        on the default downlink of ``compare_throughput``.
    End:
        Never terminates. Truncates after ``max_cycles`` slots.
    Arguments:
        ``users``, ``snr_db``, ``beam``, ``downlink``, ``direct_bits`` and ``airtime`` as in
        ``fb_gym.evaluate_throughput``; and the fields of ``Scenario``, or a whole ``scenario``.
    Copies:
        A pickled copy that is stepped goes on as the original would. One that is first reset
        without a seed gets channels of its own, because that is how SuperSuit multiplies an env.

    Examples:
        >>> env = NetworkEnv(users=2)
        >>> observations, infos = env.reset(seed=0)
        >>> *_, infos = env.step({"receiver_0": [14], "receiver_1": [0]})
        >>> [infos[agent]["bits"].tolist() for agent in env.agents]
        [[28], [0]]
    """

    metadata = {  # noqa: RUF012
        "name": "feedback_network_v0",
        "render_modes": interface.RENDER_MODES,
        "render_fps": interface.RENDER_FPS,
    }

    def __init__(
        self,
        users: int = 3,
        snr_db: float = 13.0,
        *,
        beam: str = "random",
        downlink: bool = False,
        direct_bits: int | None = None,
        collisions: bool = False,
        airtime: Airtime | None = None,
        reward: str = "cost",
        max_cycles: int | None = EPISODE_SLOTS,
        render_mode: str | None = None,
        scenario: Scenario | None = None,
        **settings: Any,
    ) -> None:
        if scenario is None:
            # Too many users would otherwise be reported as too many distances.
            antennas = Scenario(antennas=settings.get("antennas", Scenario.antennas)).antennas
            check_users(users, antennas)
            settings = {"distances": (1.0,)} | settings
        scenario = scenario_from(scenario, settings, multi=True)
        self._task = TaskSpec(with_users(scenario, users, downlink))
        self.snr_db = check_snr(snr_db)
        self.max_cycles = interface.episode_limit("max_cycles", max_cycles)
        self.render_mode = interface.check_render_mode(render_mode)
        self.possible_agents = agent_names(users)
        self.agents: list[str] = []
        names = self.possible_agents
        self._network = Network(
            self.scenario,
            users,
            users=users,
            beam=beam,
            downlink=downlink,
            direct_bits=direct_bits,
            collisions=collisions,
            airtime=airtime,
        )
        links = interface.observation_space(self.scenario)
        low, high = links.low, links.high
        if self._network.collisions:  # the outcome and the place follow
            low = np.append(low, np.array([-1, 0], np.float32))
            high = np.append(high, np.array([1, users - 1], np.float32))
        self.observation_spaces = {name: spaces.Box(low, high) for name in names}
        self.action_spaces = {name: interface.action_space(self.scenario, True) for name in names}
        self.state_space = spaces.Box(np.tile(low, users), np.tile(high, users))
        self._for_throughput = checks.choice("reward", reward, REWARDS) == "throughput"
        self._logs = [SlotLog(self._network, user) for user in range(users)] if render_mode else []
        self._seeded, self._slot = False, 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_seeded": False}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: ByAgent | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Start an episode, and return each agent's observation and an info of zeros."""
        check_options(options, ())
        if seed is not None or not self._seeded:
            source, _ = seeding.np_random(interface.check_seed(seed))
            self._network.seed(draws.keys(source, self._network.batch))
        self._network.reset()
        self.agents, self._seeded, self._slot = list(self.possible_agents), True, 0
        for log in self._logs:
            log.start()
        links = self.scenario.links
        figures = ["interference", "sinr", "throughput"] + ["airtime", "net"] * bool(
            self._network.airtime
        )
        infos = [
            {"bits": np.zeros(links, np.int64), "leakage": np.zeros(links)}
            | dict.fromkeys(figures, 0.0)
            for _ in self.agents
        ]
        return self._by_agent(self._observe()), self._by_agent(infos)

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one slot. ``actions`` has, for each agent, an index into the bits for each link."""
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and again after the episode's end")
        if not isinstance(actions, dict) or actions.keys() != set(self.agents):
            checks.refuse("actions", actions, f"a dict with an action for each of {self.agents}")
        network, bits, shape = self._network, np.array(self.scenario.bits), (self.scenario.links,)
        indices = [
            interface.checked_actions(actions[name], shape, len(bits)) for name in self.agents
        ]
        network.bits[...] = bits[np.array(indices, np.intp)]
        network.step()
        counting.add(len(self.agents))
        for log in self._logs:
            log.record()
        figures = self._figures()
        if not self._for_throughput:
            rewards = -network.cost.sum(axis=1)
        elif network.airtime:
            rewards = figures["net"]
        else:
            rewards = figures["throughput"] - self.scenario.bit_price * network.spent.sum(axis=1)
        infos = [
            {"bits": network.spent[user].astype(np.int64), "leakage": network.leakage[user].copy()}
            | {name: float(values[user]) for name, values in figures.items()}
            for user in range(network.batch)
        ]
        self._seeded, self._slot = True, self._slot + 1
        truncated = self._slot >= self.max_cycles
        if truncated:
            self.agents = []
        return (
            self._by_agent(self._observe()),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, truncated),
            self._by_agent(infos),
        )

    def actions_of(self, policy: AccessPolicy, observations: ByAgent) -> ByAgent:
        """The actions that ``policy(g, delta) -> bits`` takes for all agents, for ``step``.

        With ``collisions``, it may also be ``policy(g, delta, outcome, place)``.
        """
        rows = np.array([observations[name] for name in self.possible_agents], float)
        offer = self.scenario.bits
        state, medium = np.hsplit(rows, [2 * self.scenario.links])
        names = SHARED_STATE if self._network.collisions else ()
        known = dict(zip(names, medium.astype(np.int64).T[..., None], strict=True))
        answer = forms.deciding(policy, names)(state[:, 0::2], state[:, 1::2], known)
        bits = checked_bits(answer, self._network.bits.shape, offer)
        return self._by_agent(action_indices(bits, offer))

    def state(self) -> np.ndarray:
        """All the agents' observations, one after the other."""
        return self._observe().flatten()

    def render(self) -> Any:
        """The receivers' frames, side by side or one below the other."""
        frames: list[Any] = [log.render(self.render_mode) for log in self._logs]
        if self.render_mode == "ansi":
            return "".join(f"{name}, {frame}" for name, frame in self._by_agent(frames).items())
        return np.hstack(frames) if frames else None

    def _figures(self) -> dict[str, np.ndarray]:
        """The entries of the infos that are single numbers, each (agents,)."""
        network, noise = self._network, noise_powers([self.snr_db])
        signal, interference, throughput, _ = (values[:, 0] for values in network.reception(noise))
        sinr = signal / (interference + self.scenario.receive_antennas * noise)
        figures = {"interference": interference, "sinr": sinr, "throughput": throughput}
        if network.airtime:
            taken = network.airtime_taken()
            figures |= {"airtime": taken, "net": throughput * (1 - taken)}
        return figures

    def _observe(self) -> np.ndarray:
        """A float32 row for each agent."""
        network = self._network
        medium = [network.outcome, network.place] if network.collisions else []
        return np.hstack([network.observation, *medium], dtype=np.float32)

    def _by_agent(self, values: Any) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))


parallel_env = NetworkEnv
"""Make the K-user network, a ``NetworkEnv``."""
