"""Importing from users' folders, each as if it were the only one.

Python keeps one module for each name, and two projects may both have a ``policy.py``. So one folder
at a time is *current*: it leads ``sys.path``, as a script's folder does, and its modules are in
``sys.modules``. Those of the other folders are set aside until their turn. The importing itself is
Python's own, and modules keep their plain names, which pickle and child processes need.
"""

import contextlib
import importlib
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import ClassVar

from fb_gym.user_code import files
from fb_gym.user_code.files import SourceFile, import_root, is_library, sha256, spec_of


class Folder:
    """A folder of users' code, with the modules that have been imported from it.

    Attributes:
        path: where it is.
        roots: that path, and the entries that its code has added to ``sys.path``.
        digests: the SHA-256 of each of its files, as it was when it was loaded or first named.
    """

    _all: ClassVar[dict[Path, "Folder"]] = {}
    _entered: ClassVar[list["Folder"]] = []
    _current: ClassVar["Folder | None"] = None

    def __init__(self, path: Path) -> None:
        self.path, self.roots = path, [str(path)]
        self.digests: dict[Path, str | None] = {}
        self._own_modules: set[str] = set()
        self._aside: dict[str, ModuleType] = {}  # its own modules, or those that it hides
        self._shared_path = list(sys.path)  # as it is without this folder
        # What was there at the last look, so that what has come since can be told.
        self._seen_path: list[str] = []
        self._seen_modules: set[str] = set()

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """The one instance for ``path``."""
        if path not in cls._all:
            cls._all[path] = cls(path)
        return cls._all[path]

    @classmethod
    def withdraw(cls) -> None:
        """Take the current folder's modules and path entries away, until it is next entered."""
        folder, cls._current = cls._current, None
        if folder is None:
            return
        folder._claim_arrivals()
        rest = [entry for entry in sys.path if entry not in folder.roots]
        for index, entry in enumerate(folder._shared_path):
            if entry in folder.roots:
                rest.insert(index, entry)
        sys.path[:] = rest
        folder._swap(folder._own_modules)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Make this folder current for the block. Unless blocks are nested, it stays so after."""
        self._make_current()
        self._entered.append(self)
        try:
            yield
        finally:
            self._claim_arrivals()
            self._entered.pop()
            if self._entered:
                self._entered[-1]._make_current()

    def load(self, target: Path | str, reload: bool = True) -> ModuleType:
        """The module with the file or the dotted name ``target``.

        With ``reload``, all of the folder's code is read again if any of it has been edited.
        """
        with self.entered():
            if reload and any(sha256(file) != digest for file, digest in self.digests.items()):
                self.forget()
            self._note_files_of(target)
            importlib.invalidate_caches()
            if isinstance(target, str):
                return importlib.import_module(target)
            return _import_file(target)

    def forget(self) -> None:
        """Drop the modules of this folder, which must have been entered."""
        self._claim_arrivals()
        for name in self._own_modules:
            sys.modules.pop(name, None)
        for file in self.digests:
            files.drop_stale_bytecode(file)
        self._seen_modules -= self._own_modules
        self._own_modules.clear()
        self.digests.clear()

    def owns(self, root: Path) -> bool:
        """Whether modules under ``root`` are this folder's alone. All folders share the others."""
        self._claim_arrivals()
        return _is_among(root, self.roots)

    def _note_files_of(self, target: Path | str) -> None:
        """Note the digest of each file that ``target`` may import, before any of them is run."""
        if isinstance(target, str):
            first = list(files.locate(target, files.users_roots()))
        else:
            first = [SourceFile(target, self.path)]
        if all(file.path in self.digests for file in first):
            return
        for file in files.with_imports(first):
            files.drop_stale_bytecode(file.path)
            self.digests.setdefault(file.path, sha256(file.path))

    def _make_current(self) -> None:
        if Folder._current is self:
            self._claim_arrivals()
            sys.path[:0] = [entry for entry in self.roots if entry not in sys.path]
        else:
            self.withdraw()
            Folder._current, self._shared_path = self, list(sys.path)
            sys.path[:0] = self.roots
            self._swap(self._hidden_modules())
            self._seen_modules = set(sys.modules)
        self._seen_path = list(sys.path)

    def _claim_arrivals(self) -> None:
        """Take charge of the path entries and modules that its code has added since the last look.

        Outside a block, the program that called us may have added them. They are then claimed only
        if they could not have been found without this folder.
        """
        in_block = self._entered[-1:] == [self]
        if sys.path != self._seen_path:
            added = [e for e in sys.path if isinstance(e, str) and e not in self._seen_path]
            claimed = [e for e in added if in_block or Path(e).is_relative_to(self.path)]
            self.roots = list(dict.fromkeys(claimed + self.roots))
            self._seen_path = list(sys.path)
        if len(sys.modules) == len(self._seen_modules) and Folder._current is self:
            return  # the usual case, on the way into or out of each call of a policy
        roots = [entry for entry in self.roots if in_block or entry not in self._shared_path]
        for name in sys.modules.keys() - self._seen_modules:
            spec = spec_of(sys.modules.get(name))
            if spec is None or (spec.has_location and is_library(str(spec.origin))):
                continue
            if (root := import_root(spec)) and _is_among(root, roots):
                self._own_modules.add(name)
                if spec.has_location and spec.origin:
                    self.digests.setdefault(Path(spec.origin), sha256(Path(spec.origin)))
        self._seen_modules = set(sys.modules)

    def _swap(self, names: set[str]) -> None:
        """Set the modules ``names`` aside, and bring back those that were."""
        leaving = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._aside)
        self._aside = leaving

    def _hidden_modules(self) -> set[str]:
        """Users' modules from elsewhere that have the name of one in this folder."""
        packages = set()
        with contextlib.suppress(OSError):
            for name in {entry.removesuffix(".py") for entry in os.listdir(self.path)}:
                root = import_root(spec_of(sys.modules.get(name)))
                if root and not is_library(str(root / name)) and root.resolve() != self.path:
                    packages.add(name)
        packages -= {"__main__"}
        if not packages:
            return set()
        return {name for name in list(sys.modules) if name.partition(".")[0] in packages}


def _is_among(folder: Path, entries: list[str]) -> bool:
    return any(folder.resolve() == Path(entry).resolve() for entry in entries)


def _import_file(file: Path) -> ModuleType:
    """Import a file of the current folder, under its plain name if that leads to it."""
    if _plain_name_leads_to(file):
        return importlib.import_module(file.stem)
    # The plain name is taken, by a library or by a package beside the file.
    name = f"{file.stem.replace('.', '_')}_of_the_user"
    if name not in sys.modules:
        spec = spec_from_file_location(name, file)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _plain_name_leads_to(file: Path) -> bool:
    try:
        spec = None if "." in file.stem else find_spec(file.stem)
    except ValueError:  # raised for a loaded module without a spec
        return False
    return bool(spec and spec.origin and Path(spec.origin).resolve() == file)
