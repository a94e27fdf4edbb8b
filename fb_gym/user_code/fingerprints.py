"""Which of a user's files a result rests on, and whether they are still the same.

A file is known by its path from the user's folder, or from its own package's root if it is found
elsewhere. So a fingerprint holds when the project moves, and on another machine.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from fb_gym.user_code.files import (
    SourceFile,
    import_root,
    is_library,
    sha256,
    spec_of,
    with_imports,
)
from fb_gym.user_code.folders import Folder

_STARTED = time.time()

# A module from outside the folder is not loaded again when it is edited. So its digest is kept for
# as long as that very import of it lasts, which its spec stands for.
_AS_LOADED: dict[Path, tuple[ModuleSpec, str | None]] = {}


def take(folder: Folder, main: ModuleType) -> dict[str, str]:
    """The digests of the user's loaded modules, and of the files that their imports name.

    The second kind covers what is imported only later, or in a child process.

    Args:
        folder: the folder that has been entered.
        main: the module that the user named. Its package counts even where it is installed.

    Returns:
        Each file's SHA-256, by the name that ``on_disk`` takes.
    """
    loaded = dict(_loaded_files(folder, main.__name__.partition(".")[0]))
    digests = {}
    for file in with_imports(loaded):
        path = file.path
        name = Path(os.path.relpath(path, file.root)).as_posix()
        own = folder.owns(file.root)
        if own or on_disk(folder, name) != sha256(path):
            name = Path(os.path.relpath(path, folder.path)).as_posix()
        digest = folder.digests.setdefault(path, sha256(path))
        if file in loaded and not own:
            if path not in _AS_LOADED or _AS_LOADED[path][0] is not loaded[file]:
                _AS_LOADED[path] = loaded[file], digest
            digest = _AS_LOADED[path][1]
        if digest:
            digests[name] = digest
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


def _loaded_files(folder: Folder, package: str) -> Iterator[tuple[SourceFile, ModuleSpec]]:
    """The file and the spec of each loaded module that is the user's, or is in ``package``."""
    for name, module in list(sys.modules.items()):
        spec = spec_of(module)
        if spec is None or not (spec.has_location and spec.origin) or name.endswith("_main__"):
            continue
        named = name.partition(".")[0] == package
        if named or not (is_library(spec.origin) or _is_generated(Path(spec.origin), folder)):
            yield SourceFile(Path(spec.origin).absolute(), import_root(spec) or folder.path), spec


def _is_generated(file: Path, folder: Folder) -> bool:
    """Whether a library wrote ``file`` for this process alone, as torch does."""
    temporary = file.is_relative_to(tempfile.gettempdir()) and not file.is_relative_to(folder.path)
    return temporary and (not file.exists() or file.stat().st_mtime > _STARTED)
