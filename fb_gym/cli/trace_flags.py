"""The flags that say which recording to use, and how to read it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

from tyro.conf import arg

from fb_gym.terminal import note, working
from fb_gym.traces.loading import Source, read
from fb_gym.traces.recording import Recording, stored_source


def optional(metavar: str, default: str) -> Any:
    """A flag that is ``None`` until given, and whose help shows what then applies."""
    return arg(metavar=metavar, help_behavior_hint=f"(default: {default})")


@dataclass(frozen=True)
class ReadingFlags:
    """How to read the recording."""

    variable: Annotated[str | None, optional("NAME", "the only one")] = None
    """The array in the trace's file: a name, a path such as run.H, or two parts as REAL,IMAG."""
    axes: Annotated[str | None, optional("NAMES", "time,stream,antenna")] = None
    """The trace's axes in order, such as antenna,stream,time."""
    use_streams: Annotated[str | None, optional("INDICES", "all")] = None
    """The trace's streams to use, counted from 0, such as 0:26,28."""
    use_antennas: Annotated[str | None, optional("INDICES", "all")] = None
    """The trace's antennas to use, such as 0,2."""
    raw: bool = False
    """Keep the trace as recorded, and only warn of its artefacts."""

    def source(self, file: str) -> Source:
        selections = self.use_streams, self.use_antennas
        return Source(file, self.variable, self.axes, *selections, cleaned=not self.raw)


@dataclass(frozen=True)
class TraceFlags(ReadingFlags):
    """The recording to use."""

    trace: Annotated[str | None, optional("FILE", "none")] = None
    """A recorded channel: NumPy, MATLAB, HDF5 or a Wi-Fi capture. See fb-gym inspect."""
    split: Annotated[float | None, optional("FLOAT", "0.5")] = None
    """The share of a trace to fit on. The rest is scored."""

    def recording(self, stored: Mapping[str, Any] | None) -> Recording | None:
        """The trace that the flags name, or else a stored result's. It is read and shown once."""
        memory = vars(self)  # as ``cached_property`` does on a frozen class
        if "_recording" not in memory:
            memory["_recording"] = recording = self._find(stored)
            if recording:
                note(f"trace: {recording.account.layout}")
                for change in recording.account.changes:
                    note(f"changed: {change}")
                for doubt in recording.account.doubts:
                    note(f"warning: {doubt}")
        found: Recording | None = memory["_recording"]
        return found

    def _find(self, stored: Mapping[str, Any] | None) -> Recording | None:
        if self.trace is not None:
            source = self.source(self.trace)
            if stored and source.cleaned and not stored_source(stored).cleaned:
                # A result that was made on the raw data goes on with them.
                with suppress(ValueError):
                    raw = _read(replace(source, cleaned=False))
                    if raw.sha256 == stored["sha256"]:
                        return raw
            return _read(source)
        if not stored:
            if given := [f.name for f in fields(TraceFlags) if getattr(self, f.name) != f.default]:
                flags = ", ".join("--" + name.replace("_", "-") for name in given)
                raise ValueError(f"{flags} can only describe a trace; pass --trace FILE")
            return None
        source = stored_source(stored)
        selections = (
            (self.use_streams, source.use_streams),
            (self.use_antennas, source.use_antennas),
        )
        if (self.raw and source.cleaned) or any(new not in (None, old) for new, old in selections):
            raise ValueError("to read this result's trace in another way, pass --trace FILE too")
        if source.file is not None and Path(source.file).is_file():
            recording = _read(source)
            if recording.sha256 == stored["sha256"]:
                return recording
        raise ValueError(
            f"this result was made on the trace {source.file or 'of an array'}, which has moved "
            "or changed; pass --trace FILE"
        )


def _read(source: Source) -> Recording:
    choices = source.variable, source.axes, source.use_streams, source.use_antennas
    with working("reading the trace"):
        return Recording.taking(read(source.file, *choices, clean=source.cleaned))
