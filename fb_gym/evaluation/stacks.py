"""A user's env as a stack of layers, and borrowing the fb-gym envs at the bottom of it.

Those envs, the cores, may live in worker processes. So all that touches them is a function of this
module, which ``LinkHolder._visit`` runs where they live.
"""

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from fb_gym import checks
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.tap import Tap
from fb_gym.envs.task import Task
from fb_gym.evaluation.frozen import Frozen
from fb_gym.simulation.playing import Record

Address = tuple[int, int]
"""A process id and an object's id within it."""

_ONE_AT_A_TIME = "score one scenario at a time, or use FeedbackControlContexts-v0"


class _Core(NamedTuple):
    """What a core says of itself."""

    address: Address
    task: Task
    batch: int
    blind: bool
    hides_context: bool
    action_space: gym.Space[Any]


@dataclass
class _Loan:
    """What one process has lent to one scoring: its cores, and the wrappers that it has frozen."""

    undo: ExitStack = field(default_factory=ExitStack)
    frozen: list[Frozen] = field(default_factory=list)
    lent: dict[int, tuple[Task, Any]] = field(default_factory=dict)
    """By a core's id, the task and the links that it was given."""

    def freeze(self, layers: Sequence[Any]) -> Frozen:
        self.frozen.append(frozen := Frozen(layers))
        self.undo.callback(frozen.release)
        return frozen


_LOANS: dict[Address, _Loan] = {}
"""This process's open loans, by the address of the borrowing ``Stack``."""


class Stack:
    """``env`` with everything beneath it.

    Attributes:
        layers: the wrappers and looping vector envs that are in this process.
        task, scenario: those of every core.
        blind, hides_context: whether the cores all show nothing of the channel, or of the context.
        action_space: a core's own, for one receiver.
        batch: the number of receivers in all.
        rows: for each core, its receivers' places among them.
        normalises: while it is borrowed, whether a layer normalises observations.
        warnings: what borrowing has noticed about the layers.
    """

    def __init__(self, env: Any) -> None:
        if not _is_env(env):
            checks.refuse("env", env, "a Gymnasium env, a Gymnasium vector env or an SB3 VecEnv")
        self.env, self.normalises, self.warnings = env, False, list[str]()
        self.layers, self._local, self._workers = _take_apart(env)
        self._cores: list[_Core] = self._visit(_describe)
        self.task, self.action_space = self._cores[0].task, self._cores[0].action_space
        self.scenario = self.task.scenario
        if any(core.task != self.task for core in self._cores):
            raise ValueError(f"the envs have different scenarios; {_ONE_AT_A_TIME}")
        self.blind = all(core.blind for core in self._cores)
        self.hides_context = all(core.hides_context for core in self._cores)
        self.batch, self.rows = 0, list[slice]()
        for core in self._cores:
            self.rows.append(slice(self.batch, self.batch + core.batch))
            self.batch += core.batch
        self._borrower = _address(self)

    @contextmanager
    def borrowed(self, task: Task) -> Iterator[None]:
        """Freeze the statistics and let the cores play ``task``, and undo both afterwards."""
        loan = _LOANS[self._borrower] = _Loan()
        try:
            for layer in self.layers:
                # SB3 keeps a model's seed here until the first reset, which is now ours.
                pending = {k: v for k, v in vars(layer).items() if k in ("_seeds", "_options")}
                loan.undo.callback(vars(layer).update, copy.deepcopy(pending))
            here = loan.freeze(self.layers)
            findings = [(here.normalises, here.warnings), *self._visit(_lend, self._borrower, task)]
            self.normalises = any(normalises for normalises, _ in findings)
            self.warnings = [warning for _, warnings in findings for warning in warnings]
            yield
        except BaseException:
            with suppress(Exception):  # a worker may have died of the error being raised
                self._in_each_process(_give_back)
            raise
        self._in_each_process(_give_back)

    def tap(self, keys: np.ndarray, streams: np.ndarray, contexts: np.ndarray | None) -> None:
        """Begin a new run. The arguments are those of ``Tap``, with a row for each receiver."""
        self.check_unswapped()
        shares = {
            core.address: (keys[rows], streams[rows], None if contexts is None else contexts[rows])
            for core, rows in zip(self._cores, self.rows, strict=True)
        }
        self._visit(_tap, shares)

    def drain(self) -> list[Record]:
        """What each core's tap has recorded since the last call."""
        return self._visit(_drain)

    def check_unswapped(self) -> None:
        """Refuse to go on if a wrapper has replaced a core, or given one another scenario."""
        _, local, _ = _take_apart(self.env)
        same_cores = set(map(id, local)) == set(map(id, self._local))
        if not (same_cores and all(self._visit(_is_as_lent, self._borrower))):
            raise ValueError(
                "a wrapper swaps the env or its scenario between episodes, so no one yardstick "
                f"holds for it; {_ONE_AT_A_TIME}"
            )

    def mark_wrappers(self) -> None:
        """``Frozen.mark`` for every layer."""
        self._in_each_process(_mark)

    def check_wrappers(self, observation_changed: bool) -> None:
        """Add the warnings of ``Frozen.moved`` for every layer."""
        for warnings in self._in_each_process(_moved, observation_changed):
            self.warnings += warnings

    def shows_state(self, observation: Any) -> bool:
        """Whether each receiver's row of ``observation`` begins with its links' true (g, δ)."""
        state = np.concatenate(self._visit(_state))
        if not isinstance(observation, np.ndarray) or observation.size % len(state):
            return False
        rows = observation.reshape(len(state), -1)
        return np.array_equal(rows[:, : state.shape[1]], state)

    def _visit(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(core, wrappers, *arguments)`` for each core. Only workers list wrappers."""
        results = [function(core, (), *arguments) for core in self._local]
        return results + self._visit_workers(function, *arguments)

    def _visit_workers(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [each for call in self._workers for each in call("_visit", function, *arguments)]

    def _in_each_process(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(borrower, *arguments)``, here and in each worker."""
        here = function(self._borrower, *arguments)
        return [here, *self._visit_workers(_call, function, self._borrower, *arguments)]


def _take_apart(env: Any) -> tuple[list[Any], list[LinkHolder], list[Callable[..., Any]]]:
    """The layers and the cores in this process, and the methods that reach cores in workers."""
    layers, cores, workers, seen = [], [], [], set()

    def descend(layer: Any) -> None:
        if id(layer) in seen:
            return
        seen.add(id(layer))
        if isinstance(layer, LinkHolder):
            cores.append(layer)
            return
        layers.append(layer)
        own = vars(layer)
        named = [own[name] for name in ("venv", "env", "envs") if name in own]
        inner = _envs_among(named) or _envs_among(list(own.values()))
        for each in inner:
            descend(each)
        if not inner:
            workers.append(_worker_call(layer))

    descend(env)
    return layers, cores, workers


def _is_env(value: Any) -> bool:
    return isinstance(value, gym.Env | VectorEnv) or hasattr(type(value), "step_wait")


def _envs_among(values: list[Any]) -> list[Any]:
    lists = (value if isinstance(value, list | tuple) else [value] for value in values)
    return [each for items in lists for each in items if _is_env(each)]


def _worker_call(layer: Any) -> Callable[..., Any]:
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


def _address(holder: object) -> Address:
    return os.getpid(), id(holder)


# What ``Stack._visit`` runs beside each core.


def _describe(env: Any, _: Sequence[Any]) -> _Core:
    space = getattr(env, "single_action_space", env.action_space)
    view = env._view
    return _Core(_address(env), env._task, env._links.batch, view.blind, view.hides_context, space)


def _lend(
    env: LinkHolder, wrappers: Sequence[Any], borrower: Address, task: Task
) -> tuple[bool, list[str]]:
    loan = _LOANS.setdefault(borrower, _Loan())
    frozen = loan.freeze(wrappers)
    loan.undo.enter_context(env._lent(task))
    loan.lent[id(env)] = env._task, env._links
    return frozen.normalises, frozen.warnings


def _is_as_lent(env: LinkHolder, _: Sequence[Any], borrower: Address) -> bool:
    task, links = _LOANS[borrower].lent.get(id(env), (None, None))
    return env._task is task and env._links is links


def _tap(env: LinkHolder, _: Sequence[Any], shares: dict[Address, tuple[Any, ...]]) -> None:
    env._tap = Tap(env._links, *shares[_address(env)])


def _drain(env: LinkHolder, _: Sequence[Any]) -> Record:
    return env._tap.drain() if env._tap else {}


def _state(env: LinkHolder, _: Sequence[Any]) -> np.ndarray:
    return env._links.observation


def _call(env: LinkHolder, _: Sequence[Any], function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


# What ``Stack._in_each_process`` runs.


def _mark(borrower: Address) -> None:
    for frozen in _LOANS[borrower].frozen:
        frozen.mark()


def _moved(borrower: Address, observation_changed: bool) -> list[str]:
    return [
        each for frozen in _LOANS[borrower].frozen for each in frozen.moved(observation_changed)
    ]


def _give_back(borrower: Address) -> None:
    _LOANS.pop(borrower, _Loan()).undo.close()
