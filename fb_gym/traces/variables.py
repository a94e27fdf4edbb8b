"""What a file holds, known from its headers: arrays, and the structs and cells around them."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

MAX_VALUES = 2**26
"""The most complex values in a trace: 1 GiB in double precision."""

_DEEPEST, _MOST_VISITS = 12, 5000  # bounds on a listing, far beyond any real file's nesting
_FEW = 8  # a cell with fewer elements holds recordings or settings, and not packets
_STEP = re.compile(r"[{(](\d+)[})]|\[(\d+)\]|([^./{(\[]+)")


@dataclass(frozen=True)
class Saved:
    """An array with its axes as they were saved, and what its reader knows about it.

    Attributes:
        notes: a sentence for each thing that was left out.
        packets: the rows' numbers in the file, where some may have been left out.
        axes: the format's own names for the axes.
        stamps: the time of each packet, if there is a clock.
        stamp_seconds: the length of one unit of ``stamps``, if it is known.
        senders: for a capture, how many packets each address sent.
    """

    array: np.ndarray
    notes: tuple[str, ...] = ()
    packets: np.ndarray | None = None
    axes: str | None = None
    stamps: np.ndarray | None = None
    stamp_seconds: float | None = None
    senders: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Variable:
    """An array that is not yet read. ``kind`` names its type, and begins "complex" if it is so."""

    shape: tuple[int, ...]
    kind: str
    numeric: bool
    read: Callable[[], Saved]

    @property
    def is_table(self) -> bool:
        """Scalars and vectors saved beside a channel (carrier, timestamps) cannot be one."""
        return self.numeric and sum(n > 1 for n in self.shape) >= 2

    def check_size(self) -> None:
        """Refuse it if it is too large. Real numbers on an axis of two may pair up."""
        paired = 2 in self.shape and "complex" not in self.kind
        check_size(self.shape, 2 if paired else 1)


Child = Callable[[], "Node"]
Node = Variable | dict[str, Child] | list[Child]
"""An array, a struct or group, or a cell or struct array. Children are opened when called."""


class Refusal(ValueError):
    """A fault that is understood, where any other error of a reader means a damaged file."""


def check_size(shape: tuple[int, ...], parts: int = 1) -> None:
    """Refuse a shape of more than ``MAX_VALUES`` values, each of which takes ``parts`` entries."""
    if (values := math.prod(shape) // parts) > MAX_VALUES:
        raise Refusal(
            f"shape {shape} holds {values:,} values and the limit is {MAX_VALUES:,}; "
            "save fewer slots or streams"
        )


def unusable(kind: str, shape: tuple[int, ...] = ()) -> Variable:
    """Something in a file that is not an array of numbers."""

    def read() -> Saved:
        raise Refusal(
            f"it holds {kind} data and not a numeric array; save the channel as a plain complex "
            "array (objects are never unpickled)"
        )

    return Variable(shape, kind, False, read)


def complex_fields(dtype: np.dtype) -> tuple[str, ...] | None:
    """The names of the real and the imaginary field, if ``dtype`` is such a pair."""
    names = tuple(sorted(dtype.names or (), key=str.lower, reverse=True))
    pair = tuple(name.lower() for name in names) in (("real", "imag"), ("re", "im"), ("r", "i"))
    return names if pair and all(dtype[name].kind in "iuf" for name in names) else None


def array_variable(
    shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]
) -> Variable:
    """The variable for an array whose header is known, and whose values ``read`` will give."""
    if not complex_fields(dtype) and dtype.kind not in "iufc":
        return unusable(dtype.name, shape)
    return Variable(shape, "complex" if dtype.names else dtype.name, True, lambda: Saved(read()))


def listing(root: Node) -> dict[str, Variable]:
    """Every array under ``root`` by its path. The elements of a long cell count as one array."""
    visits = itertools.count()

    def walk(node: Node, path: str, depth: int) -> Iterator[tuple[str, Variable]]:
        # HDF5 groups can contain themselves.
        if depth > _DEEPEST or (depth > 1 and next(visits) > _MOST_VISITS):
            return
        if isinstance(node, Variable):
            yield path, node
        elif isinstance(node, dict):
            for name, child in node.items():
                yield from walk(child(), f"{path}.{name}" if path else name, depth + 1)
        elif len(node) < _FEW:
            for number, child in enumerate(node, 1):
                yield from walk(child(), f"{path}{{{number}}}", depth + 1)
        else:
            first = next((item for child in node if not _is_empty(item := child())), node[0]())
            for inner, item in walk(first, path, depth + 1):
                steps = _steps(inner[len(path) :])
                shape, cell = (len(node), *item.shape), node

                def read(cell: Node = cell, steps: Sequence[str | int] = steps) -> Saved:
                    return _stacked([_follow(child(), steps) for child in cell]).read()  # type: ignore[union-attr, operator]

                yield inner, Variable(shape, item.kind, item.numeric, read)

    return dict(walk(root, "", 0))


def find(root: dict[str, Child], path: str) -> Variable | None:
    """The array at ``path``, such as ``s.H``, ``group/H``, ``runs{2}.H`` or ``packets.csi``."""
    return _follow(root, [path] if path in root else _steps(path)) or listing(root).get(path)


def commonest(shapes: Sequence[tuple[int, ...] | None]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The numbers of the packets that have the commonest shape, and a note on the others."""
    usual = Counter(filter(None, shapes)).most_common(1)[0][0]
    kept = np.flatnonzero([shape == usual for shape in shapes])
    note = (
        f"{len(shapes) - len(kept)} of {len(shapes)} packets are left out: they are empty, or "
        f"not of the commonest shape, {usual}"
    )
    return kept, (note,) * (len(kept) < len(shapes))


def _steps(path: str) -> list[str | int]:
    """Names and indices from 0. MATLAB's braces and parentheses count from 1."""
    return [
        name or (int(matlab) - 1 if matlab else int(python))
        for matlab, python, name in _STEP.findall(path)
    ]


def _is_empty(node: Node) -> bool:
    return 0 in node.shape if isinstance(node, Variable) else not node


def _follow(node: Node, steps: Sequence[str | int]) -> Variable | None:
    step = steps[0] if steps else None
    if isinstance(node, list):
        if isinstance(step, int):
            return _follow(node[step](), steps[1:]) if 0 <= step < len(node) else None
        items = [_follow(child(), steps) for child in node]
        if len(items) == 1:
            return items[0]
        return _stacked(items) if any(item and item.numeric for item in items) else None
    if step == 0:  # MATLAB's s(1) is s itself
        return _follow(node, steps[1:])
    if isinstance(node, dict):
        return _follow(node[step](), steps[1:]) if step in node else None
    return None if steps else node


def _stacked(items: Sequence[Variable | None]) -> Variable:
    """A cell's arrays along a new first axis."""
    shapes = [v.shape if v and v.numeric and 0 not in v.shape else None for v in items]
    if not any(shapes):
        return unusable("empty")
    packets, notes = commonest(shapes)
    kept = [item for number in packets if (item := items[number])]

    def read() -> Saved:
        stack.check_size()
        return Saved(np.stack([as_numbers(item.read().array) for item in kept]), notes, packets)

    stack = Variable((len(kept), *kept[0].shape), kept[0].kind, True, read)
    return stack


def as_numbers(array: np.ndarray) -> np.ndarray:
    """``array``, with a pair of fields made complex."""
    fields = complex_fields(array.dtype)
    return joined(array[fields[0]], array[fields[1]]) if fields else array


def joined(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """The complex array with these parts, at their precision."""
    array = np.empty(real.shape, np.result_type(real, imag, np.complex64))
    array.real, array.imag = real, imag
    return array
