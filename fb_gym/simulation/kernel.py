"""The kernel: one call from Python runs all the compiled stages of a slot.

Each stage is compiled once, on its own, and is called here through its address. Compiling a kernel
for each combination would cost seconds whenever a scenario changed. A stage's arrays are written
down beside its address in advance, because each argument would add to the cost of every call.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from fb_gym.channel.jit import kernel
from fb_gym.channel.stages import BATCH, Batch, Compiled, Work

# The address, then for each array numba's five words and its shape and strides.
_WORDS = 1 + sum(5 + 2 * array.ndim for array in BATCH)

intrinsic: Any = extending.intrinsic


def link(works: Iterable[tuple[Compiled | Work | None, Batch]]) -> list[Callable[[], None]]:
    """Calls that do ``works`` in order. The caller has to keep the batches' arrays alive."""
    calls: list[Callable[[], None]] = []
    present: list[tuple[Any, Batch]] = [(work, batch) for work, batch in works if work]
    for compiled, group in itertools.groupby(present, lambda pair: isinstance(pair[0], Compiled)):
        pairs = list(group)
        if not compiled:
            calls += [functools.partial(work, batch) for work, batch in pairs]
            continue
        program = np.zeros((len(pairs), _WORDS), np.int64)
        for row, (work, batch) in zip(program, pairs, strict=True):
            row[0] = work.code.address
            _write(row[1:], *batch)
        calls.append(functools.partial(run, program))
    return calls


@intrinsic
def _batch_at(_: Any, address: Any) -> Any:
    pointer = types.CPointer(BATCH)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(types.intp), generate


@intrinsic
def _call(_: Any, address: Any, batch: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [context.get_value_type(BATCH)])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.intp, BATCH), generate


@intrinsic
def _as_batch(_: Any, arrays: Any) -> Any:
    return BATCH(types.Tuple(tuple(BATCH))), lambda context, builder, _, arguments: arguments[0]


@kernel
def _write(words: np.ndarray, *arrays: np.ndarray) -> None:
    _batch_at(words.ctypes.data)[0] = _as_batch(arrays)


@kernel
def run(program: np.ndarray) -> None:
    for row in program:
        _call(row[0], _batch_at(row[1:].ctypes.data)[0])
