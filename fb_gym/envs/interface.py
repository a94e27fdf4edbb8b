"""What all the envs share: their scenario, their spaces, and the checks on their arguments."""

from typing import Any

import numpy as np
from gymnasium import spaces

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.scenario import Scenario
from fb_gym.traffic import Traffic

Info = dict[str, Any]
Step = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]
"""What a vector env's step returns."""

RENDER_MODES = ["rgb_array", "ansi"]
RENDER_FPS = 20

NO_LIMIT = 2**62
"""More slots than anyone plays, and still safe to add to a clock of 64 bits."""


def check_render_mode(mode: str | None) -> str | None:
    return None if mode is None else checks.choice("render_mode", mode, RENDER_MODES)


def check_seed(seed: Any) -> int | None:
    return None if seed is None else checks.integer("seed", seed, 0)


def episode_limit(name: str, slots: Any) -> int:
    """The length of an episode. ``None`` and -1 mean no limit, as they do to ``gym.make``."""
    return NO_LIMIT if slots is None or slots == -1 else checks.integer(name, slots, 1, NO_LIMIT)


def observation_space(scenario: Scenario) -> spaces.Box:
    """The space of ``[g₁, δ₁, g₂, δ₂, …]``."""
    high = np.tile(np.array([fading_of(scenario).largest_gain, 1], np.float32), scenario.links)
    return spaces.Box(np.zeros_like(high), high, dtype=np.float32)


def action_space(scenario: Scenario, multi: bool) -> spaces.Space[Any]:
    """An index into the scenario's bits, or with ``multi`` one for each link."""
    choices = len(scenario.bits)
    return spaces.MultiDiscrete([choices] * scenario.links) if multi else spaces.Discrete(choices)


def checked_actions(action: Any, shape: tuple[int, ...], choices: int) -> np.ndarray:
    """``action`` as an int64 array of ``shape``, with every entry from 0 to ``choices`` − 1."""
    try:
        indices = np.asarray(action)
    except ValueError:  # a ragged list
        indices = np.asarray(None)
    if indices.shape == shape and indices.dtype.kind in "iu":
        indices = indices.astype(np.int64, copy=False)
        # Seen as unsigned, a negative index is huge, so one pass checks both ends.
        if np.maximum.reduce(indices.view(np.uint64), None) < choices:
            return indices
    form = f"an array of shape {shape} of integers" if shape else "an integer"
    return checks.refuse("action", action, f"{form} from 0 to {choices - 1} (an index into bits)")


def scenario_of(env: Any) -> Scenario:
    """The scenario of the env under a wrapper."""
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        checks.refuse("env", env, "an fb-gym env, or one of its native vector envs")
    return scenario


def env_arguments(scenario: Scenario, traffic: Traffic | None = None) -> dict[str, Any]:
    """What ``gym.make`` needs to make the env that poses this problem."""
    kind = "Queue" if traffic else "MultiLink" if scenario.links > 1 else ""
    arguments = {"id": f"FeedbackControl{kind}-v0", "scenario": scenario}
    return arguments | ({"traffic": traffic} if traffic else {})
