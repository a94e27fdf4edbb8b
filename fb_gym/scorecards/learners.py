"""The learners that a card is to run, with their settings, and what was tuned of our own."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.sweeps.code import Code, Function
from fb_gym.terminal import option
from fb_gym.user_code import import_function, is_function
from fb_gym.user_code.signatures import Parameters

_ARGUMENTS = ("task", "seed", "report")
_STOCK = "tuned for each task"
TUNING = {
    "general": "given one setting for all tasks",
    "ppo": _STOCK,
    "a2c": _STOCK,
    "dqn": _STOCK,
    "recurrent_ppo": _STOCK,
    "tailored": (
        "tuned for each task, given features that show its state, and told to decide whether to "
        "send apart from how much"
    ),
}
"""The learners behind the stored baselines, by the names that run them, and what each was given."""

OUR_LEARNERS = {name: f"fb_gym.training.card:{name}" for name in TUNING}


@dataclass(frozen=True)
class Learner:
    """A function ``learn(task, seed, report, **settings)``, and the user's ``code`` behind it."""

    function: Function
    settings: dict[str, Any]
    code: Code

    @property
    def ours(self) -> str | None:
        """The name that runs it, if it is one of ``OUR_LEARNERS``."""
        return next((name for name, at in OUR_LEARNERS.items() if at == self.function), None)

    @property
    def recorded_settings(self) -> dict[str, Any]:
        """The settings as JSON values."""
        return dict(json.loads(json.dumps(self.settings, allow_nan=False, default=np.generic.item)))


def learners_of(given: Mapping[str, Any], settings: Any) -> dict[str, Learner]:
    """Each of the ``given`` functions with each of the ``settings``, checked, by name.

    Where there are several settings, a name ends with those that differ.
    """
    variants = _variants(settings)
    if any(variants) and not given:
        raise ValueError(f"{option('settings')} go to a learner, and there is none to run")
    common = [item for item in variants[0].items() if all(item in x.items() for x in variants)]
    learners = {}
    for name, each in given.items():
        function = _function(each, variants)
        # Ours are a library's code, whose version is not followed, so a card outlives an upgrade.
        ours = isinstance(each, str) and each in OUR_LEARNERS
        code = Code() if ours else Code.of({name: function})
        for variant in variants:
            own = {key: value for key, value in variant.items() if (key, value) not in common}
            learners[f"{name} ({spelt(own)})" if own else name] = Learner(function, variant, code)
    if len(learners) < len(given) * len(variants):
        checks.refuse(option("settings"), settings, "different from each other")
    return learners


def spelt(settings: Mapping[str, Any]) -> str:
    """Settings in words.

    >>> spelt({"lr": 3e-4, "activation": "tanh"})
    'lr=0.0003, activation=tanh'
    """
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def _variants(settings: Any) -> list[dict[str, Any]]:
    if settings is None:
        return [{}]
    listed = list(settings) if isinstance(settings, list | tuple) else [settings]
    if not listed or not all(isinstance(each, Mapping) for each in listed):
        checks.refuse(option("settings"), settings, "a dict of keywords, or a list of such dicts")
    for each in listed:
        for name, value in each.items():
            try:
                json.dumps(value, allow_nan=False, sort_keys=True, default=np.generic.item)
            except (TypeError, ValueError):
                allowed = "finite numbers, text, booleans, None or lists of them, to be recorded"
                checks.refuse(f"the setting {name!r}", value, allowed)
    return [dict(each) for each in listed]


def _function(given: Any, variants: Iterable[dict[str, Any]]) -> Function:
    """A learner as a job takes it, once it is known to have the right form."""
    function = OUR_LEARNERS.get(given, given) if isinstance(given, str) else given
    if not (is_function(function) if isinstance(function, str) else callable(function)):
        ours = ", ".join(OUR_LEARNERS)
        checks.refuse(
            "a learner", given, f"a function, file.py:function, a card's folder, or {ours}"
        )
    takes = Parameters(import_function(function) if isinstance(function, str) else function)
    for settings in variants:
        if takes.accepts(*_ARGUMENTS, **settings):
            continue
        if settings and len(takes.names) == len(_ARGUMENTS):
            raise ValueError(f"{given} takes no {option('settings')}, having no further keywords")
        if not takes.any_keyword:
            checks.known("setting", map(str, settings), takes.names[len(_ARGUMENTS) :])
        allowed = "a function learn(task, seed, report), with a setting for any further argument"
        checks.refuse("a learner", given, allowed)
    return function
