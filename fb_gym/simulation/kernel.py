"""The kernel: one call from Python runs all the compiled stages of a slot.

Each stage is compiled once, on its own, and is called here through its address. Compiling a kernel
for each combination of stages would cost seconds whenever a scenario changed, and handing numba
some forty arrays would cost more than a single env's whole step.

So a stage's three arguments are written down in advance, as numba itself would hold them in memory,
and the stage gets a pointer to each. That rests on a layout which numba does not publish. A named
tuple is its entries one after another. A number is one 64-bit word. An array is the words of
``_ARRAY_FIELDS``: two pointers to its owners, null because the caller keeps it alive; its size and
item size; the pointer to its data; and then its shape and its strides. ``check_layout`` holds this
against numba's own description before the first call, and pyproject.toml bounds numba's version.
"""

import functools
import itertools
import struct
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from fb_gym.channel import jit
from fb_gym.channel.stages import Batch, Compiled, Work

_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_WORD_BYTES = 8

intrinsic: Any = extending.intrinsic


class Call(NamedTuple):
    """A stage's function, if it has one, and its arguments."""

    work: Work | None
    batch: Batch
    parameters: Any
    state: Any

    def run(self) -> None:
        """Make the call from Python."""
        if self.work:
            self.work(self.batch, self.parameters, self.state)


class Program:
    """Runs ``calls`` in order whenever it is called. It cannot be copied, as it holds addresses."""

    def __init__(self, calls: Iterable[Call]) -> None:
        self._calls = [call for call in calls if call.work]  # they keep the arrays alive
        self._written: dict[int, tuple[Any, np.ndarray]] = {}
        self._parts: list[Callable[[], None]] = []
        for compiled, group in itertools.groupby(self._calls, _is_compiled):
            if compiled:
                rows = np.array([self._row(call) for call in group], np.int64)
                self._parts.append(functools.partial(_run, rows))
            else:
                self._parts += [call.run for call in group]

    def __call__(self) -> None:
        for part in self._parts:
            part()

    def _row(self, call: Call) -> list[int]:
        """The address of the call's code, and those of its arguments."""
        assert isinstance(call.work, Compiled)
        check_layout()
        for argument in call[1:]:
            if id(argument) not in self._written:
                kind, words = _as_numba_holds(argument)
                self._written[id(argument)] = kind, np.array([*words, 0], np.int64)  # never empty
        kinds, blocks = zip(*(self._written[id(argument)] for argument in call[1:]), strict=True)
        return [call.work.address(*kinds), *(block.ctypes.data for block in blocks)]


@functools.cache
def check_layout() -> None:
    """Refuse a numba whose layout is not the one that this module writes."""
    from numba.core.datamodel import default_manager

    array = default_manager[types.Array(types.float64, 2, "C")]
    fields = getattr(array, "_fields", None)
    word_bytes = np.dtype(np.intp).itemsize
    if fields != _ARRAY_FIELDS or word_bytes != _WORD_BYTES:
        raise RuntimeError(
            f"numba {numba.__version__} holds an array as {fields} in words of "
            f"{8 * word_bytes} bits, and fb-gym writes {_ARRAY_FIELDS} in words of 64; "
            "install the numba of constraints.txt on a 64-bit Python, or set NUMBA_DISABLE_JIT=1"
        )


def _is_compiled(call: Call) -> bool:
    return isinstance(call.work, Compiled) and not jit.DISABLED


def _as_numba_holds(value: Any) -> tuple[Any, list[int]]:
    """The numba type of a named tuple, an array or a number, and its words in memory."""
    if isinstance(value, np.ndarray):
        flags, data = value.flags, value.__array_interface__["data"][0]
        kind = _array_type(value.dtype, value.ndim, flags.c_contiguous, flags.writeable)
        return kind, [0, 0, value.size, value.itemsize, data, *value.shape, *value.strides]
    if isinstance(value, tuple):
        entries = [_as_numba_holds(entry) for entry in value]
        kind = _tuple_type(type(value), tuple(kind for kind, _ in entries))
        return kind, [word for _, words in entries for word in words]
    if isinstance(value, int | np.integer | np.bool_):
        return types.int64, [int(value)]
    if isinstance(value, float | np.floating):
        return types.float64, [*struct.unpack("q", struct.pack("d", value))]
    if isinstance(value, complex | np.complexfloating):
        return types.complex128, [*struct.unpack("2q", struct.pack("2d", value.real, value.imag))]
    raise ValueError(f"a compiled stage's parameters must be numbers or arrays, got {value!r}")


@functools.cache
def _array_type(dtype: np.dtype, axes: int, contiguous: bool, writeable: bool) -> Any:
    entries = numba.from_dtype(dtype)
    return types.Array(entries, axes, "C" if contiguous else "A", readonly=not writeable)


@functools.lru_cache(maxsize=256)
def _tuple_type(kind: type, entries: tuple[Any, ...]) -> Any:
    return types.BaseTuple.from_types(entries, kind)


@intrinsic
def _call(_: Any, code: Any, batch: Any, parameters: Any, state: Any) -> Any:
    """Call the C function at the address ``code``, with three addresses as its pointers."""

    def generate(context: Any, builder: Any, _: Any, addresses: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer()
        arguments = [builder.inttoptr(address, pointer) for address in addresses[1:]]
        builder.call(builder.inttoptr(addresses[0], function), arguments)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 4), generate


@jit.kernel
def _run(rows: np.ndarray) -> None:
    for row in rows:
        _call(row[0], row[1], row[2], row[3])
