"""What all the envs share: their settings, spaces, action checks and reset options."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from gymnasium import spaces

from fb_gym import checks
from fb_gym.channel.fading import ENDLESS, fading_of
from fb_gym.scenario import Scenario, changed, check_scenario
from fb_gym.simulation.links import Links

RENDER_MODES = ["rgb_array", "ansi"]
RENDER_FPS = 20


class UnknownKeyword(TypeError, ValueError):
    """Bad input that reads as Python's own error too, which libraries probe an env for."""


def scenario_from(
    scenario: Scenario | Mapping[str, Any] | None, settings: dict[str, Any], multi: bool
) -> Scenario:
    """An env's scenario: ``scenario`` if one was given, changed by the keyword ``settings``.

    A mapping of its fields will do, because that is what an ``EnvSpec``'s JSON makes of it.
    """
    for name in settings:
        try:
            checks.known("setting", [name], [field.name for field in fields(Scenario)])
        except ValueError as error:
            raise UnknownKeyword(f"got an unexpected keyword argument {name!r}: {error}") from None
    if isinstance(scenario, Mapping):
        scenario = Scenario(**scenario)
    if scenario is not None:
        scenario = changed(check_scenario(scenario), **settings)
    else:
        scenario = Scenario(**({"distances": (1.0, 1.0)} | settings if multi else settings))
    if not multi and scenario.links > 1:
        allowed = "a single distance here; FeedbackControlMultiLink-v0 takes several"
        checks.refuse("distances", scenario.distances, allowed)
    return scenario


def check_render_mode(mode: str | None) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, RENDER_MODES)


def check_seed(seed: Any) -> int | None:
    return None if seed is None else checks.integer("seed", seed, 0)


def episode_limit(name: str, slots: Any) -> int:
    """The length of an episode. ``None`` and -1 mean no limit, as they do to ``gym.make``."""
    return 2**62 if slots is None or slots == -1 else checks.integer(name, slots, 1, 2**62)


def observation_space(scenario: Scenario) -> spaces.Box:
    high = np.tile(np.array([fading_of(scenario).largest_gain, 1], np.float32), scenario.links)
    return spaces.Box(np.zeros_like(high), high, dtype=np.float32)


def action_space(scenario: Scenario, multi: bool) -> spaces.Space[Any]:
    choices = len(scenario.bits)
    return spaces.MultiDiscrete([choices] * scenario.links) if multi else spaces.Discrete(choices)


def checked_actions(action: Any, shape: tuple[int, ...], choices: int) -> np.ndarray:
    """``action`` as an array of valid indices into the scenario's bits."""
    try:
        indices = np.asarray(action)
    except ValueError:
        indices = np.asarray(None)
    if indices.shape == shape and indices.dtype.kind in "iu":
        indices = indices.astype(np.int64, copy=False)
        # Seen as unsigned, a negative index is huge, so one pass checks both ends.
        if np.maximum.reduce(indices.view(np.uint64), None) < choices:
            return indices
    form = f"an array of shape {shape} of integers" if shape else "an integer"
    return checks.refuse("action", action, f"{form} from 0 to {choices - 1} (an index into bits)")


def start_episodes(
    links: Links, receivers: np.ndarray, options: dict[str, Any] | None
) -> np.ndarray:
    """Reset ``receivers``, at ``options["start"]`` if given, and return the slots each has left."""
    start = (options or {}).get("start")
    if start is None:
        return links.reset(receivers)
    if (slots := fading_of(links.scenario).slots) == ENDLESS:
        checks.refuse("the reset option 'start'", start, "left out where there is no trace")
    start = checks.integer("start", start, 0, slots - 1)
    streams = np.tile(np.arange(links.scenario.links), (len(receivers), 1))
    return links.reset(receivers, np.full(len(receivers), start), streams)


def scenario_of(env: Any) -> Scenario:
    """The scenario of the env under a wrapper."""
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        checks.refuse("env", env, "an fb-gym env, or one of its native vector envs")
    return scenario
