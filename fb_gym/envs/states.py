"""The reset option ``state``: starting an episode in a state that the user chose."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.envs.task import TaskSpec
from fb_gym.simulation.links import State
from fb_gym.simulation.markov import why_more_state

_GAINS = 1e-30, 1e3  # a vector of no length has no direction, and the next gain stays in its space


def checked_state(state: Any, task: TaskSpec, batch: int) -> State | None:
    """``state`` with an array (batch, links) for each of its parts, or ``None`` if it is that."""
    if state is None:
        return None
    for scenario in task.contexts or [task.scenario]:
        if reason := why_more_state(scenario):
            raise ValueError(
                f"this env cannot be reset to a chosen state, since its link holds more than "
                f"(g, δ): {reason}; play up to a state and keep it with fb_gym.branch"
            )
    limits: dict[str, tuple[float, float]] = {"gain": _GAINS, "error": (0, 1)}
    if task.traffic:
        limits["queue"] = 0, task.traffic.buffer
    if task.contexts:
        limits["context"] = 0, len(task.contexts) - 1
    if isinstance(state, Mapping):
        checks.known("part of a state", state, limits)
    if not isinstance(state, Mapping) or len(state) < len(limits):
        checks.refuse("the reset option 'state'", state, f"a dict with {', '.join(limits)}")
    shape = batch, task.scenario.links
    return {name: _checked_part(name, state[name], *limits[name], shape) for name in limits}


def _checked_part(
    name: str, given: Any, low: float, high: float, shape: tuple[int, int]
) -> np.ndarray:
    whole = name in ("queue", "context")
    try:
        values = np.asarray(given)
        one_for_each_env = shape[1] == 1 and values.ndim == 1
        values = np.broadcast_to(values[:, None] if one_for_each_env else values, shape)
    except ValueError:
        allowed = f"one number, or an array that broadcasts to (envs, links) = {shape}"
        checks.refuse(f"a state's {name}", given, allowed)
    valid = values.dtype.kind in "iuf" and ((low <= values) & (values <= high)).all()
    if not valid or (whole and (values % 1).any()):
        kind = "whole numbers" if whole else "numbers"
        checks.refuse(f"a state's {name}", given, f"{kind} from {low:g} to {high:g}")
    return values.astype(np.int64 if whole else float)
