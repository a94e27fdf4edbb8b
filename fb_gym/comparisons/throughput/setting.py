"""The network in which rules are compared, and the rules."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fb_gym import checks, combinations
from fb_gym.airtime import Airtime, check_airtime
from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.network import BEAMS
from fb_gym.simulation.policies import Policy, observed
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.rules.grid_search import positive_sizes
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.rules.thresholds import ThresholdPolicy

PERIODIC, ALONE, TOGETHER = "periodic", "alone", "together"

LONGEST_PERIOD = 2000

# A run is this many cycles of feedback long, so that their phase at its ends does not matter.
_CYCLES, _SETTLING_CYCLES = 12, 6
_LEAST_CYCLE = 8  # slots. A threshold may wait this long even where a clock would not
_USUAL_WORK = 100  # entries of links and beams. A user's slot takes longer only beyond these


@dataclass(frozen=True)
class Setting:
    """The arguments of ``evaluate_throughput``, with a scenario as ``with_users`` gives it."""

    scenario: Scenario
    users: int
    snr_db: float
    beam: str
    downlink: bool
    airtime: Airtime

    def __post_init__(self) -> None:
        combinations.check(combinations.Feature.BEST_THROUGHPUT, self.scenario)
        checks.choice("beam", self.beam, BEAMS)
        check_airtime(self.airtime)
        positive_sizes(self.scenario)
        if fading_of(self.scenario).still:
            raise ValueError(
                "the channel never changes, so one report serves for ever and there is no period "
                "to choose; use a doppler above 0"
            )

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of its ``Network``, but for the SNR."""
        return {name: getattr(self, name) for name in ("users", "beam", "downlink", "airtime")}

    def lengths(self, cycle: float) -> tuple[int, int]:
        """The slots to score and those before, for rules that report about every ``cycle``."""
        slots = max(round(cycle), _LEAST_CYCLE)
        return _CYCLES * slots, settling_slots(self.scenario, _SETTLING_CYCLES, 0, slots)

    def networks(self, samples: float, slots: int, least: int) -> int:
        """How many to play for ``slots``, in the time of so many users' slots in a small one."""
        link = self.scenario
        streams = self.users * link.receive_antennas
        work = link.antennas * (streams**2 + link.links * link.receive_antennas)
        return max(least, round(samples / max(1, work / _USUAL_WORK) / (slots * self.users)))


class Rule(NamedTuple):
    """Sends ``bits`` on every link. The numbers may be columns, with a row for each receiver.

    Attributes:
        kind: ``PERIODIC`` for all users in one slot, ``ALONE`` for each link whose weighted g·δ is
            above a level, or ``TOGETHER`` for all links when their mean is.
        when: the period, or that level.
    """

    kind: str
    bits: Any
    when: Any

    def policy(self, setting: Setting) -> Policy:
        bits, when = np.atleast_1d(self.bits, self.when)
        weights = setting.scenario.weights
        if self.kind == PERIODIC:
            return Schedule(bits, when)
        if self.kind == ALONE:
            return ThresholdPolicy(bits, when / weights)
        return Together(bits, when, weights, setting.users)


@dataclass(frozen=True, eq=False)
class Together:
    """All links of a network send ``bits`` when their mean weighted g·δ is above ``level``.

    No single receiver knows that mean. The rule shows what agreeing on the moment could be worth.
    """

    bits: np.ndarray
    level: np.ndarray
    weights: np.ndarray
    users: int

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, len(self.weights))
        if len(g) % self.users:
            raise ValueError(f"this policy needs whole networks of {self.users} rows, got {len(g)}")
        means = (self.weights * g * delta).reshape(len(g) // self.users, -1).mean(axis=1)
        due = means.repeat(self.users)[:, None] > self.level
        return np.broadcast_to(self.bits * due, g.shape).copy()
