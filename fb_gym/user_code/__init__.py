"""Users' own functions: finding one by its name, and telling which code stands behind it."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fb_gym.user_code import fingerprints
from fb_gym.user_code.folders import Folder, is_library

PRETRAINED_PREFIX = "pretrained:"


def is_function(source: str) -> bool:
    """Whether ``source`` has the form ``module:function`` or ``file.py:function``."""
    module, _, name = source.rpartition(":")
    named = all(part.isidentifier() for part in module.split(".")) or module.endswith(".py")
    taken = source.startswith(PRETRAINED_PREFIX) or Path(source).exists()
    return named and name.isidentifier() and not taken


def import_function(source: str) -> Any:
    """The callable that ``module:function`` or ``file.py:function`` names, as it is on disk now.

    A module may be in the current folder. Files of one name in different folders stay apart, and
    so do the modules that they import. Any failure is a ``ValueError`` that names its cause.
    """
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


@contextmanager
def fresh_function(source: str) -> Iterator[Any]:
    """Yield the function, imported anew, so that nothing of an earlier call is left in it."""
    folder, _ = _place(source)
    with folder.entered():
        folder.forget()
        import_function(source)
        fingerprint(source)  # notes the files as they are before the function runs
        yield import_function(source)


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
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if Path(f.filename).is_file() and not is_library(f.filename)]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    kind = "" if isinstance(error, ImportError | SyntaxError) else f"{type(error).__name__}: "
    return f"{kind}{error}{place}"
