"""``fb-gym inspect``."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from tyro.conf import OmitArgPrefixes, Positional, arg

from fb_gym.cli.flags import OutputFlags, parse
from fb_gym.cli.trace_flags import ReadingFlags
from fb_gym.doubts import with_codes
from fb_gym.terminal import emit, say


@dataclass(frozen=True)
class Inspect:
    """Describe a recording: what it holds, how its axes are read, its health, and what to run next.

    It draws the gain and the error over time, and the error against the lag.
    """

    file: Annotated[Positional[str], arg(metavar="FILE")]
    """A NumPy, MATLAB or HDF5 file, or an Intel 5300, Atheros or PicoScenes capture."""
    reading: OmitArgPrefixes[ReadingFlags] = field(default_factory=ReadingFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    flags = parse(Inspect, arguments, "inspect")
    from fb_gym.presentation.trace_picture import write_picture
    from fb_gym.traces import inspection

    with flags.output.held("results/inspect") as folder:
        found = inspection.inspect(flags.reading.source(flags.file))
        name, versions = Path(flags.file).name, found.versions
        picture = write_picture(name, versions, folder) if versions else None
    if flags.output.json:
        files = {"picture": str(picture)} if picture else {}
        record = with_codes(found.record()) | {"files": files}
        emit(json.dumps(record, indent=1, allow_nan=False) + "\n")
    else:
        say(*found.lines(), *(["", f"picture: {picture}"] if picture else []))
    if not versions:
        raise ValueError(found.obstacle)
