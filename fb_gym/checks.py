"""Input checks. A ``ValueError`` names the field, the value and what is allowed.

Anything above these sizes is refused with a ``ValueError``, before it is allocated.

- One batch, grid, exported MDP, log or training buffer: 4 GiB. That is about 8 million default
  envs, or 500,000 with Clarke fading.
- Links: ``antennas − 1``, which zero-forcing allows. Outside the network, ``slot_bits`` admits one
  more, for the usual case of four capped links on four antennas.
- 1000 contexts, and a history of 32 slots.
- A queue's buffer: 10⁶ packets, and 200 for its optimum.
- Policy iteration's grid: 512 × 512.
- A trace: 2²⁶ complex values.
- An evaluation's ``channels``, ``slots`` and ``burn_in``: 10⁹.
- Training: 10¹⁰ steps, 65,536 envs, and 1024 units a layer.
- A sweep: 1000 seeds and 256 local workers. A frontier: 100 budgets.
- The codebook of the rival ``DifferentialFeedback``: 12 bits.
"""

import contextlib
import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

MEMORY_LIMIT = 4 * 2**30
"""Bytes that one batch, grid or buffer may take."""


def refuse(name: str, value: object, allowed: str) -> NoReturn:
    short = reprlib.Repr()
    short.maxstring = short.maxother = 200
    raise ValueError(f"{name} must be {allowed}, got {short.repr(value)}")


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        refuse(name, value, f"an integer {span}")
    return int(value)


def real(name: str, value: Any, low: float, high: float = math.inf, *, open: bool = False) -> float:
    """A finite number in ``[low, high]``, or in ``(low, high)`` when ``open``."""
    number = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            number = float(value) if math.isfinite(value) else math.nan
    if not (low < number < high if open else low <= number <= high):
        if high == math.inf:
            span = f"above {low:g}" if open else f"of at least {low:g}"
        else:
            span = f"strictly between {low:g} and {high:g}" if open else f"from {low:g} to {high:g}"
        refuse(name, value, f"a finite number {span}")
    return number


def flag(name: str, value: Any) -> bool:
    if type(value).__name__ != "bool":  # Python's or NumPy's
        refuse(name, value, "True or False")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        refuse(name, value, "one of " + ", ".join(map(repr, options)))
    return value


def known(kind: str, names: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse misspelt keywords, with the nearest spelling where there is one."""
    for name in names:
        if name not in allowed:
            near = difflib.get_close_matches(str(name), allowed, n=1)
            hint = f" (did you mean {near[0]!r}?)" if near else ""
            raise ValueError(f"unknown {kind} {name!r}{hint}; allowed: {', '.join(allowed)}")


def without_advice(reason: str) -> str:
    """A ``reason`` without its closing "; use …", for a refusal that has other advice to give."""
    return reason.partition("; use ")[0]


def fits_in_memory(what: str, size: float) -> None:
    """Refuse ``what``, which would take ``size`` bytes, before it is allocated."""
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"{what} would need {size / 2**30:,.1f} GiB of memory; "
            f"the limit is {MEMORY_LIMIT // 2**30} GiB"
        )
