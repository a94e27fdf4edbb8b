"""Finding a user's own function by its name."""

import importlib
import sys
from pathlib import Path
from typing import Any

PRETRAINED_PREFIX = "pretrained:"


def is_function(source: str) -> bool:
    """Whether ``source`` has the form ``module:function`` or ``file.py:function``."""
    module, _, name = source.rpartition(":")
    named = all(part.isidentifier() for part in module.split(".")) or module.endswith(".py")
    taken = source.startswith(PRETRAINED_PREFIX) or Path(source).exists()
    return named and name.isidentifier() and not taken


def import_function(source: str) -> Any:
    """The object that ``module:function`` names. Modules may be in the current folder."""
    module_name, _, name = source.rpartition(":")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        path = Path(module_name).expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"cannot import {source}: there is no file {module_name}")
        folder, module_name = path.parent, path.stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise ValueError(f"cannot import {source}: {error}") from error
    if not callable(found := getattr(module, name, None)):
        raise ValueError(f"cannot import {source}: {module_name} has no function {name!r}")
    return found
