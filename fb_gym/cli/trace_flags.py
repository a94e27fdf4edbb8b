"""The flags that say which recording to use, and how to read it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Self

from tyro.conf import Suppress, arg

from fb_gym.doubts import Doubt
from fb_gym.scenario import Scenario
from fb_gym.terminal import note, working
from fb_gym.traces.loading import reread
from fb_gym.traces.recording import Recording
from fb_gym.traces.stored import stored_source
from fb_gym.traces.trace import REVISION, Source

_KEPT = (
    "the stored result goes on with this trace as an earlier fb-gym cleaned it. A new one would "
    "have these changes: "
)
_REPLACED = Doubt(
    "trace-misread",
    "the stored result was made on other values, which an earlier fb-gym read from this file. "
    "This one reads or cleans it differently, or else the file has changed, so the stored figures "
    "do not hold here",
)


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
    times: Annotated[str | None, optional("NAME", "a capture's own")] = None
    """The variable, or another file, that holds the time of each of the trace's slots."""
    time_unit: Annotated[str | None, optional("{s,ms,us,ns}", "s")] = None
    """The unit of --times, or of a capture's timestamps."""
    sender: Annotated[str | None, optional("ADDRESS", "the busiest")] = None
    """The transmitter whose packets to take from a capture."""
    raw: bool = False
    """Keep the trace as recorded, and only warn of its artefacts."""
    revision: Suppress[int] = REVISION
    """No flag: it is lowered to find a sweep that an earlier release began."""

    def source(self, file: str) -> Source:
        """How these flags read ``file``."""
        named = {each.name for each in fields(ReadingFlags)} - {"raw"}
        return Source(file, cleaned=not self.raw, **{name: getattr(self, name) for name in named})


@dataclass(frozen=True)
class TraceFlags(ReadingFlags):
    """The recording to use."""

    trace: Annotated[str | None, optional("FILE", "none")] = None
    """A recorded channel: NumPy, MATLAB, HDF5 or a Wi-Fi capture. See fb-gym inspect."""
    split: Annotated[float | None, optional("FLOAT", "0.5")] = None
    """The share of a trace to fit on. The rest is scored."""

    def with_recording(
        self, settings: dict[str, Any], description: Mapping[str, Any] | None
    ) -> dict[str, Any]:
        """A scenario's ``settings``, with the trace that the flags or a stored result name."""
        stays = settings.get("fading", "trace") == "trace"
        if not (
            recording := self._read_once(description["trace"] if description and stays else None)
        ):
            return settings
        defaults = {"antennas": Scenario.antennas, "fading": Scenario.fading}
        return defaults | settings | {"trace": recording}

    def earlier_readings(self) -> list[Self]:
        """These flags as each release read their trace, the latest first. Empty without one."""
        if self.trace is None:
            return []
        # Version 0.2 cleaned less, and 0.1 not at all.
        earlier = [replace(self, revision=1, raw=raw) for raw in (False, True) if not self.raw]
        return [self, *earlier]

    def _read_once(self, stored: Mapping[str, Any] | None) -> Recording | None:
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
            recording = _read(source)
            return (stored and _as_stored(recording, source, stored)) or recording
        if not stored:
            if given := [f.name for f in fields(TraceFlags) if getattr(self, f.name) != f.default]:
                flags = ", ".join("--" + name.replace("_", "-") for name in given)
                raise ValueError(f"{flags} can only describe a trace; pass --trace FILE")
            return None
        source = stored_source(stored)
        choices = ("use_streams", "use_antennas", "times", "time_unit", "sender")
        differ = any(getattr(self, name) not in (None, getattr(source, name)) for name in choices)
        if differ or (self.raw and source.cleaned):
            raise ValueError("to read this result's trace in another way, pass --trace FILE too")
        if source.file is not None and Path(source.file).is_file():
            source = replace(source, revision=REVISION)
            if found := _as_stored(_read(source), source, stored):
                return found
        raise ValueError(
            f"this result was made on the trace {source.file or 'of an array'}, which has moved "
            "or changed; pass --trace FILE"
        )


def _as_stored(today: Recording, source: Source, stored: Mapping[str, Any]) -> Recording | None:
    """The recording with which a stored result goes on, or ``None`` if it was made on another.

    Args:
        today: what ``source`` gives now.
    """
    if today.sha256 == stored["sha256"]:
        return today
    was = stored_source(stored)
    with suppress(ValueError):  # the data may be unusable if they are cleaned less
        found = _read(
            replace(source, cleaned=source.cleaned and was.cleaned, revision=was.revision)
        )
        if found.sha256 == stored["sha256"]:
            if not found.source.cleaned:  # it lists its artefacts itself
                return found
            new = [each for each in today.account.changes if each not in found.account.changes]
            changes = "; ".join(new) or "its streams in another order"
            return _doubted(found, Doubt("trace-as-stored", _KEPT + changes))
    # Only a capture's values were corrected, and only a trace with artefacts is cleaned otherwise.
    corrected = "capture of shape" in today.account.layout or bool(stored.get("changes"))
    same_name = Path(was.file or "").name == Path(source.file or "").name
    if corrected and same_name and was == replace(source, file=was.file, revision=1):
        return _doubted(replace(today, replaces=stored["sha256"]), _REPLACED)
    return None


def _doubted(recording: Recording, doubt: Doubt) -> Recording:
    doubts = (*recording.account.doubts, doubt)
    return replace(recording, account=replace(recording.account, doubts=doubts))


def _read(source: Source) -> Recording:
    with working("reading the trace"):
        return Recording.taking(reread(source))
