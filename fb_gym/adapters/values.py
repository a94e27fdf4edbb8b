"""Checks on the values that pass between an agent and its env: observations, scores and actions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import Space, spaces


class NotFinite(ValueError):
    """A NaN or an infinity. An argmax would turn it into action 0, which is silence."""


def actor_for(call: str) -> str:
    """The end of a refusal: the ``Actor`` to write, whose actions are ``call``."""
    return f"write fb_gym.Actor(lambda observations, memory, rng: ({call}, memory))"


def check_finite(what: str, value: Any) -> None:
    """Refuse NaN and infinities in an array, a tensor, or a dict or a tuple of those."""
    if isinstance(value, Mapping | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            check_finite(what, part)
        return
    array = _as_array(value)
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        raise NotFinite(f"{what} are not finite: there is {_worst(array)} among them")


def check_best_scores(network: Any, best: Any) -> None:
    """Refuse a ``network`` whose ``best`` scores are not finite. Others may be masked by −∞."""
    if not np.isfinite(best).all():
        raise NotFinite(
            f"the outputs of {type(network).__name__} are not finite: there is {_worst(best)} "
            "among them, so no action can be chosen; has its training diverged?"
        )


def leaves_mapped(function: Callable[[np.ndarray], Any], value: Any, space: Space[Any]) -> Any:
    """``function`` of each array in ``value``, which has the dicts and tuples of ``space``."""
    if isinstance(space, spaces.Dict):
        return {name: leaves_mapped(function, value[name], part) for name, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(map(leaves_mapped, [function] * len(space), value, space))
    return function(_as_array(value))


def as_numbers(answer: Any) -> np.ndarray:
    """An agent's ``answer`` as an array. It may be a tensor of torch or JAX, or a list."""
    array = _as_array(answer)
    if array.dtype.kind not in "biuf":
        pick = "[0]" if isinstance(answer, tuple) else ".sample()"
        raise ValueError(
            f"the agent returned a {type(answer).__name__}, and not its actions alone; "
            f"{actor_for(f'agent(observations){pick}')}, or whatever call gives them"
        )
    return array


def checked_actions(answer: Any, space: Space[Any], leading: tuple[int, ...], strict: bool) -> Any:
    """``answer`` as the actions that an env takes, such as integers (n,) for floats (n, 1).

    Args:
        answer: the agent's.
        space: that of one env's action.
        leading: the shape of the batch of envs.
        strict: whether to refuse what lies outside a discrete ``space``. Otherwise that is left to
            the fb-gym env beneath, since a wrapper may take other actions without saying so.
    """
    if space.shape is None:  # a Dict or a Tuple of actions
        check_finite("the agent's actions", answer)
        return answer
    actions, shape = as_numbers(answer), (*leading, *space.shape)
    if actions.dtype.kind == "f":
        check_finite("the agent's actions", actions)
    if actions.shape != shape and actions.squeeze().shape == tuple(n for n in shape if n != 1):
        actions = actions.reshape(shape)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
        if actions.shape != shape and actions.shape == (*shape, np.max(counts)):
            raise ValueError(
                f"the agent returned a score for each action, of shape {actions.shape}; "
                + actor_for("agent(observations).argmax(-1)")
            )
        if actions.dtype.kind == "f" and ((actions % 1 == 0) & (abs(actions) < 2**15)).all():
            actions = actions.astype(np.int64)
        if strict:
            _check_indices(actions, shape, space.start, space.start + counts - 1)
    return actions if actions.ndim else actions[()]


def _check_indices(actions: np.ndarray, shape: tuple[int, ...], first: Any, last: Any) -> None:
    if actions.shape != shape:
        raise ValueError(f"the agent's actions must have the shape {shape}, got {actions.shape}")
    wrong = (actions < first) | (actions > last)
    if actions.dtype.kind == "f":
        wrong |= actions % 1 != 0
    if wrong.any():
        raise ValueError(
            f"the agent's actions must be whole numbers from {first} to {last}, got "
            f"{actions[wrong][0]}; an action is an index into the sizes, not a number of bits"
        )


def _as_array(value: Any) -> np.ndarray:
    """``value`` as an array, which holds objects if it is no block of numbers."""
    if isinstance(value, np.ndarray):
        return value
    if hasattr(value, "detach"):
        return np.asarray(value.detach().cpu().numpy())
    try:
        return np.asarray(value)
    except (ValueError, RuntimeError, TypeError):  # ragged, or tensors that need gradients
        return np.asarray(None)


def _worst(values: Any) -> str:
    return "a NaN" if np.isnan(values).any() else "an infinite value"
