"""Noticing that a model is scored in another env than the one that it remembers from training."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces

from fb_gym.doubts import Doubt
from fb_gym.evaluation.stacks import WrapperStack


def mismatch_warnings(agent: Any, stack: WrapperStack) -> list[Doubt]:
    """A warning for each sign that ``agent`` was trained on another env than ``stack``'s."""
    if _lacks_statistics(agent, stack):
        return [
            Doubt(
                "trained-otherwise",
                "the model was trained on observations from VecNormalize, but the env has no such "
                "statistics; pass the env it was trained on, or one from VecNormalize.load",
            )
        ]
    warnings = []
    tests = {"observation_space": _shown_otherwise, "action_space": _other_choices}
    for (name, differ), offered in zip(tests.items(), stack.spaces, strict=True):
        trained = getattr(agent, name, None)
        if differ(trained, offered):
            warnings.append(
                Doubt(
                    "trained-otherwise",
                    f"the model was trained with the {name} {trained}, but the env has {offered}; "
                    "pass an env with the wrappers and the sizes of report that it was trained on",
                )
            )
    return warnings


def _lacks_statistics(agent: Any, stack: WrapperStack) -> bool:
    """Whether ``agent`` is an SB3 model that learnt under statistics which ``stack`` lacks."""
    trained_under = getattr(agent, "get_vec_normalize_env", lambda: None)()
    normalised = getattr(trained_under, "norm_obs", False) and trained_under not in stack.layers
    # A model that was loaded keeps only some observations of its training, raw and as it saw them.
    raw, seen = (getattr(agent, name, None) for name in ("_last_original_obs", "_last_obs"))
    if isinstance(raw, np.ndarray) and isinstance(seen, np.ndarray):
        normalised |= bool(raw.min() >= 0 > seen.min())
    return normalised and not stack.normalises


def _shown_otherwise(trained: Any, offered: Space[Any]) -> bool:
    """Whether only one of the spaces goes below zero, as logarithms and normalised values do.

    Upper bounds are not compared, because they move with the scenario.
    """
    if not (isinstance(trained, spaces.Box) and isinstance(offered, spaces.Box)):
        return False
    return trained.shape == offered.shape and not np.array_equal(trained.low < 0, offered.low < 0)


def _other_choices(trained: Any, offered: Space[Any]) -> bool:
    """Whether the spaces are of one kind, and yet an action means something else in each."""
    return type(trained) is type(offered) and trained.shape == offered.shape and trained != offered
