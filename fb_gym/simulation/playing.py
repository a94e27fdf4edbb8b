"""Playing a policy on a batch of links, and averaging what happens."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fb_gym import checks
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.simulation.links import Links
from fb_gym.simulation.policies import Policy, checked_bits
from fb_gym.simulation.timescales import LONGEST, memory_slots, settling_slots

Probe = Callable[[np.ndarray, np.ndarray, Links, float], dict[str, np.ndarray]]
"""Given a played slot's gain, error, links and weight, returns more things to average."""


@dataclass(frozen=True)
class Samples:
    """Means of each measured quantity over independent units: channels, or blocks of a trace."""

    units: dict[str, np.ndarray]
    channels: int
    slots: int
    burn_in: int

    def total(self, name: str) -> float:
        """The mean per slot, summed over links."""
        return float(self.per_link(name).sum())

    def per_link(self, name: str) -> np.ndarray:
        return np.asarray(self.units[name].mean(axis=0))


class Player:
    """Plays ``policy`` on ``links`` and checks everything that it returns."""

    def __init__(self, policy: Policy, links: Links) -> None:
        if not callable(policy):
            checks.refuse("policy", policy, "a callable policy(g, delta) -> bits")
        self._policy, self.links = policy, links
        self._offer = None if getattr(policy, "real_valued", False) else links.scenario.bits
        if hasattr(policy, "reset"):
            policy.reset()

    def play(self) -> tuple[np.ndarray, np.ndarray]:
        """Play one slot, and return the gain and error that the policy saw."""
        gain, error = self.links.gain.copy(), self.links.error.copy()
        answer = self._policy(gain.copy(), error.copy())
        self.links.bits[...] = checked_bits(answer, gain.shape, self._offer)
        self.links.step()
        return gain, error


def settle(player: Player, burn_in: int | None) -> int:
    """Play the burn-in. By default it is doubled while the links still show their start."""
    links = player.links
    scenario, refines = links.scenario, coding_of(links.scenario).refines
    target = settling_slots(scenario) if burn_in is None else burn_in
    last_feedback, played = np.full(links.bits.shape, -1), 0
    errors = np.ones((2, *links.bits.shape))  # before each link's last two reports
    while True:
        for slot in range(played, target):
            _, error = player.play()
            sent = links.bits > 0
            last_feedback[sent] = slot
            if refines:
                errors[:, sent] = errors[1, sent], error[sent]
        played = target
        # A link that has never fed back has been in its steady state from the start.
        silent = (last_feedback >= 0) & (last_feedback < 0.6 * played)
        # Corrections take many reports to work the first error off.
        falls = np.log((errors[0] + 1e-300) / (errors[1] + 1e-300))
        falling = falls.mean() > 0.02 + 3 * falls.std() / falls.size**0.5
        settled = silent.mean(axis=0).max() < 0.1
        settled = settled or played >= memory_slots(scenario)
        if burn_in is not None or played >= LONGEST or (settled and not falling):
            return played
        target = min(2 * played, LONGEST)


def average(
    player: Player, probes: Sequence[Probe], slots: int, window: Callable[[int, int], float]
) -> dict[str, np.ndarray]:
    links = player.links
    sums: dict[str, np.ndarray] = {}
    total = 0.0
    for slot in range(slots):
        gain, error = player.play()
        weight = window(slot, slots)
        values = {"cost": links.cost, "leakage": links.leakage, "rate": links.spent}
        for probe in probes:
            values |= probe(gain, error, links, weight)
        for name, value in values.items():
            if slot:
                sums[name] += weight * value
            else:
                sums[name] = weight * value
        total += weight
    return {name: value / total for name, value in sums.items()}


def by_copy(mean: np.ndarray, copies: int) -> np.ndarray:
    """(copies · units, links) as (units, copies, links), without the middle axis for one copy."""
    return mean if copies == 1 else mean.reshape(copies, -1, mean.shape[-1]).swapaxes(0, 1)
