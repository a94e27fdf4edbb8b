"""Rules for receivers that share one feedback channel: taking turns, and ALOHA."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.medium import AccessPolicy, Medium
from fb_gym.simulation.network import with_users
from fb_gym.simulation.policies import Policy, reset_policy
from fb_gym.simulation.sampling import simulate
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.rules.grid_search import (
    MOST_WIDENINGS,
    cube,
    positive_sizes,
    surface_minimum,
    totals,
)
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.rules.thresholds import ThresholdPolicy, tuned_threshold
from fb_gym.solvers.yardsticks import yardstick

_TRIAL_SAMPLES = 40_000
_MOST_BURN_IN = 2500
_SLOTS_TO_SPREAD = 20  # for each user: all start without CSI, and so collide at first
_MOST_CHANCE = 0.95  # at 1, two receivers that are due would collide for ever
_ROUNDS, _NARROWING = 3, 0.7  # of the search, and the power of its reach that the next one has
_WORTH_MOVING = 0.01  # the share of the cost that an edge must save. Collisions make trials noisy


class _Settings(NamedTuple):
    """ALOHA's size and level as factors of those that are best alone, and its two shares."""

    size: Any
    level: Any
    chance: Any
    join_share: Any


_REACH = _Settings(size=1.15, level=1.5, chance=1.35, join_share=2)  # factors either way


@dataclass(frozen=True, eq=False)
class TakingTurns:
    """Plays ``policy`` in the slots that are the receiver's own, where its ``place`` is 0."""

    policy: Policy

    def reset(self) -> None:
        reset_policy(self.policy)

    def __call__(
        self, g: np.ndarray, delta: np.ndarray, outcome: np.ndarray, place: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self.policy(g, delta) * (place == 0))


@dataclass(eq=False)
class Aloha:
    """A receiver with a link above its threshold sends with the probability ``chance``.

    Its other links join in from ``join_share`` of their thresholds, which saves attempts.
    ``copies`` equal runs of the batch toss the same coins, so that a search is fair.
    """

    threshold: ThresholdPolicy
    chance: np.ndarray
    join_share: np.ndarray
    seed: int = field(repr=False)
    copies: int = field(default=1, repr=False)

    def __post_init__(self) -> None:
        self.reset()

    @property
    def company(self) -> np.ndarray:
        """Another name for ``join_share``."""
        return self.join_share

    @company.setter
    def company(self, share: np.ndarray) -> None:
        self.join_share = share

    def reset(self) -> None:
        self._coins = draws.generator(self.seed, draws.Purpose.ACCESS)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        coins = np.tile(self._coins.random((len(g) // self.copies, 1)), (self.copies, 1))
        due = self.threshold(g, delta).any(axis=1, keepdims=True) & (coins < self.chance)
        return np.asarray(self.threshold(g / self.join_share, delta) * due)


def lower_bound(scenario: Scenario, *, users: int = 3) -> float:
    """A receiver's least cost if nothing ever collided, summed over its ``users − 1`` links.

    Examples:
        >>> round(lower_bound(Scenario(), users=3), 3)
        0.1
    """
    network = with_users(check_scenario(scenario), users)
    if reason := why_no_link_optimum(network):
        raise ValueError(f"the bound is the optimum without collisions, but {reason}")
    return yardstick(network).cost


def taking_turns(scenario: Scenario, *, users: int = 3, seed: int = 0) -> AccessPolicy:
    """The best known policy without collisions, with receiver k allowed to send every K-th slot.

    Args:
        scenario: one receiver's problem.
        users: K, the number of receivers.
        seed: picks the channels of any search.

    Examples:
        >>> policy, stale = taking_turns(Scenario()), np.full((2, 2), 0.5)
        >>> policy(4 * np.ones((2, 2)), stale, outcome=None, place=np.array([[0], [1]])) > 0
        array([[ True,  True],
               [False, False]])
    """
    network = with_users(check_scenario(scenario), users)
    best = yardstick(network, seed=seed).policy
    if isinstance(best, Schedule):
        # A schedule has its own clock, and would miss most turns. A threshold waits for one.
        best = tuned_threshold(network, seed) if best.bits.any() else replace(best)
    return TakingTurns(best)


def aloha(scenario: Scenario, *, users: int = 3, seed: int = 0) -> Aloha:
    """A threshold on g·δ with a coin toss before sending, tuned by simulation.

    Its arguments are those of ``taking_turns``. The choice is in ``threshold.bits``,
    ``threshold.level``, ``chance`` and ``join_share``.
    """
    network = with_users(check_scenario(scenario), users)
    sizes = positive_sizes(network)
    alone = tuned_threshold(network, checks.integer("seed", seed, 0))
    burn_in = min(settling_slots(network) + _SLOTS_TO_SPREAD * users, _MOST_BURN_IN)
    slots = 2 * burn_in
    channels = users * max(4, _TRIAL_SAMPLES // (slots * users * network.links))

    def rule(settings: _Settings, copies: int = 1) -> Aloha:
        bits = sizes[np.abs((alone.bits * settings.size)[..., None] - sizes).argmin(axis=-1)]
        threshold = ThresholdPolicy(bits * (alone.bits > 0), alone.level * settings.level)
        chance = np.minimum(settings.chance, _MOST_CHANCE)
        return Aloha(threshold, chance, np.minimum(settings.join_share, 1), seed, copies)

    def costs_of(options: np.ndarray) -> np.ndarray:
        columns = _Settings(*options.repeat(channels, axis=0).T[..., None])
        samples = simulate(
            rule(columns, copies=len(options)),
            network,
            draws.generator(seed, draws.Purpose.FITTING, 2),
            channels=channels,
            slots=slots,
            burn_in=burn_in,
            copies=len(options),
            make_links=Medium,
        )
        return totals(samples, "cost")

    best = np.array(_Settings(size=1, level=1.5, chance=1.5 / users, join_share=0.35))
    reach, points = np.array(_REACH), cube(len(_REACH))
    for rounds in range(1, _ROUNDS + MOST_WIDENINGS):
        costs = costs_of(best * reach**points)
        step = surface_minimum(points, np.log(costs))
        best = best * reach**step
        moved_to = costs[np.abs(points - step).sum(axis=1).argmin()]
        at_edge = abs(step).max() == 1 and moved_to < (1 - _WORTH_MOVING) * costs[len(costs) // 2]
        if rounds < _ROUNDS:
            reach = reach**_NARROWING
        elif not at_edge:
            break
    return rule(_Settings(*best))
