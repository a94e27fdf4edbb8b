"""What a recording holds and whether it can be trusted, in words and as a picture."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fb_gym import storage
from fb_gym.studies import plots
from fb_gym.terminal import command_line
from fb_gym.traces import Recording, axes, files, layout, motion
from fb_gym.traces.loading import Source, Trace, naming, prepare
from fb_gym.traces.variables import Saved, listing

PICTURE = "trace.png"

_LISTED, _TRIED, _POINTS = 24, 8, 2000


@dataclass
class Inspection:
    """``source`` is what was asked for, or else chosen. ``obstacle`` rules out a comparison."""

    source: Source
    format: str
    variables: dict[str, str]
    reasons: list[str] = field(default_factory=list)
    recorded: np.ndarray | None = None
    trace: Trace | None = None
    obstacle: str | None = None

    @property
    def command(self) -> str | None:
        if self.obstacle:
            return None
        given = asdict(self.source)
        words: list[str | Path] = ["fb-gym", "compare", "--trace", Path(given.pop("file"))]
        words += ["--raw"] * (not given.pop("cleaned"))
        for name, value in given.items():
            if value is not None:
                words += ["--" + name.replace("_", "-"), value]
        return command_line(*words)

    def errors(self) -> dict[int, float]:
        """The mean δ at lags up to half the recording."""
        return {} if self.trace is None else _errors(self.trace.values)

    def record(self) -> dict[str, Any]:
        """The inspection as JSON values."""
        found = {
            name: getattr(self, name) for name in ("variables", "reasons", "obstacle", "command")
        }
        if self.trace is not None:
            found |= asdict(self.trace.account) | {"shape": self.trace.shape}
        return asdict(self.source) | {"file_format": self.format, "errors": self.errors()} | found

    def lines(self) -> list[str]:
        held = [f"{name}: {kind}" for name, kind in self.variables.items()]
        if len(held) > _LISTED:
            held[_LISTED:] = [f"and {len(held) - _LISTED} more"]
        sections = {f"{self.source.file} ({self.format}) holds": held, "Reading": self.reasons}
        if self.trace is not None:
            trace, errors = self.trace, self.errors()
            lags = sorted({1, 2, 4, max(errors)} & errors.keys())
            sections["Layout"] = [trace.account.layout]
            sections["Health"] = [
                "error between slots: "
                + ", ".join(f"{errors[lag]:.2g} at lag {lag}" for lag in lags)
                + f" (unrelated directions give {motion.chance(trace.shape[2]):.2g})",
                *(f"changed: {change}" for change in trace.changes),
                *(f"warning: {doubt}" for doubt in trace.doubts),
                *["nothing to mend, and no doubts"] * (not trace.changes + trace.doubts),
            ]
            sections["Next"] = [self.command or f"nothing can be compared: {self.obstacle}"]
        blocks = (
            ["", f"{title}:", *(f"  {x}" for x in body)] for title, body in sections.items() if body
        )
        return [line for block in blocks for line in block][1:]


def inspect(source: Source) -> Inspection:
    """Read a file as ``source`` says, choosing the variable and the axes where it does not."""
    path = Path(source.file or "").expanduser()
    with naming(source), files.opened(path) as file:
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
            with files.opened(path) as file:
                chosen, saved = file.read(name)
            _examine(attempt, saved, file, chosen)
        except ValueError as error:
            attempt.obstacle = str(error)
        if not attempt.obstacle:
            return attempt
    return next((attempt for attempt in attempts if attempt.trace), attempts[0])


def _examine(found: Inspection, saved: Saved, file: files.File, variable: str | None) -> None:
    if found.source.axes is not None:
        why = "as --axes names them"
    elif saved.axes is not None:
        why = (
            "known from the format. The antennas are the transmitter's if it has several, and "
            "otherwise the receiver's"
        )
    elif _default_will_do(saved, file.is_matlab):
        why = "time first and antennas last is the default, and the data do not speak against it"
    else:
        found.source = replace(found.source, axes=axes.suggest(saved.array, file.is_matlab))
        why = "guessed from the data, so check them against what saved the file"
    source = found.source
    given = source.axes or saved.axes
    with suppress(ValueError):  # ``prepare`` meets the same fault, and explains it
        names = None if given is None else layout.parse_axes(given)
        array, names = layout.named(saved.array, names, matlab=file.is_matlab)
        found.reasons.append(f"axes {given or ','.join(names)}: {why}")
        for number, (name, axis) in enumerate(zip(names, axes.survey(array), strict=True)):
            found.reasons.append(f"  axis {number}, {axis.length} long, is {name}: {axis}")
        found.recorded = layout.arrange(array, names, source.use_streams, source.use_antennas)
    found.trace = prepare(saved, source, file.title(variable), file.is_matlab)
    Recording.of(found.trace).split(0.5)


def _default_will_do(saved: Saved, matlab: bool) -> bool:
    try:
        array, names = layout.named(saved.array, None, matlab=matlab)
        layout.arrange(array, names)
    except ValueError:
        return False
    return axes.doubt(axes.survey(array), names, chosen=False) is None


def _errors(trace: np.ndarray) -> dict[int, float]:
    lags = {1, 2, 4, *np.geomspace(1, len(trace) // 2, 20).round().astype(int).tolist()}
    return {lag: motion.error_at(trace, lag) for lag in sorted(lags)}


def write_picture(found: Inspection, folder: Path) -> Path | None:
    """Draw the gain and the error over time, and the error against the lag."""
    if found.trace is None:
        return None
    figure = Figure(figsize=(9, 8), layout="constrained")
    figure.suptitle(plots.label(Path(found.source.file or "").name))
    gains, steps, lags = figure.subplots(3)
    used = found.trace.values
    curves = [("as used", used, "C0")]
    if found.recorded is not None and not np.array_equal(found.recorded, used):
        curves = [("as recorded", found.recorded, "C1"), ("cleaned", used, "C0")]
    for name, trace, colour in curves:
        sample = np.nan_to_num(trace[:, motion.spaced(trace.shape[1], 16)], posinf=0, neginf=0)
        gain = (abs(sample / (abs(sample).max() or 1)) ** 2).mean(axis=(1, 2))
        decibels = 10 * np.log10(np.where(gain > 0, gain, np.nan) / np.median(gain[gain > 0]))
        error = motion.mean(motion.error(sample[1:], sample[:-1]), axis=1)
        style: dict[str, Any] = {"color": colour, "label": name, "lw": 0.8}
        gains.plot(*_extremes(decibels), **style)
        steps.plot(*_extremes(np.where(error > 1e-12, error, np.nan)), **style)
        errors = _errors(trace)
        lags.plot(list(errors), np.maximum(list(errors.values()), 1e-12), marker="o", ms=3, **style)
    lags.axhline(motion.chance(used.shape[2]), color="grey", ls="--", label="unrelated directions")
    gains.set(xlabel="slot", ylabel="gain over its median (dB)", title="Mean over the streams")
    steps.set(xlabel="slot", ylabel="error δ to the next slot", xlim=gains.get_xlim())
    if any(np.isfinite(line.get_ydata()).any() for line in steps.lines):
        steps.set(yscale="log")
    title = "Motion rises with the lag; noise is a floor"
    lags.set(xlabel="lag (slots)", ylabel="mean error δ", xscale="log", yscale="log", title=title)
    lags.legend()
    for panel in (gains, steps, lags):
        panel.grid(alpha=0.3)
    storage.write_bytes(folder / PICTURE, plots.image(figure))
    return folder / PICTURE


def _extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A long series as each stretch's lowest and highest value, so that one spike still shows."""
    if len(values) <= 2 * _POINTS:
        return np.arange(len(values)), values
    starts = motion.spaced(len(values), _POINTS)
    ends = [bound.reduceat(values, starts) for bound in (np.fmin, np.fmax)]
    return starts.repeat(2), np.stack(ends, axis=1).ravel()
