"""How fast CSI goes stale: periodic feedback in closed form, and the time scales that follow."""

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.estimation import pilot_filter
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, spent_bits, usable_bits

LONGEST = 20_000
"""The longest period, and the longest channel memory, that is told apart from forever."""

PERIODS = np.unique(np.geomspace(1, LONGEST, 1500).round().astype(int))
"""Every period up to about 150 slots, then steps of under 1%."""

_SETTLING_CYCLES = 8  # a link's phase in its feedback cycle has mixed after this many
_LEAST_SETTLING = 128  # slots
# Reports that build on each other need twice the cycles and one more for each antenna, and at
# least these many slots, to work the first error off.
_BUILDING_SLOTS, _BUILDING_SLOTS_PER_ANTENNA = 192, 8


def has_closed_form(scenario: Scenario) -> bool:
    """Whether ``periodic_leakage`` is exact, and not only a guide to the time scales.

    Every report then starts the link afresh, so no schedule beats the best periodic one.
    """
    fading = fading_of(scenario)
    afresh = not scenario.loss and coding_of(scenario).starts_afresh
    known = fading.gaussian and (fading.markov or scenario.pilot_snr_db is None)
    return afresh and known and quantizer_of(scenario).by_law


def periodic_leakage(scenario: Scenario, bits: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """One link's mean leakage for each of ``bits`` (rows) sent every ``periods`` (columns).

    ``k`` slots after a report, a share ρ(k)² of the channel is the one that was quantized and
    leaks the share ``E[ε]`` of its gain. The rest is new, or was missed by the estimate, and leaks
    as it does without CSI. So it is in each subband.
    """
    ages = scenario.delay + np.arange(periods.max())
    kept = np.cumsum(fading_of(scenario).correlation(ages) ** 2)[periods - 1] / periods
    kept *= pilot_filter(scenario).power
    dimensions = dimensions_of(scenario)
    fresh = dimensions.total * quantizer_of(scenario).mean_errors(bits)[:, None]
    return scenario.subbands * (kept * fresh + (1 - kept) * dimensions.leaked)


def best_period(scenario: Scenario, price: float, periods: np.ndarray = PERIODS) -> tuple[int, int]:
    """The cheapest size and period for one link at ``price``; (0, 1) if that is never to send."""
    bits = usable_bits(scenario)[1:]
    fees = price * spent_bits(scenario, bits)[:, None]
    costs = periodic_leakage(scenario, bits, periods) + fees / periods
    # A single period means that it has been chosen, even if silence would be cheaper.
    silence = scenario.subbands * dimensions_of(scenario).leaked
    if not len(bits) or (len(periods) > 1 and costs.min() >= silence):
        return 0, 1
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    return int(bits[row]), int(periods[column])


def cycle_slots(scenario: Scenario) -> int:
    """The best period at the scenario's price, for its slowest link that feeds back at all."""
    if not fading_of(scenario).memory_slots(LONGEST):
        return 1
    return max(best_period(scenario, scenario.bit_price / w)[1] for w in set(scenario.weights))


def settling_slots(
    scenario: Scenario,
    cycles: int = _SETTLING_CYCLES,
    least: int = _LEAST_SETTLING,
    cycle: int | None = None,
) -> int:
    """Slots until a link that reports about every ``cycle`` no longer shows that it began blind.

    By default that is the best period at the scenario's price.
    """
    if not coding_of(scenario).starts_afresh:
        cycles = 2 * cycles + scenario.antennas
        least = _BUILDING_SLOTS + _BUILDING_SLOTS_PER_ANTENNA * scenario.antennas
    cycle = cycle or cycle_slots(scenario)
    slots = max(least, cycles * cycle) / (1 - scenario.loss) + scenario.delay
    return min(round(slots), LONGEST)
