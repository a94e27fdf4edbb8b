"""MATLAB's formats before HDF5: v4, and v5 with its compressed form v7."""

import functools
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from fb_gym.traces.variables import (
    MAX_VALUES,
    Child,
    Node,
    Refusal,
    Saved,
    Variable,
    array_variable,
    unusable,
)

_CLASSES = (
    *("unknown", "cell", "struct", "object", "char", "sparse", "double", "single"),
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("function", "object"),
)
"""The classes of a v5 matrix, by their number."""

NUMBERS = set(_CLASSES[6:16])
"""MATLAB's names for the classes that hold numbers."""

_MATRIX, _COMPRESSED = 14, 15  # the types of a v5 element
_DATA = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # the types of numbers and text
_CONTAINERS, _SPARSE, _FUNCTION, _OBJECT = (1, 2, 3), 5, 16, 17  # places in _CLASSES
_COMPLEX, _LOGICAL = 0x800, 0x200  # flags of a matrix
_FILE_HEADER = 128  # bytes
_CHUNK = 2**16  # bytes


def is_v4(head: bytes) -> bool:
    """Version 4 has no signature, so its first header must make sense."""
    for order, kinds in (("<", range(53)), (">", range(1000, 1053))):
        kind, rows, columns, imaginary, letters = struct.unpack(order + "5i", head.ljust(20)[:20])
        name = head[20 : 20 + letters]
        sane = kind in kinds and kind % 10 < 3 and min(rows, columns) >= 0 and imaginary in (0, 1)
        if sane and name.endswith(b"\0") and name[:-1].decode("latin-1").isidentifier():
            return True
    return False


def variables(path: Path, *, v5: bool) -> dict[str, Child]:
    """The variables of a v4 or ``v5`` file by name, each loaded only when it is needed."""
    from scipy import io

    def load(name: str) -> np.ndarray:
        return io.loadmat(str(path), appendmat=False, variable_names=[name])[name]

    def read(number: int, name: str) -> Saved:
        if v5:
            _count_values(path, number)
        return Saved(load(name))

    @functools.cache
    def opened(number: int, name: str, shape: tuple[int, ...], kind: str) -> Node:
        if kind in NUMBERS:
            return Variable(shape, kind, True, partial(read, number, name))
        if kind not in ("cell", "struct"):
            return unusable(kind, shape)
        if _count_values(path, number) > MAX_VALUES:
            return Variable(shape, f"oversized {kind}", False, partial(_refuse_size, name))
        return _node(load(name))

    headers = _headers(path) if v5 else io.whosmat(str(path), appendmat=False)
    # A variable without a name holds the contents of the file's objects.
    return {header[0]: partial(opened, n, *header) for n, header in enumerate(headers) if header[0]}


def _headers(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Each v5 variable's name, shape and class. SciPy's own listing fails on an object."""
    with path.open("rb") as file:
        for order, stream in _variable_streams(file):
            if struct.unpack(order + "II", stream.read(8))[0] != _MATRIX:
                raise ValueError("a variable is not a matrix")
            flags = struct.unpack_from(order + "I", _element(stream, order))[0]
            # A string, a table or a datetime is an object, and has no dimensions.
            sizes = b"" if flags & 0xFF == _OBJECT else _element(stream, order)
            shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
            kind = "logical" if flags & _LOGICAL else _CLASSES[flags & 0xFF]
            yield _element(stream, order).decode("latin-1"), shape, kind


def _variable_streams(file: IO[bytes]) -> Iterator[tuple[str, "_Stream"]]:
    """For each v5 variable, the byte order and its bytes from its tag on, inflated if need be."""
    order = "<" if file.read(_FILE_HEADER)[-2:] == b"IM" else ">"
    while len(tag := file.read(8)) == 8 and any(tag):
        kind, length = struct.unpack(order + "II", tag)
        end = file.tell() + length
        stream = _Stream(_chunks(file, length, kind == _COMPRESSED))
        if kind != _COMPRESSED:
            stream.buffer = tag
        yield order, stream
        file.seek(end)


def _element(stream: "_Stream", order: str) -> bytes:
    """The data of the next element of a header, all of which are short."""
    tag = stream.read(8)
    kind, length = struct.unpack(order + "II", tag)
    if kind >> 16:  # a small element has its length beside its type, and its data within the tag
        return tag[4 : 4 + (kind >> 16)]
    return stream.read(min(length + -length % 8, _CHUNK))[:length]


def _refuse_size(name: str) -> Saved:
    raise Refusal(
        f"{name!r} can only be loaded whole, and the limit is {MAX_VALUES:,} values; "
        "save the channel as a variable of its own, with fewer slots or streams"
    )


def _node(value: object) -> Node:
    if not isinstance(value, np.ndarray):
        return unusable(type(value).__name__)
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return unusable("object")
    if value.dtype.names and value.size == 1:
        record = value.flat[0]
        return {name: partial(_node, record[name]) for name in value.dtype.names}
    if not value.dtype.names and value.dtype != object:
        return array_variable(value.shape, value.dtype, lambda: value)
    rows = np.atleast_1d(value.squeeze())
    if rows.ndim == 1 and not value.dtype.names:
        return [partial(_node, item) for item in rows]
    return [partial(_node, rows[number : number + 1]) for number in range(len(rows))]


def _count_values(path: Path, number: int) -> int:
    """How many values a v5 variable holds in all, counted until they pass the limit.

    SciPy tells only the outer shape. It also crashes on an unknown type of data, refused here.
    """
    with path.open("rb") as file:
        order, stream = next(itertools.islice(_variable_streams(file), number, None))
        tag = struct.Struct(order + "II")

        def skip_element(kind: int, length: int) -> int:
            # A small element has its length beside its type, and its data within the tag.
            stream.skip(0 if kind >> 16 else length + -length % 8)
            return kind & 0xFFFF

        values = 0
        # The elements of a container follow its header, so one flat pass meets them all.
        while values <= MAX_VALUES and len(head := stream.read(8)) == 8:
            kind, length = tag.unpack(head)
            if kind != _MATRIX or not length:
                skip_element(kind, length)
                continue
            *_, flags, _, _, size = struct.unpack(order + "6I", stream.read(24))
            if (form := flags & 0xFF) >= _FUNCTION:
                values += length // 16
                stream.skip(length - 24)
                continue
            dimensions = stream.read(min(size + -size % 8, 256))
            count = math.prod(struct.unpack_from(f"{order}{size // 4}I", dimensions))
            if form in _CONTAINERS:
                values += 8 * count  # an element's bookkeeping outweighs a value
                continue
            values += length // 16 if form == _SPARSE else max(count, length // 17)
            if values > MAX_VALUES:
                break
            # The name, a sparse matrix's two indices, the real parts and the imaginary ones.
            for _ in range(2 + 2 * (form == _SPARSE) + bool(flags & _COMPLEX)):
                if skip_element(*tag.unpack(stream.read(8))) not in _DATA:
                    raise ValueError("an array's data are of an unknown type")
        return values


def _chunks(file: IO[bytes], length: int, compressed: bool) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    while length > 0 and (chunk := file.read(min(length, _CHUNK))):
        length -= len(chunk)
        yield inflater.decompress(chunk) if compressed else chunk


class _Stream:
    """Reads forwards through chunks, and keeps none that it has passed."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self.buffer, self._at = chunks, b"", 0

    def skip(self, count: int) -> None:
        self._at += max(count, 0)

    def read(self, count: int) -> bytes:
        while self._at + count > len(self.buffer):
            if (chunk := next(self._chunks, None)) is None:
                break
            passed = min(self._at, len(self.buffer))
            self.buffer, self._at = self.buffer[passed:] + chunk, self._at - passed
        self._at += count
        return self.buffer[self._at - count : self._at]
