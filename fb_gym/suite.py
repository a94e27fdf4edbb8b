"""The benchmark's named scenarios."""

from types import MappingProxyType

from fb_gym import checks
from fb_gym.scenario import Scenario, check_scenario

SUITE = MappingProxyType(
    {
        "default": Scenario(),
        "slow": Scenario(doppler=0.002),
        "fast": Scenario(doppler=0.05, bit_price=0.02),
        "block": Scenario(fading="block", bit_price=0.1),
        "rvq": Scenario(antennas=8, quantizer="rvq"),
        "clarke": Scenario(fading="clarke"),
        "unequal": Scenario(distances=(1.0, 3.0)),
        "capped": Scenario(distances=(1.0,) * 4, doppler=0.03, slot_bits=30),
        "differential": Scenario(coding="differential"),
        "predictive": Scenario(fading="clarke", coding="predictive"),
        "imperfect": Scenario(delay=2, loss=0.1, overhead_bits=8, pilot_snr_db=25),
        "wifi": Scenario(quantizer="802.11"),
    }
)
"""The benchmark's scenarios by name, as a read-only mapping."""


def scenario_or_named(given: object) -> Scenario:
    """``given`` itself if it is a scenario, or else the suite's scenario of that name."""
    if isinstance(given, str):
        return SUITE[checks.choice("scenario", given, SUITE)]
    return check_scenario(given)
