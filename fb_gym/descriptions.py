"""A scenario as stored results describe it, in a way that outlives new fields.

The first release's fields are always written. A later one is written only where it differs from its
default, so adding a field changes no earlier result's description, nor the names of a sweep's jobs.
"""

import shlex
import warnings
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.model_interfaces import spellings
from fb_gym.scenario import Scenario
from fb_gym.traces import Recording

_DEFAULTS = {field.name: field.default for field in fields(Scenario)}
_MODELS = tuple(spellings.OURS)
_ALWAYS = list(_DEFAULTS)[: list(_DEFAULTS).index("trace") + 1]


def describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields as JSON values. A trace or a user's code is named, not included."""
    settings = {name: getattr(scenario, name) for name in _DEFAULTS}
    settings["trace"] = scenario.trace and scenario.trace.describe()
    settings |= {name: spellings.spell(settings[name]) for name in _MODELS}
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in settings.items()
        if name in _ALWAYS or value != _DEFAULTS[name]
    }


def read_description(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored description as ``describe`` would write it. One that is no scenario is refused.

    An absent field takes its default. An unknown one that is switched on stays, with a warning.
    """
    own = {name: value for name, value in stored.items() if name in _DEFAULTS}
    # What would have to be read or imported is left out of the check.
    unread = {name: own.pop(name) for name in users_models(own)}
    if trace := own.pop("trace", None):
        Recording.check_description(trace)
        unread |= {"trace": trace, "fading": own.pop("fading", "trace")}
    unknown = {name: value for name, value in stored.items() if name not in _DEFAULTS and value}
    if unknown:
        warnings.warn(
            Doubt(
                "newer-format",
                f"a stored scenario has {unknown}, which this fb-gym does not know and leaves out; "
                "if a newer release wrote it, upgrade fb-gym",
            ),
            stacklevel=2,
        )
    return describe(Scenario(**own)) | unread | unknown


def stored_settings(description: Mapping[str, Any], **changes: Any) -> dict[str, Any]:
    """The keywords that make a described scenario again, with ``changes``, but for its trace."""
    settings = dict(description) | changes
    if unknown := [name for name in settings if name not in _DEFAULTS]:
        raise ValueError(
            f"this result's scenario has the setting {unknown[0]}={settings[unknown[0]]!r}, which "
            "this fb-gym does not know and cannot simulate; upgrade fb-gym, or pass --scenario"
        )
    for name in users_models(settings):
        if name not in changes:
            raise ValueError(
                f"this result was made with the {name} {settings[name]}, and a stored name is "
                f"never imported unasked; to run that code, pass it as --{name} "
                f"{shlex.quote(settings[name])}"
            )
    return settings


def setting(description: Mapping[str, Any], name: str) -> Any:
    """A described scenario's field, or its default if it was left out."""
    return description.get(name, _DEFAULTS.get(name))


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    """The fields in which two descriptions differ. A trace that has only moved is the same."""

    def same(name: str) -> bool:
        first, second = setting(ours, name), setting(theirs, name)
        if name == "trace" and first and second:
            # A recording whose reader has been corrected names the values that it replaces.
            digests = [{each["sha256"], each.get("replaces")} - {None} for each in (first, second)]
            return bool(digests[0] & digests[1])
        return spellings.same(first, second) if name in _MODELS else bool(first == second)

    return [name for name in {**ours, **theirs} if not same(name)]


def contrast(own: Mapping[str, Any], other: Mapping[str, Any]) -> str:
    """How two descriptions differ, in words. It is empty if they do not.

    Examples:
        >>> contrast({"doppler": 0.01}, {"doppler": 0.02})
        'doppler=0.01, not 0.02'
    """
    return ", ".join(
        "another trace"
        if name == "trace"
        else f"{name}={setting(own, name)!r}, not {setting(other, name)!r}"
        for name in differences(own, other)
    )


def contrast_scenarios(own: Scenario, other: Scenario) -> str:
    """``contrast`` for two scenarios. Recordings with equal values are the same one."""
    ours, theirs = describe(own), describe(other)
    if own.trace and other.trace and np.array_equal(own.trace.whole, other.trace.whole):
        ours["trace"] = theirs["trace"]
    return contrast(ours, theirs)


def overlaps(fitted: Mapping[str, Any], scored: Mapping[str, Any]) -> bool:
    """Whether, of two descriptions that do not differ, the first has slots of the second's."""
    return bool(scored["trace"]) and fitted["trace"]["slots"][1] > scored["trace"]["slots"][0]


def by_content(description: Mapping[str, Any]) -> dict[str, Any]:
    """``description`` with only what settles a trace's values, wherever its file lies."""
    trace = description["trace"]
    return {**description, "trace": trace and {key: trace[key] for key in ("sha256", "slots")}}


def for_reading(description: Mapping[str, Any]) -> dict[str, Any]:
    """``description`` with a trace in a few words."""
    if trace := description["trace"]:
        trace = f"{Path(trace['file'] or 'an array').name}, shape {tuple(trace['shape'])}"
    return {**description, "trace": trace}


def short_name(scenario: Scenario) -> str:
    """What sets ``scenario`` apart from the default."""
    settings = describe(scenario)
    changes = differences(settings, describe(Scenario()))
    return "trace" if "trace" in changes else ", ".join(f"{k}={settings[k]}" for k in changes)


def users_models(description: Mapping[str, Any]) -> list[str]:
    """The fields that spell a model of a user's own."""
    spelt = {name: description.get(name) for name in _MODELS}
    return [
        name for name, text in spelt.items() if isinstance(text, str) and spellings.is_users(text)
    ]
