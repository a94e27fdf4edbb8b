"""HDF5 files: plain ones, and MATLAB's v7.3."""

from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from fb_gym.traces.matlab import NUMBERS
from fb_gym.traces.variables import MAX_VALUES, Child, Node, Refusal, array_variable, unusable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_ELEMENTS = MAX_VALUES // 8  # of a cell: an element's bookkeeping outweighs a value
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "Zstandard"}


def start(file: IO[bytes]) -> int | None:
    """The byte at which an HDF5 file's own data begin: 0, or a power of two from 512."""
    size = file.seek(0, 2)
    for at in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(at)
        if file.read(len(_SIGNATURE)) == _SIGNATURE:
            return at
    return None


def members(group: Any, matlab: bool) -> dict[str, Child]:
    """The members of an open ``h5py`` group. Links to other places and files are not followed."""
    import h5py

    found: dict[str, Child] = {}
    for key in group.id:  # as bytes, which need not be UTF-8
        # MATLAB keeps its own bookkeeping under "#".
        if not key.startswith(b"#") and group.id.links.get_info(key).type == h5py.h5l.TYPE_HARD:
            found[key.decode(errors="replace")] = partial(_node, group, key, matlab)
    return found


def _node(parent: Any, key: Any, matlab: bool) -> Node:
    import h5py

    item = parent[key]
    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            return unusable("sparse")
        return _struct(item, matlab) if kind == "struct" else members(item, matlab)
    if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
        return unusable("empty", (0,))
    if item.external or item.is_virtual:
        return unusable("another file's", item.shape)
    try:
        item.dtype  # noqa: B018
    except (TypeError, ValueError):  # HDF5 has types that NumPy lacks
        return unusable("unknown", item.shape)
    # MATLAB is column-major, so HDF5 shows its axes reversed.
    order = slice(None, None, -1 if matlab else 1)

    def read() -> np.ndarray:
        _check_filters(item)
        return np.transpose(item[()]) if matlab else np.asarray(item[()])

    if h5py.check_ref_dtype(item.dtype) is h5py.Reference and item.size <= _MOST_ELEMENTS:
        return _cell(item.file, np.atleast_1d(read().squeeze()), matlab)
    if kind and kind not in NUMBERS:
        return unusable(kind, item.shape[order])
    variable = array_variable(item.shape[order] + item.dtype.shape, item.dtype.base, read)
    return replace(variable, kind=kind) if kind and item.dtype.kind in "iuf" else variable


def _struct(group: Any, matlab: bool) -> Node:
    """One MATLAB struct, or an array of them, whose fields are references without a class."""
    import h5py

    fields = members(group, matlab)
    if not fields or not all(
        isinstance(item, h5py.Dataset)
        and "MATLAB_class" not in item.attrs
        and h5py.check_ref_dtype(item.dtype)
        and item.size <= _MOST_ELEMENTS
        for item in (group[name] for name in fields)
    ):
        return fields
    return _elements(group.file, {name: group[name][()].T.squeeze() for name in fields}, matlab)


def _elements(file: Any, fields: dict[str, np.ndarray], matlab: bool) -> Node:
    """A struct array's elements, from each field's array of references."""
    if np.ndim(first := next(iter(fields.values()))) == 0:
        return {
            name: _child(file, np.asarray(each).item(), matlab) for name, each in fields.items()
        }
    return [
        partial(_elements, file, {name: each[row] for name, each in fields.items()}, matlab)
        for row in range(len(first))
    ]


def _check_filters(dataset: Any) -> None:
    """Refuse a dataset that was compressed by a filter which is not installed."""
    import h5py

    settings = dataset.id.get_create_plist()
    for number in (settings.get_filter(n)[0] for n in range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            name = f" ({_FILTERS[number]})" if number in _FILTERS else ""
            raise Refusal(
                f"{dataset.name} is compressed with the HDF5 filter {number}{name}, which is not "
                "installed. Run pip install hdf5plugin, and convert it with import hdf5plugin; "
                f"numpy.save('h.npy', h5py.File(FILE)[{dataset.name!r}])"
            )


def _cell(file: Any, references: np.ndarray, matlab: bool) -> Node:
    if references.ndim > 1:
        return [partial(_cell, file, row, matlab) for row in references]
    return [_child(file, each, matlab) for each in references]


def _child(file: Any, reference: Any, matlab: bool) -> Child:
    return (
        partial(_node, file, reference, matlab) if reference else partial(unusable, "empty", (0,))
    )
