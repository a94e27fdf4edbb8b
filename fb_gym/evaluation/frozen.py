"""Holding wrappers' running statistics and the global generators still while an agent is scored."""

import copy
import random
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

_SWITCHES = ("training", "update_running_mean")  # SB3's name and Gymnasium's
_STATISTIC = re.compile(r"(.*_)?(mean|var|std)s?(_.*)?")


@contextmanager
def frozen(layer: Any, moved: list[str]) -> Iterator[None]:
    """Stop ``layer``'s running statistics, and put them back afterwards.

    Statistics that offer no way to stop them are named in ``moved`` if they have changed.
    """
    held = [v for value in vars(layer).values() for v in _contents(value) if _is_running_mean(v)]
    switches = [name for name in _SWITCHES if name in vars(layer) or hasattr(type(layer), name)]
    loose = {
        name: value
        for name, value in _numbers(layer).items()
        if _STATISTIC.fullmatch(name) and not isinstance(value, bool)
    }
    with ExitStack() as undo:
        for each in (layer, *held) if held or switches or loose else ():
            undo.callback(vars(each).update, _numbers(each))
        for name in switches:
            if getattr(layer, name) is True:
                undo.callback(setattr, layer, name, True)
                setattr(layer, name, False)
        for each in held:
            each.update = _ignore
            undo.callback(vars(each).pop, "update", None)
        yield
        if any(not np.array_equal(value, getattr(layer, name)) for name, value in loose.items()):
            moved.append(type(layer).__name__)


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the generators that models sample from, and give them their states back afterwards."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        # An agent that uses torch has imported it already.
        if torch := sys.modules.get("torch"):
            undo.enter_context(torch.random.fork_rng())
            torch.manual_seed(seed)
        yield


def has_learnt_statistics(layer: Any) -> bool:
    """Whether ``layer`` normalises observations, and has seen some."""
    return any(each.count >= 1 for each in _contents(vars(layer).get("obs_rms")) if each)


def _contents(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else [value]


def _is_running_mean(value: Any) -> bool:
    return hasattr(type(value), "update") and {"mean", "var"} <= set(getattr(value, "__dict__", ()))


def _numbers(holder: Any) -> dict[str, Any]:
    kinds = np.ndarray | np.number | float | int
    return {name: copy.copy(v) for name, v in vars(holder).items() if isinstance(v, kinds)}


def _ignore(*_: Any, **__: Any) -> None:
    pass
