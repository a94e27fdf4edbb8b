"""Putting an agent's attributes back after it has been scored, so that its training can go on.

Nothing here imports torch: an agent that uses it has imported it already.
"""

import functools
import random
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from fb_gym.doubts import Doubt
from fb_gym.evaluation.frozen import running_means, stop_updates
from fb_gym.evaluation.stacks import is_env
from fb_gym.user_code.files import is_library

# A larger array, or a longer container's items, are a replay buffer, which acting does not touch.
_LARGEST_ARRAY, _MOST_ITEMS = 2**22, 256
_DEEPEST = 8  # attributes and items, one within the other


@contextmanager
def state_restored(agent: Any, warnings: list[Doubt]) -> Iterator[None]:
    """Freeze the statistics that ``agent`` holds, and put all its attributes back afterwards.

    That goes on into containers and the user's own objects, but not into a library's. A list, dict
    or set that has grown may be a log as well as a memory, so it is left, and ``warnings`` name it.
    """
    with ExitStack() as undo:
        _Snapshot(undo, warnings).take_agent(agent)
        yield


class _Snapshot:
    """Has ``undo`` restore whatever it is shown."""

    def __init__(self, undo: ExitStack, warnings: list[Doubt]) -> None:
        self._undo, self._warnings = undo, warnings
        self._met: dict[int, Any] = {}

    def take_agent(self, agent: Any) -> None:
        if isinstance(agent, functools.partial):
            self._take((agent.args, agent.keywords), "its arguments", 0)
            self.take_agent(agent.func)
        else:
            self._take_attributes(getattr(agent, "__self__", agent), "agent", 0)

    def _take(self, value: Any, path: str, depth: int) -> None:
        if id(value) in self._met or depth > _DEEPEST:
            return
        self._met[id(value)] = value
        torch, undo = sys.modules.get("torch"), self._undo
        if isinstance(value, np.ndarray):
            if value.flags.writeable and value.size <= _LARGEST_ARRAY:
                undo.callback(np.copyto, value, value.copy())
        elif torch and type(value) is torch.Tensor:
            if not value.requires_grad and value.numel() <= _LARGEST_ARRAY:
                undo.callback(_restore_tensor, value, value.clone())
        elif isinstance(value, np.random.Generator):
            undo.callback(setattr, value.bit_generator, "state", value.bit_generator.state)
        elif type(value) is random.Random:
            undo.callback(value.setstate, value.getstate())
        elif isinstance(value, (np.random.RandomState, torch.Generator if torch else ())):
            undo.callback(value.set_state, value.get_state())
        elif isinstance(value, tuple | list | deque | set | dict):
            items = list(value.items() if isinstance(value, dict) else enumerate(value))
            if not isinstance(value, tuple):
                undo.callback(self._restore_items, value, items, path)
            for key, item in items if len(items) <= _MOST_ITEMS else ():
                self._take(item, f"{path}[{key!r}]", depth + 1)
        elif _is_users_own(type(value)) and not is_env(value):
            self._take_attributes(value, path, depth)

    def _take_attributes(self, holder: Any, path: str, depth: int) -> None:
        self._met[id(holder)] = holder
        found = _attributes(holder)
        self._undo.callback(_restore_attributes, holder, found)
        for _, statistics in running_means(holder):
            if id(statistics) not in self._met:
                self._met[id(statistics)] = statistics
                stop_updates(statistics, self._undo)
        for name, value in found.items():
            self._take(value, f"{path}.{name}", depth + 1)

    def _restore_items(self, container: Any, items: list[tuple[Any, Any]], path: str) -> None:
        is_dict = isinstance(container, dict)
        if len(container) > len(items) and not getattr(container, "maxlen", None):
            text = (
                f"scoring added {len(container) - len(items):,} item(s) to {path}, which were left "
                "there; if training reads them, score an fb_gym.Actor, whose memory is its own"
            )
            self._warnings.append(Doubt("agent-changed", text))
            return
        now = container.values() if is_dict else container
        if list(map(id, now)) != [id(item) for _, item in items]:
            container.clear()
            refill = container.update if isinstance(container, dict | set) else container.extend
            refill(dict(items) if is_dict else [item for _, item in items])


def _is_users_own(kind: type) -> bool:
    if kind.__module__.partition(".")[0] in sys.stdlib_module_names - {"__main__"}:
        return kind is SimpleNamespace
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return file is None or not is_library(file)


def _attributes(holder: Any) -> dict[str, Any]:
    """Those in its ``__dict__`` and its slots. What a ``cached_property`` holds may stay."""
    state: Any = object.__getstate__(holder) if hasattr(holder, "__slots__") else None
    slots = state[1] if isinstance(state, tuple) else {}
    return {
        name: value
        for name, value in (dict(getattr(holder, "__dict__", {})) | slots).items()
        if not isinstance(getattr(type(holder), name, None), functools.cached_property)
    }


def _restore_attributes(holder: Any, found: dict[str, Any]) -> None:
    now = _attributes(holder)
    for name in now.keys() - found.keys():
        object.__delattr__(holder, name)
    for name, value in found.items():
        if name not in now or now[name] is not value:
            object.__setattr__(holder, name, value)


def _restore_tensor(tensor: Any, found: Any) -> None:
    tensor.data = found if tensor.shape != found.shape else tensor.data.copy_(found)
