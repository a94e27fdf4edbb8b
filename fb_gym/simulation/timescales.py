"""How fast CSI goes stale: periodic feedback in closed form, and the time scales that follow."""

import numpy as np

from fb_gym.channel.fading import correlation
from fb_gym.feedback.quantizers import mean_errors
from fb_gym.scenario import Scenario, usable_bits

LONGEST = 20_000
"""The longest period, and the longest channel memory, that is told apart from forever."""

PERIODS = np.unique(np.geomspace(1, LONGEST, 1500).round().astype(int))
"""Every period up to about 150 slots, then steps of under 1%."""


def periodic_leakage(scenario: Scenario, bits: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """One link's exact mean leakage for each of ``bits`` (rows) sent every ``periods`` (columns).

    ``k`` slots after feedback, a share ρ(k)² of the channel is the one that was quantized and
    leaks ``L·E[ε]``; the rest is new and leaks ``L − 1``. This holds for every modelled fading.
    """
    kept = np.cumsum(correlation(scenario, np.arange(periods.max())) ** 2)[periods - 1] / periods
    fresh = scenario.antennas * mean_errors(scenario, bits)[:, None]
    return kept * fresh + (1 - kept) * (scenario.antennas - 1)


def best_period(scenario: Scenario, price: float, periods: np.ndarray = PERIODS) -> tuple[int, int]:
    """The cheapest size and period for one link at ``price``; (0, 1) if that is never to send."""
    bits = usable_bits(scenario)[1:]
    costs = periodic_leakage(scenario, bits, periods) + price * bits[:, None] / periods
    # A single period means that it has been chosen, even if silence would be cheaper.
    if not len(bits) or (len(periods) > 1 and costs.min() >= scenario.antennas - 1):
        return 0, 1
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    return int(bits[row]), int(periods[column])


def cycle_slots(scenario: Scenario) -> int:
    """The best period at the scenario's price, for its slowest link that feeds back at all."""
    if scenario.trace is not None or memory_slots(scenario) == 0:
        return 1
    return max(best_period(scenario, scenario.bit_price / w)[1] for w in set(scenario.weights))


def memory_slots(scenario: Scenario) -> int:
    """Slots after which a modelled channel has forgotten its past; 0 if it never moves."""
    if scenario.fading != "block" and scenario.doppler == 0:
        return 0
    remembered = correlation(scenario, np.arange(LONGEST)) ** 2 > 0.02
    return int(np.flatnonzero(remembered)[-1]) + 1
