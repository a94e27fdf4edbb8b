"""Rules for receivers that share one feedback channel: taking turns, and ALOHA."""

from dataclasses import dataclass, field

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.scenario import Scenario, cap_binds, check_scenario
from fb_gym.simulation.medium import AccessPolicy, Medium
from fb_gym.simulation.network import with_users
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.sampling import simulate
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.capped import knapsack_policy
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.fitting import fitted
from fb_gym.solvers.reference import reference
from fb_gym.solvers.rules.grid_search import cube, positive_sizes, surface_minimum, totals
from fb_gym.solvers.rules.thresholds import ThresholdPolicy, tuned_threshold

_TRIAL_SAMPLES = 40_000


@dataclass(frozen=True, eq=False)
class TakingTurns:
    policy: Policy

    def __call__(
        self, g: np.ndarray, delta: np.ndarray, outcome: np.ndarray, place: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self.policy(g, delta) * (place == 0))


@dataclass(eq=False)
class Aloha:
    """A receiver with a link above its threshold sends with the probability ``chance``.

    Its other links join in from the share ``company`` of their thresholds, which saves attempts.
    ``copies`` equal runs of the batch toss the same coins, so that a search is fair.
    """

    threshold: ThresholdPolicy
    chance: np.ndarray
    company: np.ndarray
    seed: int = field(repr=False)
    copies: int = field(default=1, repr=False)

    def __post_init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._coins = draws.generator(self.seed, draws.Purpose.ACCESS)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        coins = np.tile(self._coins.random((len(g) // self.copies, 1)), (self.copies, 1))
        due = self.threshold(g, delta).any(axis=1, keepdims=True) & (coins < self.chance)
        return np.asarray(self.threshold(g / self.company, delta) * due)


def lower_bound(scenario: Scenario, *, users: int = 3) -> float:
    """A receiver's least cost if nothing ever collided, summed over its ``users − 1`` links."""
    network = with_users(check_scenario(scenario), users)
    if reason := why_no_link_optimum(network):
        raise ValueError(f"the bound is the optimum without collisions, but {reason}")
    return reference(network).solve(network, None).cost


def taking_turns(scenario: Scenario, *, users: int = 3, seed: int = 0) -> AccessPolicy:
    """The best policy without collisions, with receiver k allowed to send every K-th slot."""
    network = with_users(check_scenario(scenario), users)
    if why_no_link_optimum(network):
        return TakingTurns(fitted(network, seed=seed).policy)
    if cap_binds(network):
        return TakingTurns(knapsack_policy(network))
    return TakingTurns(reference(network).solve(network, None).policy)


def aloha(scenario: Scenario, *, users: int = 3, seed: int = 0) -> Aloha:
    """A threshold on g·δ with a coin toss before sending, tuned by simulation.

    The choice is in ``threshold.bits``, ``threshold.level``, ``chance`` and ``company``.
    """
    network = with_users(check_scenario(scenario), users)
    sizes, alone = (
        positive_sizes(network),
        tuned_threshold(network, checks.integer("seed", seed, 0)),
    )
    burn_in = min(settling_slots(network) + 20 * users, 2500)
    channels = users * max(4, _TRIAL_SAMPLES // (2 * burn_in * users * network.links))

    def rule(settings: np.ndarray, copies: int = 1) -> Aloha:
        more, higher, chance, company = settings
        bits = sizes[np.abs((alone.bits * more)[..., None] - sizes).argmin(axis=-1)]
        threshold = ThresholdPolicy(bits * (alone.bits > 0), alone.level * higher)
        return Aloha(threshold, np.minimum(chance, 0.95), np.minimum(company, 1), seed, copies)

    # Factors of the size and of the level that are best without collisions, then the shares.
    best, reach = np.array([1, 1.5, 1.5 / users, 0.35]), np.array([1.15, 1.5, 1.35, 2])
    for _ in range(3):
        options = best * reach ** cube(4)
        policy = rule(options.repeat(channels, axis=0).T[..., None], copies=len(options))
        source = draws.generator(seed, draws.Purpose.FITTING, 2)
        samples = simulate(
            policy,
            network,
            source,
            channels=channels,
            slots=2 * burn_in,
            burn_in=burn_in,
            copies=len(options),
            world=Medium,
        )
        best = best * reach ** surface_minimum(cube(4), np.log(totals(samples, "cost")))
        reach = reach**0.7
    return rule(best)
