"""What a recording holds and whether it can be trusted, in words."""

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.terminal import command_line
from fb_gym.traces import Recording, axes, clock, files, layout, loading, motion
from fb_gym.traces.preparing import axes_of, prepare
from fb_gym.traces.trace import Source, Trace
from fb_gym.traces.variables import Saved, listing

_LISTED, _TRIED = 24, 8  # variables
_SIONNA_AXES = 7
_IMPULSE_RESPONSE = (
    "warning: if this is an impulse response from Sionna, axis 5 has its paths, which are not "
    "streams. Save the result of cir_to_ofdm_channel instead"
)
_QUESTION = "Which reading is right? The file does not say, so choose by what saved it"


@dataclass
class Inspection:
    """What was found out about a file.

    Attributes:
        source: what was asked for, or else chosen.
        variables: the shape and type of each array in the file, in words.
        reasons: why it is read as it is.
        readings: where the axes are in doubt, each likely value of them with what it means.
        senders: how many packets each address sent, if it is a capture.
        recorded: the values before cleaning, (slots, streams, antennas).
        band_axes: the axes that make each band's subcarriers consecutive, if others do not.
        subcarriers: how many streams a band then has.
        time_in_doubt: whether another axis may be time. Subcarriers look much like it.
        obstacle: what rules out a comparison.
    """

    source: Source
    format: str
    variables: dict[str, str]
    reasons: list[str] = field(default_factory=list)
    readings: dict[str, str] = field(default_factory=dict)
    senders: dict[str, int] = field(default_factory=dict)
    recorded: np.ndarray | None = None
    trace: Trace | None = None
    band_axes: str | None = None
    subcarriers: int | None = None
    time_in_doubt: bool = False
    obstacle: str | None = None

    @property
    def command(self) -> str | None:
        """The comparison to run next."""
        return None if self.obstacle else _compare(self.source)

    @property
    def band_command(self) -> str | None:
        """The comparison with one report for the band, if the streams are subcarriers."""
        if self.obstacle or not self.subcarriers or self.time_in_doubt:
            return None
        source = replace(self.source, axes=self.band_axes or self.source.axes)
        return _compare(source, "--subbands", str(self.subcarriers))

    @property
    def versions(self) -> dict[str, np.ndarray]:
        """The values before and after cleaning, by name. Empty if the file could not be read."""
        if self.trace is None:
            return {}
        if self.recorded is None or np.array_equal(self.recorded, self.trace.values):
            return {"as used": self.trace.values}
        return {"as recorded": self.recorded, "cleaned": self.trace.values}

    def errors(self) -> dict[int, float]:
        """The mean δ at lags up to half the recording."""
        return {} if self.trace is None else errors_by_lag(self.trace.values)

    def record(self) -> dict[str, Any]:
        """The inspection as JSON values."""
        names = ("variables", "reasons", "obstacle", "command", "band_command", "senders")
        found = {name: getattr(self, name) for name in names}
        found["readings"] = [
            {"axes": each, "meaning": meaning, "command": _compare(replace(self.source, axes=each))}
            for each, meaning in self.readings.items()
        ]
        if self.trace is not None:
            found |= asdict(self.trace.account) | {"shape": self.trace.shape}
        return asdict(self.source) | {"file_format": self.format, "errors": self.errors()} | found

    def lines(self) -> list[str]:
        """The inspection as text, in titled sections."""
        held = [f"{name}: {kind}" for name, kind in self.variables.items()]
        if len(held) > _LISTED:
            held[_LISTED:] = [f"and {len(held) - _LISTED} more"]
        sections = {f"{self.source.file} ({self.format}) holds": held, "Reading": self.reasons}
        if self.trace is not None:
            sections["Layout"] = [self.trace.account.layout]
            sections["Health"] = self._health(self.trace)
        if self.readings:
            sections[_QUESTION] = [
                line
                for each, meaning in self.readings.items()
                for line in (f"{meaning}:", "  " + _compare(replace(self.source, axes=each)))
            ]
        elif self.trace is not None:
            sections["Next"] = [self.command or f"nothing can be compared: {self.obstacle}"]
        if self.band_command:
            fact = "With the first reading, the streams" if self.readings else "The streams"
            title = f"{fact} are subcarriers, and a real report covers them all. For that"
            sections[title] = [self.band_command]
        elif self.time_in_doubt and self.command:
            sections["Which axis has subcarriers, if any, depends on which is time"] = [
                "inspect it again with --axes, to get the command for reports on a whole band"
            ]
        blocks = (
            ["", f"{title}:", *(f"  {x}" for x in body)] for title, body in sections.items() if body
        )
        return [line for block in blocks for line in block][1:]

    def _health(self, trace: Trace) -> list[str]:
        errors = self.errors()
        lags = sorted({1, 2, 4, max(errors)} & errors.keys())
        return [
            "error between slots: "
            + ", ".join(f"{errors[lag]:.2g} at lag {lag}" for lag in lags)
            + f" (unrelated directions give {motion.chance(trace.shape[2]):.2g})",
            *(f"changed: {change}" for change in trace.changes),
            *(f"warning: {doubt}" for doubt in trace.doubts),
            *["nothing to mend, and no doubts"] * (not trace.changes + trace.doubts),
        ]


def inspect(source: Source) -> Inspection:
    """Read a file as ``source`` says, choosing the variable and the axes where it does not."""
    with loading.naming(source), loading.opened(source) as file:
        variables = sorted(listing(file.root).items(), key=lambda item: not item[1].is_table)
        held = {name: f"{each.shape} {each.kind}" for name, each in variables}
        candidates = file.candidates() if source.variable is None else []
    attempts = []
    for name in candidates[:_TRIED] if len(candidates) > 1 else [source.variable]:
        attempt = Inspection(replace(source, variable=name), file.format, held)
        if len(candidates) > 1:
            others = ", ".join(other for other in candidates[:_TRIED] if other != name)
            attempt.reasons.append(f"variable {name} is taken; --variable could also be {others}")
        attempts.append(attempt)
        try:
            _examine(attempt, *loading.fetch(attempt.source))
        except ValueError as error:
            attempt.obstacle = str(error)
        if not attempt.obstacle:
            return attempt
    return next((attempt for attempt in attempts if attempt.trace), attempts[0])


def _examine(found: Inspection, saved: Saved, file: files.File, variable: str | None) -> None:
    """Fill in ``found`` for one array. What rules out a comparison is raised."""
    found.senders = saved.senders
    why = _choose_axes(found, saved, file.is_matlab)
    source, band = found.source, None
    given = axes_of(saved, source)
    with suppress(ValueError):  # ``prepare`` meets the same fault, and explains it
        array, names, parts = layout.named(saved.array, given, matlab=file.is_matlab)
        survey = axes.survey(array, parts)
        found.reasons.append(f"axes {given or ','.join(names)}: {why}")
        for name, axis in zip(names, survey, strict=True):
            found.reasons.append(f"  axis {axis.number}, {axis.length} long, is {name}: {axis}")
        if len(names) == _SIONNA_AXES and names[-1] == "time":
            found.reasons.append(_IMPULSE_RESPONSE)
        times = {each.split(",").index("time") for each in found.readings}
        rival = axes.rival_for_time(survey, survey[names.index("time")], chosen=given is not None)
        found.time_in_doubt = len(times) > 1 or rival is not None
        found.recorded = layout.arrange(array, names, source.use_streams, source.use_antennas)
        if (place := axes.subcarrier_axis(array, survey, names)) is not None:
            band = survey[place].number
    trace = prepare(saved, source, file.title(variable), file.is_matlab)
    if found.readings and not any(doubt.code == "trace-axes" for doubt in trace.doubts):
        doubt = Doubt(
            "trace-axes",
            f"the axes can be read in {len(found.readings)} ways, and this is only the first",
        )
        trace = replace(trace, account=replace(trace.account, doubts=(doubt, *trace.doubts)))
    found.trace, found.subcarriers = trace, trace.account.subcarriers
    if saved.stamps is None and found.recorded is not None:
        found.reasons += _possible_times(source, len(found.recorded))
    Recording.of(trace).split(0.5)

    if found.subcarriers is None and band is not None and given and not source.use_streams:
        words = given.split(",")
        found.band_axes = ",".join([*words[:band], "band", *words[band + 1 :]])
        banded = prepare(saved, replace(source, axes=found.band_axes), "", file.is_matlab)
        found.subcarriers = banded.account.subcarriers


def _choose_axes(found: Inspection, saved: Saved, matlab: bool) -> str:
    """Settle the axes of ``found``, or list the likely ones. Returns the reason for the choice."""
    if found.source.axes is not None:
        return "as --axes names them"
    if saved.axes is not None:
        return (
            "known from the format. The antennas are the transmitter's if it has several, and "
            "otherwise the receiver's"
        )
    likely = axes.suggestions(saved.array, matlab)
    with suppress(ValueError):  # the default does not fit
        array, names, _ = layout.named(saved.array, None, matlab=matlab)
        layout.arrange(array, names)
        survey = axes.survey(array)
        # Many short sequences look like a few alike streams that fade within a slot.
        sequences = not survey[0].smooth and any(axis.smooth and axis.drifts for axis in survey)
        if not sequences and axes.doubt(survey, names, chosen=False) is None:
            return (
                "time first and antennas last is the default, and the data do not speak against it"
            )
        default = ",".join(names + ["complex"] * (array.ndim < saved.array.ndim))
        if likely in ([], [default]):  # no other reading is possible, so its doubt stands
            return "time first and antennas last is the default"
        likely = [*(each for each in likely if each != default), default]
    found.source = replace(found.source, axes=next(iter(likely), None))
    if len(likely) > 1:
        found.readings = {each: _meaning(each, saved.array.shape) for each in likely}
        return f"the first of {len(likely)} likely readings"
    return "the only reading that fits the data; check it against what saved the file"


def _meaning(names: str, shape: tuple[int, ...]) -> str:
    """What a value of the axes makes of an array, such as "axis 0 is 500 slots, and ..."."""
    places = {
        role: [place for place, name in enumerate(names.split(",")) if name == role]
        for role in ("time", "antenna")
    }
    time, antennas = places["time"][0], places["antenna"]
    count = math.prod(shape[place] for place in antennas)
    where = f"ax{'e' if len(antennas) > 1 else 'i'}s {', '.join(map(str, antennas))}"
    return f"{shape[time]} slots on axis {time}, and {count} antennas on {where}"


def _possible_times(source: Source, slots: int) -> list[str]:
    """A hint for each variable of the file that rises, and has one number for each slot."""
    hints = []
    with suppress(ValueError), loading.opened(source) as file:
        for name, each in listing(file.root).items():
            if each.numeric and math.prod(each.shape) == slots and slots in each.shape:
                values = each.read().array.ravel()
                if values.dtype.kind in "iuf" and clock.is_running(values.astype(float)):
                    flag = command_line("--times", name)
                    hints.append(f"{name} rises with the slots: if it is their time, add {flag}")
    return hints


def _compare(source: Source, *more: str) -> str:
    """The command that compares policies on the trace of ``source``."""
    given = asdict(source)
    words: list[str | Path] = ["fb-gym", "compare", "--trace", Path(given.pop("file"))]
    words += ["--raw"] * (not given.pop("cleaned"))
    del given["revision"]
    for name, value in given.items():
        if value is not None:
            words += ["--" + name.replace("_", "-"), value]
    return command_line(*words, *more)


def errors_by_lag(trace: np.ndarray) -> dict[int, float]:
    """The mean δ of ``trace``, (slots, streams, antennas), at lags up to half its length."""
    lags = {1, 2, 4, *np.geomspace(1, len(trace) // 2, 20).round().astype(int).tolist()}
    return {lag: motion.error_at(trace, lag) for lag in sorted(lags)}
