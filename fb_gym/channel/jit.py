"""How kernels are compiled: single-threaded, without allocation, and cached on disk.

A **kernel** is a compiled function that Python calls, and a **helper** one that kernels call. With
``NUMBA_DISABLE_JIT=1`` in the environment both run as plain Python, for a debugger.
"""

import hashlib
import inspect
import types
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

# Without numba's reference counting, passing an array to a helper in a hot loop is free. The
# price is that a kernel cannot allocate, so callers pass its outputs and scratch space.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}

# Every kernel depends on these: the options above, and the names of a batch's arrays.
_ALWAYS = (Path(__file__), Path(__file__).with_name("stages.py"))


def helper(function: F) -> F:
    """Compile ``function`` into the kernels that call it. Called from Python, it is Python.

    Compiled code would hand its unsigned integers back as ints, which it then takes as signed.
    """
    plain = _interpreted(function)
    if not DISABLED:
        compiled = numba.njit(function, forceinline=True, **_OPTIONS)
        # numba takes an object for what its ``_numba_type_`` says, and so calls the compiled one.
        vars(plain).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return plain


def kernel(function: F) -> F:
    """Compile ``function`` for calls from Python."""
    return _interpreted(function) if DISABLED else cast(F, _cached(numba.njit, function, function))


def uncached(function: F) -> F:
    """``kernel`` for a function that may be a user's, whose edits could not be followed."""
    return _interpreted(function) if DISABLED else cast(F, numba.njit(function, **_OPTIONS))


def callback(function: Callable[..., None], *arguments: Any) -> Any:
    """Compile ``function`` for calls through an ``address``, with a pointer to each argument.

    ``arguments`` are the three numba types pointed to. Only fb-gym's own functions are cached on
    disk, because an edit to what a user's function calls would go unnoticed.
    """
    # Inlined at once, the function meets the optimiser as often as if it stood alone. Another pass
    # could add a sum in another order, and change the last bits of a seeded trajectory.
    # It is a global of the wrapper, because a closure's variable would spoil the cache.
    scope = {"__name__": __name__, "work": numba.njit(function, inline="always", **_OPTIONS)}
    wrapper = types.FunctionType(_through_pointers.__code__, scope)
    wrapper.__qualname__ = f"{function.__module__}.{function.__qualname__}"
    compiler = partial(numba.cfunc, numba.void(*map(numba.types.CPointer, arguments)))
    if function.__module__.startswith("fb_gym."):
        return _cached(compiler, wrapper, function)
    return compiler(**_OPTIONS)(wrapper)


def _through_pointers(first: Any, second: Any, third: Any) -> None:
    work(first[0], second[0], third[0])  # type: ignore[name-defined]  # noqa: F821


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], origin: Any) -> Any:
    """``function`` compiled, and kept on disk for as long as the sources of ``origin`` stay."""
    # numba checks only a function's own file for changes, so it would miss an edit to a helper in
    # another. Cache files are named after the function, so a digest of them all goes into the name.
    files = sorted(_sources(origin.__globals__, set(_ALWAYS)))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files))
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    try:
        return compiler(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the package's folder nor the user's cache folder can be written to.
        return compiler(**_OPTIONS)(function)


def _sources(scope: dict[str, Any], found: set[Path]) -> set[Path]:
    """``found``, with the file of the module ``scope`` and of each that it takes helpers from.

    A constant that compiled code imports has to come from one of those files too.
    """
    if (file := Path(scope.get("__file__", __file__))) not in found:
        found.add(file)
        for value in list(scope.values()):
            if inspect.isfunction(value) and "compiled" in vars(value):
                _sources(inspect.unwrap(value).__globals__, found)
            elif inspect.ismodule(value) and vars(value).get("helper") is helper:
                _sources(vars(value), found)
    return found


def _interpreted(function: F) -> F:
    """``function`` in Python, where the generators' integers must wrap round as silently."""
    return np.errstate(all="ignore")(function)
