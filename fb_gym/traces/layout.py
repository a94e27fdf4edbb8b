"""Turning an array as its producer saved it into a checked (slots, streams, antennas) trace."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fb_gym import checks
from fb_gym.traces.files import check_size, read_array

MIN_SLOTS = 8
MAX_ANTENNAS = 64

_TIME = {"time", "slot", "slots", "packet", "packets", "snapshot", "snapshots"}
_ANTENNA = {"antenna", "antennas"}
_AXES_HINT = (
    "Name the axes in order with axes= (--axes), for example 'antenna,stream,time': "
    "one 'time', one 'antenna', and 'stream' for each of the others"
)


def load_trace(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
) -> np.ndarray:
    """Read a channel recording as a complex array of shape (slots, streams, antennas).

    Args:
        path: a ``.npy``, ``.npz`` or MATLAB ``.mat`` file (v5, v7 or v7.3). Its array is complex,
            or real with the real and imaginary parts on a trailing axis of length 2.
        variable: which array to take, where the file holds several.
        axes: the names of the axes in the order they were saved, such as
            ``"antenna,stream,time"``. Axes with any name but ``time`` and ``antenna`` become
            streams. Without it, the array is (slots, antennas) or (slots, streams, antennas).

    Returns:
        The values as recorded, in ``complex128``. A ``Scenario`` scales them.
    """
    if not isinstance(path, str | os.PathLike):
        checks.refuse("path", path, "the name of a file")
    try:
        names = _names(axes)
        array, matlab = read_array(Path(path).expanduser(), variable)
        return arrange(array, names, matlab=matlab)
    except ValueError as error:
        raise ValueError(f"trace {os.fspath(path)}: {error}") from error


def arrange(
    array: np.ndarray, names: list[str] | None = None, *, matlab: bool = False
) -> np.ndarray:
    """A new, checked ``complex128`` array of shape (slots, streams, antennas)."""
    real, imag = _parts(array, names)
    if names is None:
        names = _default_names(real.shape)
    elif matlab and real.ndim < len(names):
        # MATLAB drops trailing axes of length 1 when it saves.
        padding = tuple(range(real.ndim, len(names)))
        real, imag = np.expand_dims(real, padding), np.expand_dims(imag, padding)
    if len(names) != real.ndim:
        raise ValueError(
            f"axes names {len(names)} axes ({','.join(names)}) but the array has shape {real.shape}"
        )
    check_size(real.shape)
    ends = (names.index("time"), names.index("antenna"))
    real, imag = np.moveaxis(real, ends, (0, -1)), np.moveaxis(imag, ends, (0, -1))
    _check_shape(real.shape)
    trace: np.ndarray = np.empty(real.shape, np.complex128)
    trace.real, trace.imag = real, imag
    trace = trace.reshape(len(trace), -1, trace.shape[-1])
    _check_values(trace)
    return trace


def _names(axes: str | Sequence[str] | None) -> list[str] | None:
    if axes is None:
        return None
    if not isinstance(axes, Sequence):
        checks.refuse("axes", axes, "names such as 'antenna,stream,time'")
    words = [
        str(word).strip().lower() for word in (axes.split(",") if isinstance(axes, str) else axes)
    ]
    names = ["time" if w in _TIME else "antenna" if w in _ANTENNA else w for w in words]
    if names.count("time") != 1 or names.count("antenna") != 1 or "" in names:
        checks.refuse("axes", axes, "comma-separated names with one 'time' and one 'antenna'")
    return names[:-1] if names[-1] == "complex" else names


def _parts(array: np.ndarray, names: list[str] | None) -> tuple[np.ndarray, np.ndarray]:
    if array.dtype.names == ("real", "imag"):
        return array["real"], array["imag"]
    if array.dtype.kind == "c":
        return array.real, array.imag
    if array.dtype.kind not in "iuf":
        raise ValueError(f"it holds {array.dtype} data and not numbers")
    if array.size == 0:
        raise ValueError(f"the array is empty: its shape is {array.shape}")
    has_spare_axis = array.ndim >= 3 if names is None else array.ndim > len(names)
    if has_spare_axis and array.shape[-1] == 2:
        return array[..., 0], array[..., 1]
    raise ValueError(
        f"the data are real-only ({array.dtype}, shape {array.shape}), so they have no phase; "
        "store complex values, or real and imaginary parts on an extra last axis of length 2"
    )


def _default_names(shape: tuple[int, ...]) -> list[str]:
    if len(shape) < 2:
        raise ValueError(
            f"shape {shape} is at most a single antenna; a trace needs slots by at least 2 antennas"
        )
    if len(shape) > 3:
        raise ValueError(f"the layout of shape {shape} is ambiguous. {_AXES_HINT}")
    if shape[-1] > shape[0] >= MIN_SLOTS:
        raise ValueError(
            f"the layout of shape {shape} is ambiguous: it would have more antennas than slots. "
            + _AXES_HINT
        )
    return ["time", "stream", "antenna"] if len(shape) == 3 else ["time", "antenna"]


def _check_shape(shape: tuple[int, ...]) -> None:
    slots, antennas = shape[0], shape[-1]
    if 0 in shape:
        raise ValueError(f"the array is empty: its shape is {shape}")
    if slots < MIN_SLOTS:
        fault = f"too few slots: {slots}, where at least {MIN_SLOTS} are needed"
    elif antennas == 1:
        fault = "a single antenna has no direction to feed back; at least 2 antennas are needed"
    elif antennas > MAX_ANTENNAS:
        fault = f"{antennas} antennas, where at most {MAX_ANTENNAS} are allowed"
    else:
        return
    raise ValueError(
        f"{fault} (read as shape {shape}, time first and antennas last). "
        f"Is the layout another? {_AXES_HINT}"
    )


def _check_values(trace: np.ndarray) -> None:
    for fault, bad in (
        ("a NaN or infinite value", ~np.isfinite(trace).all(axis=-1)),
        ("an all-zero channel", ~trace.any(axis=-1)),
    ):
        if bad.any():
            slot, stream = np.unravel_index(bad.argmax(), bad.shape)
            raise ValueError(
                f"slot {slot} (counting from 0) has {fault} in stream {stream}; slots affected: "
                f"{np.any(bad, axis=1).sum()}. Drop or repair them"
            )
    if not trace.imag.any():
        raise ValueError("the data are real-only: every imaginary part is zero")
