"""Holding wrappers' running statistics still while an agent is scored.

A wrapper declares that it has such statistics by a switch, ``update_running_mean`` or ``training``,
or by holding a ``RunningMeanStd``. Any other state that lasts from one episode to the next shows
when two identical resets, before and after scoring, leave the wrapper in different states.
"""

import copy
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import gymnasium as gym
import numpy as np

from fb_gym.doubts import Doubt

_SWITCHES = ("training", "update_running_mean")  # SB3's name and Gymnasium's
_REWARD_STATISTICS = ("ret_rms", "return_rms")  # likewise
_LIBRARIES = ("gymnasium", "stable_baselines3", "fb_gym")  # whose wrappers declare all they keep
_FEWEST_SEEN = 4  # observations for each env. A normaliser with fewer has seen little but resets

Numbers = dict[str, Any]


class Frozen:
    """Stops the running statistics of ``layers`` until ``release``, which puts them back.

    Attributes:
        normalises: whether a layer normalises observations by statistics that it has learnt.
        warnings: about normalisers that have seen nothing.
    """

    def __init__(self, layers: Sequence[Any]) -> None:
        self.normalises, self.warnings = False, list[Doubt]()
        self._undo = ExitStack()
        # Layers that may keep statistics without saying so, with their numbers as they were found.
        self._undeclared: list[tuple[Any, Numbers]] = []
        self._marks: list[Numbers] = []
        for layer in layers:
            self._freeze(layer)

    def mark(self) -> None:
        """Note the layers' numbers, just after the first of two identical resets."""
        self._marks = [_numbers(layer) for layer, _ in self._undeclared]

    def moved(self, observation_changed: bool) -> list[Doubt]:
        """After the second reset: warn of layers whose lasting state moved, and put it back.

        A layer may also just count. It matters if it is an observation wrapper whose real numbers
        moved, or if the two resets gave different observations.
        """
        warnings = []
        for (layer, found), mark in zip(self._undeclared, self._marks, strict=True):
            now = _numbers(layer)
            moved = [value for name, value in now.items() if not _same(value, mark.get(name))]
            real = any(np.asarray(value).dtype.kind == "f" for value in moved)
            if (moved and observation_changed) or (real and _wraps(layer, "Observation")):
                self._undo.callback(vars(layer).update, found)
                warnings.append(
                    Doubt(
                        "not-frozen",
                        f"the statistics of {type(layer).__name__} could not be frozen, so they "
                        "moved while the agent was scored and were put back afterwards; give it an "
                        "update_running_mean switch",
                    )
                )
        return warnings

    def release(self) -> None:
        self._undo.close()

    def _freeze(self, layer: Any) -> None:
        statistics = running_means(layer)
        switches = [name for name in _SWITCHES if name in vars(layer) or hasattr(type(layer), name)]
        declared, found = bool(statistics or switches), _numbers(layer)
        ours = type(layer).__module__.partition(".")[0] in _LIBRARIES
        if not (declared or ours):
            self._undeclared.append((layer, found))
        if declared or (not ours and (_wraps(layer, "Observation") or _wraps(layer, "Reward"))):
            self._undo.callback(vars(layer).update, found)
        for name in switches:
            if getattr(layer, name) is True:
                self._undo.callback(setattr, layer, name, True)
                setattr(layer, name, False)
        for name, each in statistics:
            stop_updates(each, self._undo)
            of_rewards = name in _REWARD_STATISTICS or _wraps(layer, "Reward")
            if not of_rewards and getattr(layer, "norm_obs", True):
                self._check_seen(layer, each)

    def _check_seen(self, layer: Any, statistics: Any) -> None:
        count = float(getattr(statistics, "count", 0))
        untouched = not np.any(np.asarray(statistics.mean))
        # Statistics that were copied in by hand have a mean, but no count.
        if untouched or 1 <= count < _FEWEST_SEEN * getattr(layer, "num_envs", 1):
            self.warnings.append(
                Doubt(
                    "untrained-normaliser",
                    f"the normaliser {type(layer).__name__} has seen no data, or next to none, "
                    "and is frozen so while the agent is scored; pass the env that the agent was "
                    "trained on, or give this one that env's statistics",
                )
            )
        self.normalises |= not untouched


def running_means(holder: Any) -> list[tuple[str, Any]]:
    """The ``RunningMeanStd`` objects, of any library, among ``holder``'s attributes, by name."""
    return [
        (name, each)
        for name, value in getattr(holder, "__dict__", {}).items()
        for each in (value.values() if isinstance(value, dict) else [value])
        if hasattr(type(each), "update") and {"mean", "var"} <= set(getattr(each, "__dict__", ()))
    ]


def stop_updates(statistics: Any, undo: ExitStack) -> None:
    """Make the ``update`` of a ``RunningMeanStd`` do nothing, until ``undo`` is closed."""
    undo.callback(vars(statistics).update, _numbers(statistics))
    undo.callback(vars(statistics).pop, "update", None)
    statistics.update = _ignore


def _ignore(*_: Any, **__: Any) -> None:
    pass


def _wraps(layer: Any, what: str) -> bool:
    """Whether ``layer`` is one of Gymnasium's ``Observation`` or ``Reward`` wrappers."""
    kinds = getattr(gym, f"{what}Wrapper"), getattr(gym.vector, f"Vector{what}Wrapper")
    return isinstance(layer, kinds)


def _numbers(holder: Any) -> Numbers:
    kinds = np.ndarray | np.number | float | int
    return {name: copy.copy(v) for name, v in vars(holder).items() if isinstance(v, kinds)}


def _same(first: Any, second: Any) -> bool:
    return np.asarray(first).tobytes() == np.asarray(second).tobytes()
