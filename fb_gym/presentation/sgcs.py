"""A rule's gain over periodic feedback in words, and rates in the units that are known."""

from collections.abc import Sequence

from fb_gym.solvers.rules.sgcs_gain import SgcsGain
from fb_gym.units import rate_unit, three_digits


def rates_in_words(rates: Sequence[float], slot_seconds: float | None) -> str:
    """Bits a slot, or kbit/s if the length of a slot is known.

    >>> rates_in_words([1.2, 6], slot_seconds=0.0005)
    '2.4 against 12 kbit/s'
    """
    unit, factor = rate_unit(slot_seconds)
    return f"{' against '.join(three_digits(factor * rate) for rate in rates)} {unit}"


def fewer_bits_in_words(share: float) -> str:
    return f"{abs(share):.0%} {'fewer' if share >= 0 else 'more'} bits"


def periodic_in_words(periods: Sequence[int] | None) -> str:
    """Periodic feedback, with any limit on its periods."""
    limit = f" at periods of {min(periods)} to {max(periods)} slots" if periods else ""
    return f"periodic feedback{limit}"


def gain_in_words(
    name: str, gain: SgcsGain, slot_seconds: float | None, periods: Sequence[int] | None
) -> str:
    """The ``gain`` of the rule ``name`` both ways: in bits, and in SGCS."""
    periodic, (low, high) = periodic_in_words(periods), gain.sgcs_gain_interval
    own = rates_in_words([gain.rate], slot_seconds)
    if gain.periodic_limit:
        rate, sgcs = gain.periodic_limit
        bits = (
            f"With {own}, {name} has an SGCS of {gain.sgcs:.4f}, which no {periodic} reaches: "
            f"its best is {sgcs:.4f}, with {rates_in_words([rate], slot_seconds)}."
        )
        if gain.bits_saved:
            bits += f" So {name} does better with {fewer_bits_in_words(gain.bits_saved)}."
    elif gain.bits_saved is None:
        return f"Sending nothing gives as high an SGCS as {name} does."
    else:
        rates = rates_in_words([gain.rate, gain.periodic_rate or 0], slot_seconds)
        bits = (
            f"For the same SGCS, {gain.sgcs:.3f}, {name} sends "
            f"{fewer_bits_in_words(gain.bits_saved)} than {periodic}: {rates}."
        )
    return (
        f"{bits} Where both may send {own}, its SGCS is {abs(gain.sgcs_gain):.4f} "
        f"±{(high - low) / 2:.4f} {'higher' if gain.sgcs_gain >= 0 else 'lower'}"
        f"{', which may be chance' * (low <= 0 <= high)}."
    )
