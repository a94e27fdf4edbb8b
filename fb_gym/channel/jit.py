"""How kernels are compiled: single-threaded, without allocation, and cached on disk."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Without numba's reference counting, passing an array to a helper in a hot loop is free. The
# price is that a kernel cannot allocate, so callers pass its outputs and scratch space.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}

# numba checks only a kernel's own file for changes, so it would miss an edit to a helper in a
# neighbouring one. Cache files are named after the function, so this digest goes into the name.
_SOURCES = hashlib.sha256(
    b"".join(
        path.read_bytes()
        for folder in ("channel", "feedback", "simulation")
        for path in sorted((Path(__file__).parents[1] / folder).rglob("*.py"))
    )
).hexdigest()[:8]


def helper(function: F) -> F:
    """Compile ``function`` into the kernels that call it."""
    return cast(F, numba.njit(function, forceinline=True, **_OPTIONS))


def kernel(function: F) -> F:
    """Compile ``function`` for calls from Python."""
    return cast(F, _cached(numba.njit, function))


def callback(function: Callable[..., None], *arguments: Any) -> Any:
    """Compile ``function`` for calls through its ``address``, with the types ``arguments``."""
    return _cached(partial(numba.cfunc, numba.void(*arguments)), function)


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return compiler(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the package's folder nor the user's cache folder can be written to.
        return compiler(**_OPTIONS)(function)
