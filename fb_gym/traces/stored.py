"""What a stored result says about the recording that it was made on.

A result holds its trace's source and the hash of its values. Later releases clean more, and have
corrected some formats, so the same file may now give other values.
"""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from fb_gym.doubts import Doubt
from fb_gym.traces import picoscenes
from fb_gym.traces.trace import REVISION, Source


def stored_source(stored: Mapping[str, Any]) -> Source:
    """How a described trace was read. What a description does not mention was not done."""
    given = {each.name: stored[each.name] for each in fields(Source) if each.name in stored}
    # A reading whose clock was missed or misused is as outdated as one that used none.
    if "revision" not in given or _may_be_mistimed(stored):
        given["revision"] = 1
    return Source(**given)


def stored_split(stored: Mapping[str, Any]) -> float:
    """The fraction that gives a described first part again, or one half if it was the whole."""
    slots, streams, _ = stored["shape"]
    total = slots * streams if stored.get("split_by") == "streams" else slots
    fraction: float = (stored["slots"][1] + 0.5) / total
    return fraction if fraction < 1 else 0.5


def warn_if_misread(stored: Mapping[str, Any]) -> None:
    """Warn if a described trace is a capture whose values an earlier release scrambled."""
    if stored.get("revision", 1) == REVISION:
        return
    layout, fault = str(stored.get("layout")), None
    if re.search(r"Atheros capture of shape \(\d+, \d+, [23], [23]\)", layout):
        fault = "mixed up the antennas of such an Atheros capture"
    elif "PicoScenes capture" in layout and _may_be_misread(stored["file"]):
        fault = (
            "could mix up the values of an AX200, AX210, USRP or Intel 5300 in a PicoScenes capture"
        )
    if fault:
        warnings.warn(
            Doubt(
                "trace-misread",
                f"a result on the trace {stored['file']} was made by an earlier fb-gym, which "
                f"{fault}. Do not trust its figures: make it again",
            ),
            stacklevel=2,
        )


def _may_be_mistimed(stored: Mapping[str, Any]) -> bool:
    """Whether it is a PicoScenes capture whose stamps were missing, in all packets or in some."""
    stepped_back = any("step(s) back" in change for change in stored.get("changes", ()))
    is_picoscenes = "PicoScenes capture" in str(stored.get("layout"))
    return is_picoscenes and (stepped_back or not stored.get("slot_seconds"))


def _may_be_misread(file: str) -> bool:
    with suppress(OSError, ValueError), Path(file).open("rb") as capture:
        return picoscenes.was_misread(capture.read(2**20))
    return True
