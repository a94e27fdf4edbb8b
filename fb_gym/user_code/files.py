"""Facts about Python files: whose they are, what they hold, and which others they import."""

import ast
import contextlib
import functools
import hashlib
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from importlib.machinery import ModuleSpec
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

_LIBRARIES = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])


class SourceFile(NamedTuple):
    """A module's file, and the ``root`` folder from which its dotted name leads to it."""

    path: Path
    root: Path


@functools.cache
def is_library(file: str) -> bool:
    """Whether ``file`` is Python's, fb-gym's or an installed package's, and so not the user's."""
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & {*path.parts, *Path(file).parts}
    return bool(installed) or any(map(path.is_relative_to, _LIBRARIES))


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The places in the user's own files that ``error`` passed through, the innermost last."""
    frames = traceback.extract_tb(error.__traceback__)
    return [f for f in frames if Path(f.filename).is_file() and not is_library(f.filename)]


def sha256(file: Path) -> str | None:
    """A file's digest, or ``None`` if it cannot be read."""
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return None


def spec_of(module: object) -> ModuleSpec | None:
    """A module's spec, read without waking a module that loads lazily."""
    if not issubclass(type(module), ModuleType):
        return None
    return object.__getattribute__(module, "__dict__").get("__spec__")


def import_root(spec: ModuleSpec | None) -> Path | None:
    """The folder that holds a module's top-level package. ``None`` if it has no file or folder."""
    if spec is None:
        return None
    if spec.has_location and spec.origin:
        place = Path(spec.origin)
        place = place.parent if spec.submodule_search_locations is not None else place
    else:
        try:
            place = Path(next(iter(spec.submodule_search_locations or ())))
        except (StopIteration, KeyError):  # the second: a namespace package whose parent is gone
            return None
    return Path(os.path.normpath(place.absolute().joinpath(*[".."] * (spec.name.count(".") + 1))))


def users_roots() -> list[Path]:
    """The entries of ``sys.path`` that are not a library's."""
    return [Path(entry or ".").absolute() for entry in sys.path if not is_library(str(entry))]


def locate(name: str, roots: list[Path]) -> Iterator[SourceFile]:
    """The user's files that ``import name`` would run: each package on the way, then the module."""
    parts = name.split(".")
    for depth in range(1, len(parts) + 1):
        stem = "/".join(parts[:depth])
        found = [
            SourceFile(Path(path), root)
            for root in roots
            for path in (f"{root}/{stem}/__init__.py", f"{root}/{stem}.py")
            if os.path.isfile(path) and not is_library(path)
        ]
        yield from found[:1]


def with_imports(files: Iterable[SourceFile]) -> list[SourceFile]:
    """``files`` and every file of the user's that their import statements lead to. None is run."""
    pending, roots = list(files), users_roots()
    found: dict[Path, SourceFile] = {}
    while pending:
        file = pending.pop()
        if file.path not in found:
            found[file.path] = file
            pending += _imported_by(file, roots)
    return list(found.values())


def drop_stale_bytecode(file: Path) -> None:
    """Delete the cached bytecode of ``file``, unless that was written after its last change.

    Python tells versions of a file apart by their size and their time in whole seconds, and so
    would run the old code after a quick edit.
    """
    with contextlib.suppress(OSError, ValueError):
        cached, status = Path(cache_from_source(str(file))), file.stat()
        if cached.stat().st_mtime_ns <= max(status.st_mtime_ns, status.st_ctime_ns):
            cached.unlink()


def _imported_by(file: SourceFile, roots: list[Path]) -> Iterator[SourceFile]:
    """The user's files that the import statements of ``file`` name, those in functions too."""
    try:
        statements = _import_statements(file.path.read_bytes())
    except (OSError, SyntaxError, ValueError):  # such as a compiled module
        return
    for node in statements:
        package, places = [], roots
        if isinstance(node, ast.ImportFrom):
            package = node.module.split(".") if node.module else []
            if node.level:
                package = [*file.path.relative_to(file.root).parts[: -node.level], *package]
                places = [file.root]
        for alias in node.names:
            yield from locate(".".join([*package, alias.name]), places)


@functools.lru_cache(maxsize=1024)
def _import_statements(source: bytes) -> list[ast.Import | ast.ImportFrom]:
    """Remembered, since each job of a sweep looks at the same files several times."""
    nodes = ast.walk(ast.parse(source))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
