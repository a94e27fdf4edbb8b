"""Users' own functions and classes: finding one by its name, and telling which code it rests on.

A *source* is such a name: ``module:function`` or ``file.py:function``. Files of one name in
different folders stay apart, and so do the modules that they import; ``folders.py`` says how.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from fb_gym.user_code import fingerprints
from fb_gym.user_code.files import users_frames
from fb_gym.user_code.folders import Folder

PRETRAINED_PREFIX = "pretrained:"


def is_function(source: str) -> bool:
    """Whether ``source`` has the form ``module:function`` or ``file.py:function``."""
    module, _, name = source.rpartition(":")
    named = all(part.isidentifier() for part in module.split(".")) or module.endswith(".py")
    taken = source.startswith(PRETRAINED_PREFIX) or Path(source).exists()
    return named and name.isidentifier() and not taken


def import_function(source: str) -> Any:
    """The function, class or other callable that ``source`` names, as it is on disk now.

    A function is bound to its folder: whatever it imports while it runs comes from there. Anything
    else is returned as it is, and its late imports come from the folder that was used last. Where
    several folders are in use, call it inside ``entered(source)``.

    Raises:
        ValueError: for any failure, with its cause and its place in the user's code.

    Examples:
        >>> import_function("statistics:median")([1, 2, 9])
        2
    """
    found = _import(source)
    if not inspect.isfunction(found):
        return found
    folder, target = _place(source)
    return _BoundFunction(found, folder, f"{target}:{source.rpartition(':')[2]}")


@contextmanager
def fresh_function(source: str) -> Iterator[Any]:
    """Yield the function, imported anew, so that nothing of an earlier call is left in it."""
    folder, _ = _place(source)
    with folder.entered():
        folder.forget()
        function = _import(source)
        fingerprint(source)  # notes the files as they are before the function runs
        yield function


def entered(source: str) -> AbstractContextManager[None]:
    """A block in which imports come from the folder of ``source``, if that names users' code."""
    return _place(source)[0].entered() if is_function(source) else nullcontext()


def withdraw() -> None:
    """Take users' folders off ``sys.path`` and their modules out of ``sys.modules``, until needed.

    Call it before starting workers, which inherit the path and must not meet another job's modules.
    """
    Folder.withdraw()


def fingerprint(source: str) -> dict[str, str]:
    """The SHA-256 of each of the user's files that ``source`` has imported, or may import."""
    folder, target = _place(source)
    with folder.entered():
        return fingerprints.take(folder, folder.load(target, reload=False))


def changed_files(source: str, earlier: Mapping[str, str]) -> list[str]:
    """The files of an ``earlier`` fingerprint of ``source`` that are now different or gone."""
    folder, _ = _place(source)
    with folder.entered():
        return [name for name in earlier if fingerprints.on_disk(folder, name) != earlier[name]]


class _BoundFunction:
    """A user's function that runs with its own folder current. It has the function's signature."""

    def __init__(self, function: Callable[..., Any], folder: Folder, source: str) -> None:
        functools.update_wrapper(self, function)
        self._function, self._folder, self._source = function, folder, source

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        with self._folder.entered():
            return self._function(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return import_function, (self._source,)

    def __eq__(self, other: object) -> bool:
        return self._function is getattr(other, "_function", other)

    def __hash__(self) -> int:
        return hash(self._function)


def _import(source: str) -> Any:
    folder, target = _place(source)
    name = source.rpartition(":")[2]
    try:
        module = folder.load(target)
    # Importing runs the user's code, which may raise anything or try to exit.
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot import {source}: {_cause(error)}") from error
    if not callable(found := getattr(module, name, None)):
        raise ValueError(f"cannot import {source}: {module.__name__} has no function {name!r}")
    return found


def _place(source: str) -> tuple[Folder, Path | str]:
    """The folder that ``source`` is imported from, and its file or its module's name."""
    module = source.rpartition(":")[0]
    if not module.endswith(".py"):
        return Folder.at(Path.cwd().resolve()), module
    path = Path(module).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"cannot import {source}: there is no file {module}")
    return Folder.at(path.parent), path


def _cause(error: BaseException) -> str:
    """``error`` in a line, with the last place in the user's own files that it passed through."""
    theirs = users_frames(error)
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    kind = "" if isinstance(error, ImportError | SyntaxError) else f"{type(error).__name__}: "
    return f"{kind}{error}{place}"
