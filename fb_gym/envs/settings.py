"""An env's settings are fixed when it is made. Nothing that tries to change one passes in silence.

Wrappers, spaces and yardsticks are all built for the task that an env had then.
"""

import difflib
import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from fb_gym import checks
from fb_gym.doubts import Doubt
from fb_gym.envs.task import TaskSpec
from fb_gym.scenario import Scenario
from fb_gym.traffic import Traffic

_INSTEAD = (
    "make a new env with it, or let FeedbackControlContexts-v0 or FeedbackControlHidden-v0 "
    "draw a doppler and a bit_price for each episode"
)
_SCENARIO_FIELDS = [field.name for field in fields(Scenario)]
_SETTINGS = [
    *_SCENARIO_FIELDS,
    *(field.name for field in fields(Traffic)),
    *("scenario", "contexts", "budget", "traffic"),
    *("context", "users", "snr_db", "beam", "downlink", "direct_bits", "collisions", "airtime"),
]
_MISSPELT = 0.8  # the likeness of "dopler" to "doppler" is 0.92, and of "strat" to "start" 0.8


class Fixed:
    """An env's attribute that shows the field of its task with the same name, and is read-only."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else getattr(env._task, self._name)

    def __set__(self, env: Any, value: Any) -> None:
        # A subclass may note the value that it is about to pass on, or just has.
        if "_task" in vars(env) and value != self.__get__(env):
            raise AttributeError(f"an env's {self._name} cannot be changed; {_INSTEAD}")


class _ScenarioField:
    """A field of the scenario, as an attribute of the env, which is where curricula look for it.

    Setting it warns and does not raise, because a subclass may have its own use for the name.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        return vars(env)[self._name] if self._name in vars(env) else self._simulated(env)

    def __set__(self, env: Any, value: Any) -> None:
        vars(env)[self._name] = value
        if "_task" in vars(env) and repr(value) != repr(self._simulated(env)):
            message = Doubt(
                "ignored",
                f"setting an env's {self._name} does not change what it simulates; {_INSTEAD}",
            )
            warnings.warn(message, stacklevel=2)

    def _simulated(self, env: Any) -> Any:
        return getattr(env.scenario, self._name)


class FixedSettings:
    """Gives an env that has a ``_task`` its read-only ``scenario``, and the scenario's fields."""

    _task: TaskSpec
    scenario: Scenario = Fixed()  # type: ignore[assignment]


for _name in _SCENARIO_FIELDS:
    setattr(FixedSettings, _name, _ScenarioField(_name))


def check_options(options: Any, accepted: tuple[str, ...]) -> Mapping[str, Any]:
    """A reset's ``options``, of which the env reads those that are ``accepted``.

    One that looks like a setting, or like a slip for an accepted one, is refused. Others are let
    through, as is the custom: they may be meant for a wrapper.
    """
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        checks.refuse("options", options, "a dict or None")
    for name in options.keys() - accepted:
        near = difflib.get_close_matches(str(name), [*accepted, *_SETTINGS], 1, _MISSPELT)
        if near and near[0] in accepted:
            checks.known("reset option", [name], accepted)
        if near:
            raise ValueError(f"the reset option {name!r} cannot change an env's task; {_INSTEAD}")
    return options
