"""The user's code in a job: how it is named, how a worker gets it, and whether it was edited.

Code comes in two ways. A *source*, such as ``mine.py:train``, is imported from the worker's disk,
and is known by the digests of its files. An *object*, such as a function from a notebook's cell,
travels with the job, and is known by a digest of its definition.
"""

import dis
import functools
import hashlib
import pickle
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.terminal import option
from fb_gym.user_code import changed_files, fingerprint, fresh_function
from fb_gym.user_code.files import is_library, locate, users_roots
from fb_gym.workers.executors import pack, travels_whole

Function = str | Callable[..., Any]
"""A source, or the function itself."""

Fingerprints = dict[str, dict[str, str]]
"""For each source, the digest of each of its files; and under ``OBJECTS``, that of each object."""

OBJECTS = "objects"

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)
_GLOBAL_READS = ("LOAD_GLOBAL", "LOAD_NAME")
# Stored digests name fb-gym's own classes and functions by these folders, which they have left.
_FORMER_FOLDERS = {
    "model_interfaces": "bases",
    "comparisons": "studies.comparisons",
    "sweeps": "studies.sweeps",
    "scorecards": "studies.scorecard",
}
# What Python or pickle write into a class by themselves.
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


@dataclass(frozen=True)
class Code:
    """What a job runs of the user's.

    Attributes:
        sources: those that the user named.
        imported: those of the user's modules that the objects refer to.
        objects: the name and the digest of each object.
    """

    sources: tuple[str, ...] = ()
    imported: tuple[str, ...] = ()
    objects: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, parts: Mapping[str, Any]) -> "Code":
        """The code behind ``parts``, which are sources or objects, by their names in messages."""
        sources, imported, objects = [], set[str](), []
        for name, part in parts.items():
            if isinstance(part, str):
                sources.append(part)
                continue
            try:
                pack(part)
            # An object's own methods decide how it is pickled, and may raise anything.
            except Exception as error:
                raise ValueError(
                    f"{name} cannot be sent to a worker process ({error}); make what it refers "
                    "to, such as an open file or a running env, inside the function"
                ) from error
            definition = _Definition(part)
            imported |= definition.sources
            objects.append((name, definition.digest))
        return cls(tuple(sources), tuple(sorted(imported)), tuple(objects))

    def __bool__(self) -> bool:
        return bool(self.sources or self.objects)

    def note_files(self) -> None:
        """Look at the files behind the objects before they run, so a later edit is told apart."""
        for source in self.imported:
            fingerprint(source)

    def fingerprints(self) -> Fingerprints:
        """The code as this process has run it."""
        files = {source: fingerprint(source) for source in (*self.sources, *self.imported)}
        return files | ({OBJECTS: dict(self.objects)} if self.objects else {})

    def edits(self, earlier: Fingerprints) -> list[str]:
        """The files and objects that are no longer as the ``earlier`` fingerprints have them."""
        before = earlier.get(OBJECTS, {})
        edited = [name for name, digest in self.objects if before.get(name) != digest]
        for source in (*self.sources, *self.imported):
            edited += changed_files(source, earlier[source]) if source in earlier else [source]
        return edited


def loaded(function: Function) -> AbstractContextManager[Callable[..., Any]]:
    """A context that yields the function. A source is imported anew."""
    return fresh_function(function) if isinstance(function, str) else nullcontext(function)


def by_name(setting: str, given: Any, name_of: Callable[[Any], str | None]) -> dict[str, Any]:
    """One thing, several, or a mapping from names, as a mapping from names.

    Args:
        setting: the argument that ``given`` is, for messages.
        given: what the user passed.
        name_of: names a thing that is no string and no function, or returns ``None``.

    >>> by_name("algorithms", ["ppo", max], lambda thing: None)
    {'ppo': 'ppo', 'max': <built-in function max>}
    """
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        things = list(given) if several else [given]
        pairs = [(name_of(thing) or _own_name(thing), thing) for thing in things]
    named: dict[str, Any] = {}
    for name, thing in pairs:
        if not isinstance(name, str) or not name.strip():
            checks.refuse(f"a name in {option(setting)}", name, "some text")
        if named.setdefault(name, thing) != thing:
            raise ValueError(
                f"two of {option(setting)} are called {name!r}; pass a dict that names each one"
            )
    return named


def _own_name(thing: Any) -> str:
    while isinstance(thing, functools.partial):
        thing = thing.func
    if isinstance(thing, str):
        return thing
    return getattr(thing, "__name__", type(thing).__name__)


class _Definition:
    """Reads an object as it would travel: a function's code, and all the values that it refers to.

    A pickle's own bytes would not do. They hold the number of the cell that defined a function, and
    differ from one kernel to the next, so nothing could ever be resumed.

    Attributes:
        digest: changes when the object's behaviour may have.
        sources: the user's modules that it refers to, which a worker imports.
    """

    def __init__(self, root: Any) -> None:
        self.sources: set[str] = set()
        self._hash = hashlib.sha256()
        self._met: dict[int, tuple[int, Any]] = {}  # holds each value, so that no id is used twice
        self._read(root)
        self.digest = self._hash.hexdigest()

    def _read(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self._hash.update(repr(value).encode(errors="backslashreplace") + b",")
            return
        if not isinstance(value, tuple | frozenset):  # whether equal ones are shared is chance
            if id(value) in self._met:
                self._read(f"as number {self._met[id(value)][0]}")
                return
            self._met[id(value)] = len(self._met), value
        self._hash.update(type(value).__name__.encode() + b"(")
        for part in self._parts(value):
            self._read(part)
        self._hash.update(b")")

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (tuple, list):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if type(value) in (dict, types.MappingProxyType):
            return value.items()
        if isinstance(value, types.ModuleType):
            if travels_whole(value):
                return [item for item in vars(value).items() if not item[0].startswith("__")]
            return self._reference(value.__name__, "")
        if isinstance(value, types.CodeType):
            self.sources |= _imported_within(value)
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, types.FunctionType | type):
            if not travels_whole(value):
                return self._reference(value.__module__, value.__qualname__)
            return _class_parts(value) if isinstance(value, type) else _function_parts(value)
        return _state(value)

    def _reference(self, module: str, name: str) -> tuple[str, str]:
        file = getattr(sys.modules.get(module), "__file__", None)
        if file and not is_library(file) and not travels_whole(sys.modules[module]):
            self.sources.add(_source(module))
        for folder, former in _FORMER_FOLDERS.items():
            module = module.replace(f"fb_gym.{folder}.", f"fb_gym.{former}.")
        return module, name


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for name in sorted(_names(function.__code__) & function.__globals__.keys()):
        yield name, function.__globals__[name]
    for cell in function.__closure__ or ():
        yield None if cell == types.CellType() else cell.cell_contents


def _names(code: types.CodeType) -> set[str]:
    """The global names that ``code`` and the functions within it read."""
    read = {op.argval for op in dis.get_instructions(code) if op.opname in _GLOBAL_READS}
    inner = (const for const in code.co_consts if isinstance(const, types.CodeType))
    return read.union(*map(_names, inner))


def _imported_within(code: types.CodeType) -> set[str]:
    """The sources of the user's modules that ``code`` imports as it runs."""
    names = (op.argval for op in dis.get_instructions(code) if op.opname == "IMPORT_NAME")
    return {_source(name) for name in names if name and any(locate(name, users_roots()))}


def _source(module: str) -> str:
    """A source that stands for a whole module, which is all that a fingerprint looks at."""
    return f"{module}:_"


def _class_parts(kind: type) -> Iterator[Any]:
    yield from (kind.__qualname__, kind.__bases__)
    yield from (item for item in vars(kind).items() if item[0] not in _BOOKKEEPING)


def _state(value: Any) -> Iterable[Any]:
    """What pickle would keep of any other object."""
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return [value.func]
    if hasattr(type(value), "__wrapped__") or "__wrapped__" in getattr(value, "__dict__", ()):
        return [value.__wrapped__]  # a static or class method, or a cached or compiled function
    if hasattr(value, "detach") and hasattr(value, "numpy"):  # torch pickles its memory's address
        value = value.detach().cpu().double().numpy()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()
    try:
        reduced = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    except (TypeError, pickle.PicklingError):  # such as a descriptor, which holds no values
        return ()
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
