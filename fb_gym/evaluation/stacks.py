"""A user's env as a stack of layers, and borrowing the fb-gym envs at the bottom of it.

Those may live in worker processes, so all that touches them is a function passed to ``visit``.
"""

import copy
import gc
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym import checks
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.tap import Tap
from fb_gym.evaluation.frozen import frozen
from fb_gym.scenario import Scenario
from fb_gym.simulation.links import Links

_LOANS: dict[int, tuple[ExitStack, list[str]]] = {}
"""For each borrowed env of this process: what gives it back, and statistics that then had moved."""


class _Core(NamedTuple):
    address: tuple[int, int]
    scenario: Scenario
    batch: int
    blind: bool


class Stack:
    """``env`` with everything beneath it.

    Attributes:
        layers: the wrappers and envs that are in this process.
        scenario: that of every fb-gym env beneath.
        blind: whether they all show nothing of the channel.
        rows: for each of them, its receivers' places among all ``batch`` receivers.
    """

    def __init__(self, env: Any) -> None:
        if not _is_env(env):
            checks.refuse("env", env, "a Gymnasium env, a Gymnasium vector env or an SB3 VecEnv")
        self.env, self.layers = env, list[Any]()
        self._local: list[LinkHolder] = []
        self._remote: list[Callable[..., Any]] = []
        self._descend(env)
        self._cores = cores = self.visit(_describe)
        self.scenario: Scenario = cores[0].scenario
        if any(core.scenario != self.scenario for core in cores):
            raise ValueError("the envs have different scenarios; score one scenario at a time")
        self.blind = all(core.blind for core in cores)
        ends = np.cumsum([core.batch for core in cores]).tolist()
        self.rows = [slice(end - core.batch, end) for core, end in zip(cores, ends, strict=True)]
        self.batch: int = ends[-1]

    def visit(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The results of ``function(env, *arguments)`` for each fb-gym env, wherever it lives."""
        results = [function(core, *arguments) for core in self._local]
        return results + [r for call in self._remote for r in call("_visit", function, *arguments)]

    @contextmanager
    def borrowed(self, scenario: Scenario) -> Iterator[None]:
        """Freeze the statistics and put other links in, and undo both afterwards."""
        moved: list[str] = []
        with ExitStack() as undo:
            for layer in self.layers:
                undo.enter_context(frozen(layer, moved))
                # SB3 keeps a model's seed here until the first reset, which is now ours.
                pending = {k: v for k, v in vars(layer).items() if k in ("_seeds", "_options")}
                undo.callback(vars(layer).update, copy.deepcopy(pending))
            try:
                self.visit(_borrow, scenario, os.getpid())
                yield
            except BaseException:
                with suppress(Exception):  # a worker may have died of the error being raised
                    self.visit(_give_back)
                raise
            moved += [name for names in self.visit(_give_back) for name in names]
        for name in sorted(set(moved)):
            warnings.warn(
                f"the statistics of {name} could not be frozen, so they moved while the agent was "
                "scored and were put back afterwards; give it an update_running_mean switch",
                stacklevel=2,
            )

    def tap(self, keys: np.ndarray, streams: np.ndarray) -> None:
        """Begin a new run, with a row of ``keys`` and of ``streams`` for each receiver."""
        shares = zip(self._cores, self.rows, strict=True)
        self.visit(_tap, {core.address: (keys[rows], streams[rows]) for core, rows in shares})

    def drain(self) -> list[dict[str, np.ndarray]]:
        """What each env's tap has recorded since the last call."""
        return self.visit(_drain)

    def _descend(self, layer: Any) -> None:
        if any(layer is seen for seen in self.layers):
            return
        if isinstance(layer, LinkHolder):
            self._local.append(layer)
            return
        self.layers.append(layer)
        own = vars(layer)
        named = [own[name] for name in ("venv", "env", "envs") if name in own]
        inner = _envs_among(named) or _envs_among(list(own.values()))
        for each in inner:
            self._descend(each)
        if not inner:
            self._remote.append(_workers(layer))


def _is_env(value: Any) -> bool:
    return isinstance(value, gym.Env | VectorEnv) or hasattr(type(value), "step_wait")


def _envs_among(values: list[Any]) -> list[Any]:
    lists = (value if isinstance(value, list | tuple) else [value] for value in values)
    return [each for items in lists for each in items if _is_env(each)]


def _workers(layer: Any) -> Callable[..., Any]:
    """The method of a vector env that calls a method of each env in its workers."""
    call = getattr(layer, "env_method", None) or getattr(layer, "call", None)
    with suppress(AttributeError, NotImplementedError):
        # Asking for a method that is not there would kill the workers.
        if call and (found := call("has_wrapper_attr", "_visit")) and all(found):
            return call
    raise ValueError(
        f"cannot see an fb-gym env beneath {type(layer).__name__}, so the agent's true cost is "
        "unknown; build the env on gym.make or gym.make_vec of a FeedbackControl id"
    )


def _address(env: LinkHolder) -> tuple[int, int]:
    return os.getpid(), id(env)


def _describe(env: LinkHolder) -> _Core:
    return _Core(_address(env), env._links.scenario, env._links.batch, env._view.blind)


def _borrow(env: LinkHolder, scenario: Scenario, home: int) -> None:
    undo, moved = _LOANS[id(env)] = ExitStack(), list[str]()
    # A worker hands out no reference to its wrappers, and an env does not know them.
    for each in gc.get_objects() if os.getpid() != home else ():
        if issubclass(type(each), gym.Wrapper) and "env" in vars(each) and each.unwrapped is env:
            undo.enter_context(frozen(each, moved))
    state = vars(env)
    undo.callback(state.update, dict(state))
    undo.callback(state.clear)
    private = {name: value for name, value in state.items() if name.startswith("_")}
    stand_ins = {id(env): env, id(env._links): Links(scenario, env._links.batch)}
    state.update(copy.deepcopy(private, stand_ins))


def _give_back(env: LinkHolder) -> list[str]:
    undo, moved = _LOANS.pop(id(env), (ExitStack(), []))
    undo.close()
    return moved


def _tap(env: LinkHolder, shares: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]) -> None:
    env._tap = Tap(env._links, *shares[_address(env)])


def _drain(env: LinkHolder) -> dict[str, np.ndarray]:
    return env._tap.drain() if env._tap else {}
