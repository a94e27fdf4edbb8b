"""From a file or an array to a trace, as recorded or cleaned, with an account of what was done."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.traces import axes as evidence
from fb_gym.traces import files, health, layout
from fb_gym.traces.cleaning import mend
from fb_gym.traces.layout import LayoutError, Selection
from fb_gym.traces.variables import Saved


@dataclass(frozen=True)
class Source:
    """Where a trace comes from and how it is read: all that it takes to read it again."""

    file: str | None = None
    variable: str | None = None
    axes: str | None = None
    use_streams: str | None = None
    use_antennas: str | None = None
    cleaned: bool = False


@dataclass(frozen=True)
class Account:
    """How a trace was read, what was changed in it, and why a result on it may mislead."""

    layout: str = ""
    changes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Trace:
    """A trace and its history. ``Scenario(trace=…)`` and ``numpy.asarray`` both take it.

    Attributes:
        values: ``complex128``, of shape (slots, streams, antennas).
        changes: a sentence for each thing that was dropped or mended.
        doubts: a sentence for each fault that remains.
    """

    values: np.ndarray = field(repr=False)
    source: Source
    account: Account

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def changes(self) -> tuple[str, ...]:
        return self.account.changes

    @property
    def doubts(self) -> tuple[str, ...]:
        return self.account.doubts

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def warn(self) -> None:
        """Warn of all that a caller who gets only the values would not hear."""
        for message in self.doubts if self.source.cleaned else self.changes + self.doubts:
            warnings.warn(f"{_title(self.source)}: {message}", stacklevel=3)


def load_trace(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    streams: Selection = None,
    antennas: Selection = None,
) -> np.ndarray:
    """Read a channel recording as a complex array of shape (slots, streams, antennas).

    It warns of artefacts and doubtful axes, and changes no value. See ``clean_trace``.

    Args:
        path: a NumPy, MATLAB or HDF5 file, or an Intel 5300, Atheros or PicoScenes capture.
        variable: which array to take, where the file holds several: a name, a path such as
            ``"run.H"``, or two that hold the parts, such as ``"H_re,H_im"``.
        axes: the names of the axes in the order they were saved, such as
            ``"antenna,stream,time"``. ``complex`` names an axis of real and imaginary parts, and
            the others become streams. Without it, the array is (slots, antennas) or (slots,
            streams, antennas), and a capture has the axes of its format.
        streams, antennas: which to keep: indices from 0, a slice, or text such as ``"0:26,28"``.

    Returns:
        The values as recorded, in ``complex128``. A ``Scenario`` scales them.
    """
    if not isinstance(path, str | os.PathLike):
        checks.refuse("path", path, "the name of a file")
    trace = read(path, variable, axes, streams, antennas, clean=False)
    trace.warn()
    return trace.values


def clean_trace(
    trace: Any,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    *,
    streams: Selection = None,
    antennas: Selection = None,
) -> Trace:
    """Mend the artefacts of a capture, as the commands do. A sound trace keeps every value.

    Null, guard and constant streams, padded antennas, and packets that are empty, lack an antenna
    or hold a spike are dropped. Jumps of phase between antennas are turned back. It warns of what
    it cannot mend.

    Args:
        trace: an array, which is not written to, or a file. The rest is as for ``load_trace``.

    Returns:
        What ``Scenario(trace=…)`` takes, with the array as ``values``, and ``changes`` and
        ``doubts`` as sentences.
    """
    cleaned = read(trace, variable, axes, streams, antennas, clean=True)
    cleaned.warn()
    return cleaned


def read(
    origin: Any,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    streams: Selection = None,
    antennas: Selection = None,
    *,
    clean: bool,
) -> Trace:
    """The trace in a file or an array. What there is to warn of is in its account."""
    is_file = isinstance(origin, str | os.PathLike)
    source = Source(os.path.abspath(os.path.expanduser(origin)) if is_file else None, variable)
    with naming(source):
        if variable is not None and not (is_file and isinstance(variable, str)):
            checks.refuse("variable", variable, "the name of an array in a file")
        if axes is not None:
            layout.parse_axes(axes)
            axes = axes if isinstance(axes, str) else ",".join(map(str, axes))
        source = replace(
            source,
            axes=axes,
            use_streams=layout.selection("streams", streams),
            use_antennas=layout.selection("antennas", antennas),
            cleaned=clean,
        )
        if source.file is None:
            return prepare(Saved(np.asarray(origin)), source, "an array")
        with files.opened(Path(source.file)) as file:
            name, saved = file.read(variable)
        return prepare(saved, source, file.title(name), file.is_matlab)


def prepare(saved: Saved, source: Source, kind: str, matlab: bool = False) -> Trace:
    """Lay an array out as ``source`` says, and clean it or list what cleaning would find."""
    axes, changes, doubts = source.axes or saved.axes, list(saved.notes), []
    try:
        given = None if axes is None else layout.parse_axes(axes)
        array, names = layout.named(saved.array, given, matlab=matlab)
        survey = evidence.survey(array)
        chosen = source.use_streams or source.use_antennas
        if source.cleaned and not chosen and (other := evidence.instead_of_padding(survey, names)):
            names = other
            changes.append(
                "all antennas but one are zero, which is a parser's padding: axis "
                f"{names.index('antenna')} is taken for the antennas instead"
            )
        values = layout.arrange(array, names, source.use_streams, source.use_antennas)
    except LayoutError as error:
        raise ValueError(f"{error}. {_advice(saved, matlab)}") from error
    if doubt := evidence.doubt(survey, names, axes is not None):
        doubts.append(f"{doubt}. {_advice(saved, matlab)}")

    packets = saved.packets if names[0] == "time" else None
    if source.cleaned:
        values, mended = mend(values, packets)
        layout.check_values(values)
        changes += map(str, mended)
        doubts += [change.doubt for change in mended if change.doubt] + health.doubts(values)
    else:
        layout.check_values(values)
        doubts += _raw_doubts(values, packets)
    slots, streams, antennas = values.shape
    description = (
        f"{slots} slots, {streams} stream{'s' * (streams > 1)}, {antennas} antennas, from {kind} "
        f"of shape {array.shape} read as {','.join(names)}"
    )
    for noun, indices in (("streams", source.use_streams), ("antennas", source.use_antennas)):
        description += f", {noun} {indices}" * (indices is not None)
    return Trace(values, source, Account(description, tuple(changes), tuple(doubts)))


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Have errors say which trace they are about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{_title(source)}: {error}") from error


def _title(source: Source) -> str:
    return "trace" if source.file is None else f"trace {source.file}"


def _advice(saved: Saved, matlab: bool) -> str:
    if axes := evidence.suggest(saved.array, matlab):
        return f"Name the axes in order with axes= (--axes); the data suggest --axes {axes}"
    return (
        f"No value of axes= (--axes) fits: a trace needs an axis of {layout.MIN_SLOTS} slots or "
        f"more, one of 2 to {layout.MAX_ANTENNAS} antennas, and phases"
    )


def _raw_doubts(values: np.ndarray, packets: np.ndarray | None) -> list[str]:
    protected = values.view()
    protected.flags.writeable = False
    try:
        mended, changes = mend(protected, packets, bridge=False)
    except ValueError as error:
        return [f"{error}; are the axes right?"]
    found = (
        f"it has {'; '.join(change.found for change in changes)}. That can show a saving that is "
        "not there: fb_gym.clean_trace mends it, and so do the commands without --raw"
    )
    return [found] * bool(changes) + health.doubts(mended)
