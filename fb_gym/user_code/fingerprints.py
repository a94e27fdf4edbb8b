"""Which of a user's files a result rests on, and whether they are still the same.

A file is known by its path from the user's folder, or from its own package's root if it is found
elsewhere. So a fingerprint holds when the project moves, and on another machine.
"""

import ast
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from fb_gym.user_code.folders import Folder, import_root, is_library, sha256, spec_of

_STARTED = time.time()


def take(folder: Folder, main: ModuleType) -> dict[str, str]:
    """The digests of the user's loaded modules, and of the files that their imports name.

    The second kind covers what is imported only in a child process. ``main``'s package counts
    even where it is installed.
    """
    package = main.__name__.partition(".")[0]
    pending, loaded = [], {}
    for name, module in list(sys.modules.items()):
        spec = spec_of(module)
        if spec is None or not (spec.has_location and spec.origin) or name.endswith("_main__"):
            continue
        own = name.partition(".")[0] == package
        if own or not (is_library(spec.origin) or _is_generated(Path(spec.origin), folder)):
            file = Path(spec.origin).absolute()
            pending.append((file, import_root(spec) or folder.path))
            loaded[file] = getattr(spec.loader, "digest", None)
    roots = [Path(entry or ".").absolute() for entry in sys.path if not is_library(str(entry))]
    digests, seen = {}, set()
    while pending:
        file, root = pending.pop()
        if file in seen:
            continue
        seen.add(file)
        name = Path(os.path.relpath(file, root)).as_posix()
        if folder.owns(root) or on_disk(folder, name) != sha256(file):
            name = Path(os.path.relpath(file, folder.path)).as_posix()
        if digest := loaded.get(file) or folder.digests.setdefault(file, sha256(file)):
            digests[name] = digest
            pending += _imported_files(file, root, roots)
    return dict(sorted(digests.items()))


def on_disk(folder: Folder, name: str) -> str | None:
    """The digest of the file that a fingerprint's ``name`` now stands for."""
    if digest := sha256(folder.path / name):
        return digest
    try:
        root = import_root(find_spec(name.partition("/")[0].partition(".")[0]))
    except (ImportError, ValueError):
        return None
    return sha256(root / name) if root else None


def _is_generated(file: Path, folder: Folder) -> bool:
    """Whether a library wrote ``file`` for this process alone, as torch does."""
    temporary = file.is_relative_to(tempfile.gettempdir()) and not file.is_relative_to(folder.path)
    return temporary and (not file.exists() or file.stat().st_mtime > _STARTED)


def _imported_files(file: Path, root: Path, roots: list[Path]) -> Iterator[tuple[Path, Path]]:
    """The user's files that the import statements of ``file`` name, each with its root."""
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):  # such as a compiled module
        return
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        start, places = [], roots
        if isinstance(node, ast.ImportFrom):
            start = node.module.split(".") if node.module else []
            if node.level:
                start, places = [*file.relative_to(root).parts[: -node.level], *start], [root]
        for alias in node.names:
            parts = [*start, *alias.name.split(".")]
            for depth in range(1, len(parts) + 1):
                stem = "/".join(parts[:depth])
                found = [
                    (Path(path), place)
                    for place in places
                    for path in (f"{place}/{stem}/__init__.py", f"{place}/{stem}.py")
                    if os.path.isfile(path) and not is_library(path)
                ]
                yield from found[:1]
