"""MATLAB's formats before HDF5: v4, and v5 with its compressed form v7."""

import functools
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

NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}

_MATRIX, _COMPRESSED = 14, 15  # the types of a v5 element
_DATA = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # the types of numbers and text
_CONTAINERS, _SPARSE, _OPAQUE = (1, 2, 3), 5, 16  # the classes of a matrix
_COMPLEX = 0x800
_CHUNK = 2**16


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

    headers = io.whosmat(str(path), appendmat=False)
    return {header[0]: partial(opened, n, *header) for n, header in enumerate(headers)}


def _refuse_size(name: str) -> Saved:
    raise Refusal(
        f"{name!r} can only be loaded whole, and the limit is {MAX_VALUES:,} values; "
        "save the channel as a variable of its own, with fewer slots or streams"
    )


def _node(value: object) -> Node:
    if not isinstance(value, np.ndarray):
        return unusable(type(value).__name__)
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
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        tag = struct.Struct(order + "II")
        for _ in range(number):
            file.seek(tag.unpack(file.read(8))[1], 1)
        kind, length = tag.unpack(file.read(8))
        stream = _Stream(_chunks(file, length, kind == _COMPRESSED))
        if kind != _COMPRESSED:
            stream.buffer = tag.pack(kind, length)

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
            if (form := flags & 0xFF) >= _OPAQUE:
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
