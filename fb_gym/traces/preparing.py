"""From an array as it was saved to a trace with its account."""

from dataclasses import replace

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.traces import axes as evidence
from fb_gym.traces import clock, health, layout, parts
from fb_gym.traces.layout import LayoutError
from fb_gym.traces.restoring import Restored, restore
from fb_gym.traces.trace import REVISION, Account, Source, Trace
from fb_gym.traces.variables import Saved

_SYMPTOMS = ("trace-leaps", "trace-gain-leaps", "trace-phase-jumps", "trace-pace", "trace-noise")
"""The doubts that misread or quantized values bring about, and that would name another cause."""


@np.errstate(invalid="ignore")  # a damaged file may hold NaNs that signal
def prepare(saved: Saved, source: Source, kind: str, matlab: bool = False) -> Trace:
    """Lay an array out as ``source`` says, and clean it or list what cleaning would find.

    Args:
        kind: the words for what the array came from.
        matlab: whether MATLAB saved it, which drops trailing axes of length 1.
    """
    axes, changes, doubts = axes_of(saved, source), list(saved.notes), []
    try:
        array, names, parts_axis = layout.named(saved.array, axes, matlab=matlab)
        survey = evidence.survey(array, parts_axis)
        chosen = source.use_streams or source.use_antennas
        if source.cleaned and not chosen and (other := evidence.instead_of_padding(survey, names)):
            names = other
            changes.append(
                "all antennas but one are zero, which is a parser's padding: axis "
                f"{survey[names.index('antenna')].number} is taken for the antennas instead"
            )
        values = layout.arrange(array, names, source.use_streams, source.use_antennas)
    except LayoutError as error:
        raise ValueError(f"{error}. {_advice(saved, matlab, axes)}") from error
    if doubt := evidence.doubt(survey, names, axes is not None):
        doubts.append(Doubt("trace-axes", f"{doubt}. {_advice(saved, matlab, ','.join(names))}"))
    in_parts = saved.array.dtype.kind in "iuf" or "," in (source.variable or "")
    about_values = parts.doubt(values, in_parts, source.variable) or health.about_grid(values)

    if names[0] != "time" and not source.times:  # what a reader knows of the rows is not of slots
        saved = replace(saved, stamps=None)
    numbers = saved.packets if names[0] == "time" else None
    numbers = np.arange(len(values)) if numbers is None else numbers
    times, seconds = _times(saved, source, numbers), saved.stamp_seconds
    if source.cleaned:
        restored = restore(values, numbers, times, seconds, keep_leaps=source.revision < REVISION)
        trace = _cleaned(restored, source)
        kept_streams = restored.streams
    else:
        trace = _raw(values, numbers, times, seconds, source)
        kept_streams = np.arange(values.shape[1])

    if about_values:
        doubts.append(about_values)
    doubts += [each for each in trace.doubts if not (about_values and each.code in _SYMPTOMS)]

    stated = saved.axes and names[1] not in ("time", "antenna")  # a capture's second axis
    band = 1 if stated else evidence.subcarrier_axis(array, survey, names)
    links = layout.links(array.shape, names, band, source.use_streams)[kept_streams]
    account = replace(
        trace.account,
        layout=_in_words(trace, f"{kind} of shape {array.shape} read as {','.join(names)}"),
        changes=(*changes, *trace.changes),
        doubts=tuple(doubts),
        subcarriers=_run_length(links),
    )
    return replace(trace, account=account)


def axes_of(saved: Saved, source: Source) -> str | None:
    """The axes that the user or else the format names."""
    if source.axes is not None or saved.axes is None:
        return source.axes
    # Cleaning puts each receive antenna's subcarriers together, unless streams are asked by number.
    several_links = saved.axes.endswith("antenna") and saved.array.shape[2] > 1
    if several_links and source.cleaned and not source.use_streams and source.revision == REVISION:
        return "time,band,stream,antenna"
    return saved.axes


def _times(saved: Saved, source: Source, numbers: np.ndarray) -> np.ndarray | None:
    """Each packet's time, if there is a clock. Times that a user chose must be of some use."""
    times = saved.stamps
    if times is None or source.revision < REVISION:
        return None
    if len(times) != len(numbers):
        if len(times) <= numbers[-1] or numbers[-1] + 1 == len(numbers):
            raise ValueError(f"there are {len(times)} times, but {len(numbers)} slots")
        times = times[numbers]  # the times of the packets that were left out go too
    if not np.isfinite(times).all():
        fault = f"the time of slot {np.isfinite(times).argmin()} is NaN or infinite"
    elif source.times and not clock.is_running(times):
        fault = "the timestamps do not rise from most packets to the next"
    else:
        return times
    raise ValueError(
        f"the clock is unusable: {fault}. Mend the times, or leave out times= (--times) to take "
        "the packets as evenly spaced"
    )


def _cleaned(restored: Restored, source: Source) -> Trace:
    layout.check_values(restored.values)
    doubts = (*(each.doubt for each in restored.changes if each.doubt), *restored.account.doubts)
    account = replace(restored.account, changes=tuple(map(str, restored.changes)), doubts=doubts)
    return Trace(restored.values, source, account, restored.with_leaps)


def _raw(
    values: np.ndarray,
    numbers: np.ndarray,
    times: np.ndarray | None,
    seconds: float | None,
    source: Source,
) -> Trace:
    """The trace of ``values`` as they are, with a doubt that lists what cleaning finds."""
    layout.check_values(values)
    protected = values.view()
    protected.flags.writeable = False
    try:
        restored = restore(protected, numbers, times, seconds)
    except ValueError as error:
        return Trace(
            values,
            source,
            Account(doubts=(Doubt("trace-unusable", f"{error}; are the axes right?"),)),
        )
    found = Doubt(
        "trace-raw",
        f"it has {'; '.join(change.found for change in restored.changes)}. That can show a saving "
        "that is not there: fb_gym.clean_trace mends it, and so do the commands without --raw",
    )
    account = restored.account
    if restored.changes:
        account = replace(account, doubts=(found, *account.doubts))
    if len(restored.values) != len(values):  # raw packets last a slot each only if none is missing
        account = replace(account, slot_seconds=None)
    return Trace(values, source, account)


def _run_length(links: np.ndarray) -> int | None:
    """How many streams each link has, if all have as many, more than one, and side by side."""
    lengths = np.diff(np.flatnonzero(np.diff(links, prepend=-1, append=-1)))
    regular = len(lengths) == len(set(links)) and lengths.min() == lengths.max() > 1
    return int(lengths[0]) if regular else None


def _in_words(trace: Trace, origin: str) -> str:
    slots, streams, antennas = trace.shape
    words = f"{slots} slots, {streams} stream{'s' * (streams > 1)}, {antennas} antennas"
    words += f", from {origin}"
    selections = {"streams": trace.source.use_streams, "antennas": trace.source.use_antennas}
    words += "".join(f", {noun} {text}" for noun, text in selections.items() if text is not None)
    if trace.slot_seconds:
        words += f"; a slot is {clock.duration(trace.slot_seconds, 1)}"
    return words


def _advice(saved: Saved, matlab: bool, tried: str | None) -> str:
    if others := [axes for axes in evidence.suggestions(saved.array, matlab) if axes != tried]:
        listed = f", of which fb-gym inspect lists {len(others)} likely readings"
        return (
            f"Name the axes in order with axes= (--axes){listed * (len(others) > 1)}; the data "
            f"suggest --axes {others[0]}"
        )
    return (
        f"No other value of axes= (--axes) fits: a trace needs an axis of {layout.MIN_SLOTS} slots "
        f"or more, one of 2 to {layout.MAX_ANTENNAS} antennas, and phases"
    )
