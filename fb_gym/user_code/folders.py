"""Importing from users' folders, each as if it were the only one.

Python keeps one module for each name. So one folder at a time has its modules in ``sys.modules``
and its entries on ``sys.path``, and every import in a user's module, however late it runs, first
brings its own folder back. Modules keep their plain names, which pickle and child processes need.
"""

import builtins
import contextlib
import functools
import hashlib
import importlib
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

_LIBRARIES = (Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1])


@functools.cache
def is_library(file: str) -> bool:
    """Whether ``file`` is Python's, fb-gym's or an installed package's, and so not the user's."""
    path = Path(file).resolve()
    installed = {"site-packages", "dist-packages"} & {*path.parts, *Path(file).parts}
    return bool(installed) or any(map(path.is_relative_to, _LIBRARIES))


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
    elif places := list(spec.submodule_search_locations or ()):
        place = Path(places[0])
    else:
        return None
    return Path(os.path.normpath(place.absolute().joinpath(*[".."] * (spec.name.count(".") + 1))))


class Folder:
    """A folder of users' code, with the modules that have been imported from it.

    Attributes:
        roots: the folder, and the entries that its code has added to ``sys.path``.
        digests: each of its files as it was when it was loaded or first looked at.
    """

    _all: ClassVar[dict[Path, "Folder"]] = {}
    _entered: ClassVar[list["Folder"]] = []
    _current: ClassVar["Folder | None"] = None

    def __init__(self, path: Path) -> None:
        self.path, self.roots = path, [str(path)]
        self.digests: dict[Path, str | None] = {}
        self._shared_path = self._path_before = list(sys.path)
        self._names: set[str] = set()
        self._aside: dict[str, ModuleType] = {}  # its own modules, or those that it hides
        # ``import_module`` does not go through ``__import__``, so users get one that does the same.
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(
            __getattr__=functools.partial(getattr, importlib),
            import_module=functools.partial(self._import, importlib.import_module),
        )
        self.builtins = vars(builtins) | {
            "__import__": functools.partial(self._import, builtins.__import__)
        }

    @classmethod
    def at(cls, path: Path) -> "Folder":
        """The one instance for ``path``."""
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        if path not in cls._all:
            cls.withdraw()  # or another's entries would pass for shared ones
            cls._all[path] = cls(path)
        return cls._all[path]

    @classmethod
    def withdraw(cls) -> None:
        """Take the current folder's modules and path entries away, until it is next entered."""
        folder, cls._current = cls._current, None
        if folder is not None:
            rest = [entry for entry in sys.path if entry not in folder.roots]
            for index, entry in enumerate(folder._shared_path):
                if entry in folder.roots:
                    rest.insert(index, entry)
            sys.path[:] = rest
            folder._swap(folder._names)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Import from this folder in the block, and after it until another is entered."""
        self._make_current()
        self._entered.append(self)
        self._path_before = before = list(sys.path)
        try:
            yield
        finally:
            self._claim(before)
            self._entered.pop()
            if self._entered:
                self._entered[-1]._make_current()

    def load(self, target: Path | str, reload: bool = True) -> ModuleType:
        """The module with this file or name. If the folder's code was edited, it is read again."""
        with self.entered():
            if reload and any(sha256(file) != digest for file, digest in self.digests.items()):
                self.forget()
            importlib.invalidate_caches()
            if isinstance(target, str):
                return importlib.import_module(target)
            name = target.stem
            with contextlib.suppress(ValueError):  # raised for a loaded module without a spec
                spec = find_spec(name) if "." not in name else None
                if spec and spec.origin and Path(spec.origin).resolve() == target:
                    return importlib.import_module(name)
            # The plain name is taken, by a library or by a package beside the file.
            name = f"{name.replace('.', '_')}_of_the_user"
            if name not in sys.modules:
                spec = spec_from_file_location(name, target)
                assert spec is not None
                self.adopt(spec)
                sys.modules[name] = module = module_from_spec(spec)
                try:
                    spec.loader.exec_module(module)  # type: ignore[union-attr]
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def forget(self) -> None:
        """Drop the modules of this folder, which must have been entered."""
        for name in self._names:
            sys.modules.pop(name, None)
        self._names.clear()
        self.digests.clear()

    def owns(self, root: Path) -> bool:
        """Whether modules under ``root`` are this folder's alone. All folders share the others."""
        self._claim(self._path_before)
        return any(root.resolve() == Path(entry).resolve() for entry in self.roots)

    def adopt(self, spec: ModuleSpec) -> None:
        """Take charge of a module that is about to be imported, if it is the user's."""
        root = import_root(spec)
        if root is None or is_library(spec.origin or str(root / spec.name)):
            return
        if own := self.owns(root):
            self._names.add(spec.name)
        if type(spec.loader) is SourceFileLoader:
            spec.loader = Loader(spec.name, spec.loader.path, self if own else None)

    def _import(self, function: Callable[..., ModuleType], *args: Any, **kwargs: Any) -> ModuleType:
        with self.entered():
            module = function(*args, **kwargs)
        return self._importlib if module is importlib else module

    def _claim(self, before: list[str]) -> None:
        def ours(entry: str) -> bool:
            beneath = entry not in self._shared_path and Path(entry).is_relative_to(self.path)
            return entry in self.roots or entry not in before or beneath

        on_path = [entry for entry in sys.path if isinstance(entry, str) and ours(entry)]
        self.roots = list(dict.fromkeys(on_path + self.roots))

    def _make_current(self) -> None:
        if Folder._current is not self:
            self.withdraw()
            Folder._current = self
            sys.path[:0] = self.roots
            self._swap(self._shadowed())
        sys.path[:0] = [entry for entry in self.roots if entry not in sys.path]

    def _swap(self, names: set[str]) -> None:
        leaving = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.modules.update(self._aside)
        self._aside = leaving

    def _shadowed(self) -> set[str]:
        """Users' modules from elsewhere that have the name of one in this folder."""
        tops = set()
        with contextlib.suppress(OSError):
            for name in {entry.removesuffix(".py") for entry in os.listdir(self.path)}:
                spec = spec_of(sys.modules.get(name))
                root = import_root(spec)
                if root and not is_library(str(root / name)) and root.resolve() != self.path:
                    tops.add(name)
        tops -= {"__main__"}
        return {name for name in list(sys.modules) if name.partition(".")[0] in tops}


class Loader(SourceFileLoader):
    """Compiles a user's file itself: cached bytecode misses an edit within the same second."""

    digest: str | None = None

    def __init__(self, name: str, path: str, folder: Folder | None) -> None:
        super().__init__(name, path)
        self._folder = folder

    def get_code(self, fullname: str) -> Any:
        source = self.get_data(self.path)
        self.digest = hashlib.sha256(source).hexdigest()
        if self._folder is not None:
            self._folder.digests[Path(self.path)] = self.digest
        return self.source_to_code(source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        if self._folder is not None:
            vars(module)["__builtins__"] = self._folder.builtins
        super().exec_module(module)


class _Finder:
    """Shows the entered folder each module that Python's own finders find."""

    @classmethod
    def find_spec(cls, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        for finder in sys.meta_path if Folder._entered else ():
            usable = finder is not cls and hasattr(finder, "find_spec")
            if usable and (spec := finder.find_spec(name, path, target)):
                Folder._entered[-1].adopt(spec)
                return spec
        return None
