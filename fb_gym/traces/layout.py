"""Turning an array as its producer saved it into a (slots, streams, antennas) trace."""

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np

from fb_gym import checks
from fb_gym.traces.variables import as_numbers, check_size, joined

MIN_SLOTS = 8
MAX_ANTENNAS = 64

Selection = str | int | slice | Iterable[int] | None
"""Indices from 0: numbers, a slice, or text such as ``"0:26,28,30:56:2"``."""

_TIME = {"time", "slot", "slots", "packet", "packets", "snapshot", "snapshots"}
_ANTENNA = {"antenna", "antennas"}


class LayoutError(ValueError):
    """The array does not fit its axes, and other axes might do."""


def parse_axes(axes: str | Sequence[str]) -> list[str]:
    """The names in ``axes``, with the words for time and antennas made the same.

    >>> parse_axes("Antennas, carrier, snapshot")
    ['antenna', 'carrier', 'time']
    """
    if not isinstance(axes, Sequence):
        checks.refuse("axes", axes, "names such as 'antenna,stream,time'")
    words = [
        str(word).strip().lower() for word in (axes.split(",") if isinstance(axes, str) else axes)
    ]
    names = ["time" if w in _TIME else "antenna" if w in _ANTENNA else w for w in words]
    if names.count("time") != 1 or "antenna" not in names or "" in names:
        checks.refuse(
            "axes", axes, "comma-separated names with one 'time' and one 'antenna' or more"
        )
    return names


def named(
    array: np.ndarray, axes: str | None, *, matlab: bool = False
) -> tuple[np.ndarray, list[str], int | None]:
    """Match ``axes`` with an array as it was saved.

    Returns:
        The array as complex numbers, a name for each axis that it then has, and the place that the
        real and imaginary parts had if that was an inner axis.
    """
    given = names = None if axes is None else parse_axes(axes)
    array = as_numbers(array)
    if array.dtype.kind not in "iufc":
        raise ValueError(f"it holds {array.dtype} data and not numbers")
    if array.size == 0:
        raise ValueError(f"the array is empty: its shape is {array.shape}")
    if names and names[-1] == "complex":
        names = names[:-1]
    if array.dtype.kind != "c":
        array, names = _from_parts(array, names, matlab)
    if names is None:
        names = _default_names(array.shape)
    elif matlab and array.ndim < len(names):
        # MATLAB drops trailing axes of length 1 when it saves.
        array = np.expand_dims(array, tuple(range(array.ndim, len(names))))
    if len(names) != array.ndim:
        raise LayoutError(
            f"axes names {len(names)} axes ({','.join(names)}) but the array has shape "
            f"{array.shape}"
        )
    check_size(array.shape)
    had_parts = given is not None and "complex" in given and "complex" not in names
    return array, names, given.index("complex") if given and had_parts else None


def arrange(
    array: np.ndarray, names: list[str], streams: str | None = None, antennas: str | None = None
) -> np.ndarray:
    """A new ``complex128`` array of shape (slots, streams, antennas), from what ``named`` gave."""
    array = array.transpose(_order(names))
    # The axes of a planar or dual-polarised array are last by now, and become one.
    array = array.reshape(*array.shape[: -names.count("antenna")], -1)
    if antennas is not None:
        array = array[..., _indices("antennas", antennas, array.shape[-1])]
    _check_shape(array.shape)
    trace = np.array(array, np.complex128, order="C").reshape(len(array), -1, array.shape[-1])
    if streams is not None:
        trace = trace.take(_indices("streams", streams, trace.shape[1]), axis=1)
    return trace


def links(
    shape: tuple[int, ...], names: list[str], band: int | None, streams: str | None
) -> np.ndarray:
    """For each stream that ``arrange`` gives, a number that it shares with its band's others.

    Args:
        shape, names: the array's, as ``named`` gave them.
        band: the place of the axis of subcarriers, if there is one.
        streams: the selection of streams, if there is one.
    """
    order = [axis for axis in _order(names) if names[axis] not in ("time", "antenna")]
    lengths = [1 if axis == band else shape[axis] for axis in order]
    found = np.arange(math.prod(lengths)).reshape(lengths)
    found = np.broadcast_to(found, [shape[axis] for axis in order]).ravel()
    return found if streams is None else found[_indices("streams", streams, len(found))]


def check_values(trace: np.ndarray) -> None:
    """Refuse what cannot be replayed."""
    if not np.isfinite(trace.view(np.float64)).all():
        _refuse_slots("a NaN or infinite value", np.asarray(~np.isfinite(trace).all(axis=-1)))
    if not trace.all():
        _refuse_slots("an all-zero channel", np.asarray(~trace.any(axis=-1)))
    if not trace[0].imag.any() and not trace.imag.any():
        raise ValueError("the data are real-only: every imaginary part is zero, so no phase")


def selection(name: str, chosen: Selection) -> str | None:
    """A selection as text, which is how a stored result keeps it."""
    if chosen is None or isinstance(chosen, str):
        return chosen
    if isinstance(chosen, slice):
        return ":".join(
            "" if n is None else str(n) for n in (chosen.start, chosen.stop, chosen.step)
        )
    items = list(chosen) if isinstance(chosen, Iterable) else [chosen]
    if not all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in items):
        checks.refuse(name, chosen, "indices from 0, a slice, or text such as '0:26,28'")
    return ",".join(map(str, items))


def runs(indices: np.ndarray, most: int) -> str:
    """Rising indices for a reader, such as ``0 to 5, 32``, cut short after ``most`` runs."""
    groups = np.split(indices, np.flatnonzero(np.diff(indices) != 1)[:most] + 1)
    words = [f"{g[0]} to {g[-1]}" if len(g) > 2 else ", ".join(map(str, g)) for g in groups[:most]]
    return ", ".join(words + ["..."] * (len(groups) > most))


def _order(names: list[str]) -> list[int]:
    """The axes in a trace's order: time, the streams' with a band's last, and the antennas'."""
    rank = {"time": 0, "independent": 1, "band": 3, "antenna": 4}
    return sorted(range(len(names)), key=lambda axis: rank.get(names[axis], 2))


def _indices(name: str, text: str, count: int) -> list[int]:
    every = range(count)
    chosen: list[int] = []
    try:
        for word in text.replace(",", " ").split():
            if ":" in word:
                bounds = [int(n) if n else None for n in word.split(":")]
                if any(abs(n or 0) > count for n in bounds[:2]):
                    raise IndexError
                chosen += every[slice(*bounds)]
            else:
                chosen.append(every[int(word)])
    except (ValueError, TypeError, IndexError):
        chosen = []
    if not chosen or len(set(chosen)) < len(chosen):
        allowed = f"distinct indices from 0 to {count - 1}, such as '0,1' or '0:{count}:2'"
        checks.refuse(f"the {name} to use", text, allowed)
    return chosen


def _from_parts(
    array: np.ndarray, names: list[str] | None, matlab: bool
) -> tuple[np.ndarray, list[str] | None]:
    axis = array.ndim - 1
    found = array.ndim >= 3 if names is None else array.ndim > len(names)
    if not found and names and "complex" in names:
        axis = names.index("complex")
        found = array.ndim == len(names) or (matlab and axis < array.ndim)
        names = names[:axis] + names[axis + 1 :]
    if found and array.shape[axis] == 2:
        return joined(*np.moveaxis(array, axis, 0)), names
    fault = f"the data are real-only ({array.dtype}, shape {array.shape}), so they have no phase"
    polar = "With the phase at hand, save amplitude * numpy.exp(1j * phase)"
    parts = (
        "Real and imaginary parts may lie on an axis of length 2 that is last or is named "
        "'complex', or in two variables, given as --variable REAL,IMAG"
    )
    if array.min() < 0:
        raise LayoutError(f"{fault}. {parts}")
    fault += f": they look like magnitudes, from which no direction follows. {polar}"
    if 2 in array.shape:
        fault += f". Or they are parts that were shifted by an offset: subtract it. {parts}"
    raise ValueError(fault)


def _default_names(shape: tuple[int, ...]) -> list[str]:
    if len(shape) < 2:
        raise ValueError(
            f"shape {shape} is at most a single antenna; a trace needs slots by at least 2 antennas"
        )
    if len(shape) > 3:
        raise LayoutError(f"the layout of shape {shape} is ambiguous")
    if shape[-1] > shape[0] >= MIN_SLOTS:
        raise LayoutError(
            f"the layout of shape {shape} is ambiguous: it would have more antennas than slots"
        )
    return ["time", "stream", "antenna"] if len(shape) == 3 else ["time", "antenna"]


def _check_shape(shape: tuple[int, ...]) -> None:
    slots, antennas = shape[0], shape[-1]
    if slots < MIN_SLOTS:
        fault = f"too few slots: {slots}, where at least {MIN_SLOTS} are needed"
    elif antennas == 1:
        fault = "a single antenna has no direction to feed back; at least 2 antennas are needed"
    elif antennas > MAX_ANTENNAS:
        fault = f"{antennas} antennas, where at most {MAX_ANTENNAS} are allowed"
    else:
        return
    raise LayoutError(f"{fault} (read as shape {shape}, time first and antennas last)")


def _refuse_slots(fault: str, bad: np.ndarray) -> None:
    if not bad.any():
        return
    if (null := bad.all(axis=0)).any():
        where = f"every slot has {fault} in stream(s) {runs(np.flatnonzero(null), 32)}"
    else:
        slot, stream = np.unravel_index(bad.argmax(), bad.shape)
        where = (
            f"slot {slot} (counting from 0) has {fault} in stream {stream}; slots affected: "
            f"{np.any(bad, axis=1).sum()}"
        )
    advice = ". fb_gym.clean_trace mends that, and so do the commands without --raw"
    raise ValueError(where + advice * (not bad.all()))
