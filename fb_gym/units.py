"""An engineer's units: from km/h and GHz to cycles a slot, and from slots to seconds."""

from collections.abc import Mapping
from typing import Any

from fb_gym import checks
from fb_gym.terminal import option

SPEED_OF_LIGHT = 299_792_458  # m/s
_FASTEST = 0.5  # cycles a slot: the most that one sample in each slot can show


def doppler_of(speed_kmh: float, carrier_ghz: float, slot_seconds: float) -> float:
    """The Doppler frequency in cycles a slot, which is speed · carrier / c · slot length.

    >>> round(doppler_of(speed_kmh=3, carrier_ghz=3.5, slot_seconds=0.001), 4)
    0.0097
    """
    speed = checks.real(option("speed_kmh"), speed_kmh, 0) / 3.6
    carrier = checks.real(option("carrier_ghz"), carrier_ghz, 0, open=True) * 1e9
    doppler = speed * carrier / SPEED_OF_LIGHT * slot_seconds
    if not doppler <= _FASTEST:
        raise ValueError(
            f"{speed_kmh:g} km/h at {carrier_ghz:g} GHz is {doppler:.3g} cycles in a slot of "
            f"{1000 * slot_seconds:g} ms, and the limit is {_FASTEST}; "
            f"take a shorter {option('slot_ms')}"
        )
    return doppler


def per_second(figures: Mapping[str, Any], slot_seconds: float | None) -> dict[str, float | None]:
    """An evaluation's ``reports`` and ``rate`` by the second, or ``None`` without a slot length.

    >>> per_second({"reports": 0.1, "rate": 2.5}, slot_seconds=0.0005)
    {'reports_per_second': 200.0, 'kbit_per_second': 5.0}
    """
    if slot_seconds is None:
        return {"reports_per_second": None, "kbit_per_second": None}
    return {
        "reports_per_second": figures["reports"] / slot_seconds,
        "kbit_per_second": figures["rate"] / slot_seconds / 1000,
    }


def rate_unit(slot_seconds: float | None) -> tuple[str, float]:
    """The unit to give rates in, and the factor from bits a slot to that."""
    return ("kbit/s", 1e-3 / slot_seconds) if slot_seconds else ("bits a slot", 1)


def unit_cells(figures: Mapping[str, Any], slot_seconds: float | None) -> dict[str, str]:
    """A table's cells for an evaluation's fields in these units, by the title of their column.

    >>> unit_cells({"sgcs": 0.9912, "leakage_db": 21.87, "reports": 0.1, "rate": 2.5}, 0.001)
    {'SGCS': '0.991', 'dB below gain': '21.9', 'reports/s': '100', 'kbit/s': '2.5'}
    """
    sgcs, decibels = figures["sgcs"], figures["leakage_db"]
    cells = {
        "SGCS": "" if sgcs is None else f"{sgcs:.3f}",
        "dB below gain": "" if decibels is None else f"{decibels:.1f}",
    }
    if slot_seconds is not None:
        reports, kilobits = per_second(figures, slot_seconds).values()
        cells |= {"reports/s": three_digits(reports or 0), "kbit/s": three_digits(kilobits or 0)}
    return cells


def three_digits(value: float) -> str:
    """At least three significant digits, and no exponent for a large number."""
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
