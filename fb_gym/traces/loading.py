"""From a file or an array to a trace, as recorded or cleaned."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.traces import captures, clock, files, layout
from fb_gym.traces.layout import Selection
from fb_gym.traces.preparing import prepare
from fb_gym.traces.trace import REVISION, Source, Trace
from fb_gym.traces.variables import Saved

_GIVEN_TIMES = "an array"
"""What a source records in place of times that were passed as values."""


def load_trace(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    streams: Selection = None,
    antennas: Selection = None,
    sender: str | None = None,
) -> np.ndarray:
    """Read a channel recording as a complex array of shape (slots, streams, antennas).

    It warns of artefacts and doubtful axes, and changes no value. See ``clean_trace``.

    | format | notes |
    |---|---|
    | NumPy ``.npy``, ``.npz`` | any precision or byte order |
    | MATLAB v4, v5, v7, v7.3 | with structs and cells, and axes as MATLAB shows them |
    | HDF5 | with groups, and axes as h5py shows them. Links are not followed |
    | Intel 5300 and Atheros tools | need the extra ``captures``, which brings csiread 1.4.1 |
    | PicoScenes | QCA9300 and Intel 5300 (with that extra), AX200, AX210 and USRP |

    MATLAB's strings, tables and dates are passed over. PicoScenes is read to version 7 of its CSI
    segment. Other radios and unknown versions are refused by name.

    Args:
        path: a NumPy, MATLAB or HDF5 file, or an Intel 5300, Atheros or PicoScenes capture.
        variable: which array to take, where the file holds several: a name, a path such as
            ``"run.H"``, or two that hold the parts, such as ``"H_re,H_im"``.
        axes: the names of the axes in the order they were saved, such as
            ``"antenna,stream,time"``. Several may be ``antenna``, ``complex`` names an axis of real
            and imaginary parts, and the others become streams. Without it, the array is (slots,
            antennas) or (slots, streams, antennas), and a capture has the axes of its format.
        streams, antennas: which to keep: indices from 0, a slice, or text such as ``"0:26,28"``.
        sender: the address of the one transmitter whose packets to take from a capture.

    Returns:
        The values as recorded, one slot for each packet, in ``complex128``. A ``Scenario`` scales
        them.

    Examples:
        >>> import tempfile
        >>> phases = np.arange(100)[:, None] * [0.0, 0.01, 0.03]  # (slots, antennas)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/h.npy", np.exp(1j * phases.T))
        ...     load_trace(f"{folder}/h.npy", axes="antenna,time").shape
        (100, 1, 3)
    """
    if not isinstance(path, str | os.PathLike):
        checks.refuse("path", path, "the name of a file")
    trace = read(path, variable, axes, streams, antennas, sender=sender, clean=False)
    trace.warn()
    return trace.values


def clean_trace(
    trace: Any,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    streams: Selection = None,
    antennas: Selection = None,
    times: Any = None,
    time_unit: str | None = None,
    sender: str | None = None,
) -> Trace:
    """Mend the artefacts of a capture, as the commands do. A sound trace keeps every value.

    It warns of what it cannot mend.

    - Null streams, guard streams of weak noise, and constant ones beside moving ones are dropped.
    - So is an antenna that is padding or faint noise. If one is left, the other end's are used.
    - So is a packet that is empty or NaN, lacks an antenna, has a spike or a dropout, or fits
      neither neighbour. The same fault in a few of its streams is interpolated, or the stream is
      dropped if that is frequent.
    - Jumps of phase between antennas are turned back: exactly for halves, thirds, quarters and
      eighths of a turn.
    - Leaps of direction are closed, and packets are put on evenly spaced slots.

    The slot length is the sender's period, or the mean step if it keeps to none. A slot takes the
    packet at its time, and is otherwise interpolated. A pause of over nine usual steps, a gap
    across which the direction is lost, and a step back of the clock are cut out. Without a clock,
    only dropped packets are made up for.

    A capture's clock is doubted and not used if it is zero, stuck or steps back in over 2% of the
    packets. ``times`` that are not finite, or mostly do not rise, are refused. Where PicoScenes'
    stamps are 0, an AX200's firmware or the computer gives the time. Those clocks also show the
    stamps' unit. Without them it is microseconds, or nanoseconds for a date or a USRP.

    Args:
        trace: an array, which is not written to, or a file. See ``load_trace`` for ``variable``,
            ``axes``, ``streams`` and ``antennas``.
        times: when each slot was measured: an array of shape (slots,), the name of a variable in
            the file, or a file of its own. A capture has its own timestamps.
        time_unit: ``"s"``, ``"ms"``, ``"us"`` or ``"ns"``. Without it, floats are seconds, and
            integers give no slot length. For a capture's timestamps, it overrules the format's.
        sender: the address whose packets to take from a capture; by default the busiest.

    Returns:
        What ``Scenario(trace=…)`` takes, with the array as ``values``, ``changes`` and ``doubts``
        as sentences, and ``slot_seconds``.

    Examples:
        >>> times = np.delete(np.arange(100), [40, 41]) / 1000  # two packets were lost
        >>> h = np.exp(1j * times[:, None] * [0, 10, 30])  # (packets, antennas)
        >>> cleaned = clean_trace(h, times=times)
        >>> cleaned.shape, round(cleaned.slot_seconds, 6)
        ((100, 1, 3), 0.001)
    """
    timing = {"times": times, "time_unit": time_unit}
    cleaned = read(trace, variable, axes, streams, antennas, **timing, sender=sender, clean=True)
    cleaned.warn()
    return cleaned


def read(
    origin: Any,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    streams: Selection = None,
    antennas: Selection = None,
    *,
    times: Any = None,
    time_unit: str | None = None,
    sender: str | None = None,
    clean: bool,
) -> Trace:
    """The trace in a file or an array, given ``clean_trace``'s arguments. It does not warn."""
    is_file = isinstance(origin, str | os.PathLike)
    source = Source(os.fspath(origin) if is_file else None, variable, cleaned=clean)
    with naming(source := _resolved(source)):
        if variable is not None and not (is_file and isinstance(variable, str)):
            checks.refuse("variable", variable, "the name of an array in a file")
        if sender is not None and not (is_file and isinstance(sender, str)):
            checks.refuse("sender", sender, "an address in a capture, such as '04:f0:21:2c:79:37'")
        if axes is not None:
            layout.parse_axes(axes)
            axes = axes if isinstance(axes, str) else ",".join(map(str, axes))
        are_values = times is not None and not isinstance(times, str | os.PathLike)
        source = replace(
            source,
            axes=axes,
            use_streams=layout.selection("streams", streams),
            use_antennas=layout.selection("antennas", antennas),
            times=_GIVEN_TIMES if are_values else times and os.fspath(times),
            time_unit=time_unit,
            sender=sender,
        )
    return reread(source, None if is_file else origin, times if are_values else None)


def reread(source: Source, array: Any = None, times: Any = None) -> Trace:
    """The trace that ``source`` describes, with the ``array`` and ``times`` that no file holds."""
    with naming(source := _resolved(source)):
        if source.file is None:
            saved = _timed(Saved(np.asarray(array)), source, None, times)
            return prepare(saved, source, "an array")
        saved, file, name = fetch(source, times)
        return prepare(saved, source, file.title(name), file.is_matlab)


def fetch(source: Source, times: Any = None) -> tuple[Saved, files.File, str | None]:
    """The array of ``source`` with its times, its file (closed again), and its variable's name."""
    with opened(source) as file:
        name, saved = file.read(source.variable)
    if source.sender is not None and not saved.senders:
        raise ValueError("sender= (--sender) needs a capture whose packets name their senders")
    return _timed(saved, source, file, times), file, name


def opened(source: Source) -> AbstractContextManager[files.File]:
    """Open the file of ``source``. Of a capture, cleaning takes only one sender's packets."""
    sender = source.sender and source.sender.strip().lower().replace("-", ":")
    if sender is None and source.cleaned and source.revision == REVISION:
        sender = captures.BUSIEST
    return files.opened(Path(source.file or "").expanduser(), sender)


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Have errors say which trace they are about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source.title}: {error}") from error


def _resolved(source: Source) -> Source:
    """``source`` with paths that name the same files from any folder."""
    file, times = source.file, source.times
    if file is not None:
        file = os.path.abspath(os.path.expanduser(file))
    if times is not None and _is_file_of_times(times):
        times = os.path.abspath(os.path.expanduser(times))
    return replace(source, file=file, times=times)


def _is_file_of_times(name: str) -> bool:
    return bool(Path(name).suffix) and os.path.isfile(os.path.expanduser(name))


def _timed(saved: Saved, source: Source, file: files.File | None, times: Any) -> Saved:
    """``saved`` with the ``times`` that were passed, or else with those that ``source`` names."""
    unit = source.time_unit
    if unit is not None:
        checks.choice("time_unit", unit, clock.UNITS)
    if source.times is None:
        if unit is not None and saved.stamps is None:
            raise ValueError("time_unit= (--time-unit) is the unit of times= (--times); pass both")
        return saved if unit is None else replace(saved, stamp_seconds=clock.UNITS[unit])
    if times is None:
        times = _named_times(source, file)
    times = np.asarray(times)
    if times.dtype.kind in "mM":  # NumPy's dates and durations
        times, unit = (times - times.flat[0]) / np.timedelta64(1, "s"), "s"
    if times.dtype.kind not in "iuf" or times.size != max(times.shape, default=0):
        raise ValueError(
            f"times must be a vector of real numbers, not {times.dtype} of shape {times.shape}"
        )
    times = times.ravel()
    if unit is None and (times != times.round()).any():
        unit = "s"
    if unit is None:
        note = "the times are whole numbers, so the slot length needs time_unit= (--time-unit)"
        saved = replace(saved, notes=(*saved.notes, note))
    if times.dtype.kind != "f" and times.min() > 2**53:  # a float cannot hold a date in nanoseconds
        times = times - times.min()
    return replace(saved, stamps=times.astype(float), stamp_seconds=clock.UNITS.get(unit or ""))


def _named_times(source: Source, file: files.File | None) -> np.ndarray:
    name = source.times or ""
    try:
        if _is_file_of_times(name):
            with files.opened(Path(name).expanduser()) as other:
                return other.read(None)[1].array
        if file is None or file.nameless:
            raise ValueError("it is no file, and the trace has no other variables")
        with opened(source) as again:
            return again.read(name)[1].array
    except ValueError as error:
        raise ValueError(f"cannot read the times {name!r}: {error}") from error
