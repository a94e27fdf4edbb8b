"""A user's env as a stack of wrappers, and scoring on the fb-gym envs at the bottom of it.

Those, the base envs, may live in worker processes. So all that touches them is a function of this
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
from fb_gym.adapters.forms import Interface
from fb_gym.doubts import Doubt
from fb_gym.envs.base import LinkHolder
from fb_gym.envs.continuing import ContinuingRun
from fb_gym.envs.task import TaskSpec
from fb_gym.evaluation.frozen import Frozen
from fb_gym.simulation.links import State
from fb_gym.simulation.playing import Record

Address = tuple[int, int]
"""A process id and an object's id within it."""

USUAL_COPIES, _MOST_COPIES = 256, 4096  # of an env that is given by its id
_ONE_AT_A_TIME = "score one scenario at a time, or use FeedbackControlContexts-v0"


class _BaseEnv(NamedTuple):
    """What a base env says of itself."""

    address: Address
    task: TaskSpec
    batch: int
    action_space: gym.Space[Any]
    observation_space: gym.Space[Any]


@dataclass
class _Scoring:
    """What one scoring has changed in one process: its base envs, and the wrappers it froze."""

    undo: ExitStack = field(default_factory=ExitStack)
    frozen: list[Frozen] = field(default_factory=list)
    given: dict[int, tuple[TaskSpec, Any]] = field(default_factory=dict)
    """By a base env's id, the task and the links that it was given."""

    def freeze(self, layers: Sequence[Any]) -> Frozen:
        self.frozen.append(frozen := Frozen(layers))
        self.undo.callback(frozen.release)
        return frozen


_SCORINGS: dict[Address, _Scoring] = {}
"""The scorings under way in this process, by the address of each one's ``WrapperStack``."""


class WrapperStack:
    """``env`` with everything beneath it.

    Attributes:
        layers: the wrappers and looping vector envs that are in this process.
        task, scenario: those of every base env.
        batch: the number of receivers in all.
        rows: for each base env, its receivers' places among them.
        normalises: while it is ``playing``, whether a layer normalises observations.
        warnings: what ``playing`` has noticed about the layers.
    """

    def __init__(self, env: Any) -> None:
        if not is_env(env) and hasattr(env, "default_params"):
            raise ValueError(
                "agents are scored on fb-gym's own simulator, and not in a gymnax env; pass the id "
                "or gym.make_vec(id, n, **fields), or in report() no env, and repeat in the agent "
                "what any wrapper does"
            )
        if not is_env(env):
            checks.refuse("env", env, "a Gymnasium env, a vector env, an SB3 VecEnv or an id")
        self.env, self.normalises, self.warnings = env, False, list[Doubt]()
        self.layers, self._local, self._workers = _take_apart(env)
        self._bases: list[_BaseEnv] = self._visit(_describe)
        self.task = self._bases[0].task
        self.scenario = self.task.scenario
        if any(base.task != self.task for base in self._bases):
            raise ValueError(f"the envs have different scenarios; {_ONE_AT_A_TIME}")
        self.batch, self.rows = 0, list[slice]()
        for base in self._bases:
            self.rows.append(slice(self.batch, self.batch + base.batch))
            self.batch += base.batch
        self._scorer = _address(self)

    @property
    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """The observation space and the action space of one env, as its wrappers declare them."""
        if isinstance(self.env, VectorEnv):
            return self.env.single_observation_space, self.env.single_action_space
        return self.env.observation_space, self.env.action_space

    def same_problem(self, other: "WrapperStack") -> bool:
        """Whether the base envs of both pose the same task, and show the same of it."""
        shown = other._bases[0].observation_space
        return self.task == other.task and all(x.observation_space == shown for x in self._bases)

    def interface(self, task: TaskSpec, deterministic: bool, warnings: list[Doubt]) -> Interface:
        """What an agent meets of this env while it plays ``task``."""
        return Interface(
            task.scenario,
            *self.spaces,
            leading=() if isinstance(self.env, gym.Env) else (self.env.num_envs,),
            own_actions=self.spaces[1] == self._bases[0].action_space,
            queue=task.traffic is not None,
            shows_state=self._shows_state,
            deterministic=deterministic,
            warnings=warnings,
        )

    @contextmanager
    def playing(self, task: TaskSpec) -> Iterator[None]:
        """Freeze the statistics and let the base envs play ``task``, and undo both afterwards."""
        scoring = _SCORINGS[self._scorer] = _Scoring()
        try:
            for layer in self.layers:
                # SB3 keeps a model's seed here until the first reset, which is now ours.
                pending = {k: v for k, v in vars(layer).items() if k in ("_seeds", "_options")}
                scoring.undo.callback(vars(layer).update, copy.deepcopy(pending))
            here = scoring.freeze(self.layers)
            findings = [
                (here.normalises, here.warnings),
                *self._visit(_begin_scoring, self._scorer, task),
            ]
            self.normalises = any(normalises for normalises, _ in findings)
            self.warnings = [warning for _, warnings in findings for warning in warnings]
            yield
        except BaseException:
            with suppress(Exception):  # a worker may have died of the error being raised
                self._in_each_process(_end_scoring)
            raise
        self._in_each_process(_end_scoring)

    def start_runs(
        self,
        keys: np.ndarray,
        streams: np.ndarray,
        contexts: np.ndarray | None,
        state: State | None = None,
    ) -> None:
        """Begin new runs. The arguments are ``ContinuingRun``'s, with a row for each receiver."""
        self.check_unswapped()
        shares = {
            base.address: (
                keys[rows],
                streams[rows],
                None if contexts is None else contexts[rows],
                state and {name: part[rows] for name, part in state.items()},
            )
            for base, rows in zip(self._bases, self.rows, strict=True)
        }
        self._visit(_start_run, shares)

    def collect(self) -> list[Record]:
        """What each base env has played since the last call."""
        return self._visit(_collect)

    def check_unswapped(self) -> None:
        """Refuse to go on if a wrapper has replaced a base env, or given one another scenario."""
        _, local, _ = _take_apart(self.env)
        same = set(map(id, local)) == set(map(id, self._local))
        if not (same and all(self._visit(_is_unswapped, self._scorer))):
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

    def _shows_state(self, observation: Any) -> bool:
        """Whether each receiver's row of ``observation`` begins with its links' true (g, δ)."""
        state = np.concatenate(self._visit(_state))
        if not isinstance(observation, np.ndarray) or observation.size % len(state):
            return False
        rows = observation.reshape(len(state), -1)
        return np.array_equal(rows[:, : state.shape[1]], state)

    def _visit(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(env, wrappers, *arguments)`` for each base env. Only workers list wrappers."""
        results = [function(base, (), *arguments) for base in self._local]
        return results + self._visit_workers(function, *arguments)

    def _visit_workers(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [each for call in self._workers for each in call("_visit", function, *arguments)]

    def _in_each_process(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(scorer, *arguments)``, here and in each worker."""
        here = function(self._scorer, *arguments)
        return [here, *self._visit_workers(_call, function, self._scorer, *arguments)]


def as_env(env: Any, copies: int | None = None) -> Any:
    """``env`` itself, or for an id its native vector env, with so many ``copies`` or the usual."""
    if not isinstance(env, str):
        return env
    try:
        return gym.make_vec(env, min(copies or USUAL_COPIES, _MOST_COPIES))
    except (gym.error.Error, ModuleNotFoundError) as error:
        raise ValueError(f"cannot make the env {env!r}: {error}") from error


def _take_apart(env: Any) -> tuple[list[Any], list[LinkHolder], list[Callable[..., Any]]]:
    """The layers and the base envs in this process, and the methods that reach those in workers."""
    layers, bases, workers, seen = [], [], [], set()

    def descend(layer: Any) -> None:
        if id(layer) in seen:
            return
        seen.add(id(layer))
        if isinstance(layer, LinkHolder):
            bases.append(layer)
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
    return layers, bases, workers


def is_env(value: Any) -> bool:
    """Whether ``value`` is a Gymnasium env, a vector env or an SB3 ``VecEnv``."""
    return isinstance(value, gym.Env | VectorEnv) or hasattr(type(value), "step_wait")


def _envs_among(values: list[Any]) -> list[Any]:
    lists = (value if isinstance(value, list | tuple) else [value] for value in values)
    return [each for items in lists for each in items if is_env(each)]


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


# What ``WrapperStack._visit`` runs beside each base env.


def _describe(env: Any, _: Sequence[Any]) -> _BaseEnv:
    space = getattr(env, "single_action_space", env.action_space)
    shown = getattr(env, "single_observation_space", env.observation_space)
    return _BaseEnv(_address(env), env._task, env._links.batch, space, shown)


def _begin_scoring(
    env: LinkHolder, wrappers: Sequence[Any], scorer: Address, task: TaskSpec
) -> tuple[bool, list[Doubt]]:
    scoring = _SCORINGS.setdefault(scorer, _Scoring())
    frozen = scoring.freeze(wrappers)
    scoring.undo.enter_context(env._playing(task))
    scoring.given[id(env)] = env._task, env._links
    return frozen.normalises, frozen.warnings


def _is_unswapped(env: LinkHolder, _: Sequence[Any], scorer: Address) -> bool:
    task, links = _SCORINGS[scorer].given.get(id(env), (None, None))
    return env._task is task and env._links is links


def _start_run(env: LinkHolder, _: Sequence[Any], shares: dict[Address, tuple[Any, ...]]) -> None:
    env._scored_run = ContinuingRun(env._links, *shares[_address(env)])


def _collect(env: LinkHolder, _: Sequence[Any]) -> Record:
    return env._scored_run.collect() if env._scored_run else {}


def _state(env: LinkHolder, _: Sequence[Any]) -> np.ndarray:
    return env._links.observation


def _call(env: LinkHolder, _: Sequence[Any], function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


# What ``WrapperStack._in_each_process`` runs.


def _mark(scorer: Address) -> None:
    for frozen in _SCORINGS[scorer].frozen:
        frozen.mark()


def _moved(scorer: Address, observation_changed: bool) -> list[Doubt]:
    return [
        each for frozen in _SCORINGS[scorer].frozen for each in frozen.moved(observation_changed)
    ]


def _end_scoring(scorer: Address) -> None:
    _SCORINGS.pop(scorer, _Scoring()).undo.close()
