"""HDF5 files: plain ones, and MATLAB's v7.3."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fb_gym.traces.matlab import NUMBERS
from fb_gym.traces.variables import MAX_VALUES, Child, Node, array_variable, unusable


def members(group: Any, matlab: bool) -> dict[str, Child]:
    """The members of an open ``h5py`` group. Links to other places and files are not followed."""
    import h5py

    return {
        name: partial(_node, group, name, matlab)
        for name in group
        # MATLAB keeps its own bookkeeping under "#".
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


def _node(parent: Any, key: Any, matlab: bool) -> Node:
    import h5py

    item = parent[key]
    kind = np.bytes_(item.attrs.get("MATLAB_class", "")).decode()
    if isinstance(item, h5py.Group):
        return unusable("sparse") if "MATLAB_sparse" in item.attrs else members(item, matlab)
    if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
        return unusable("empty", (0,))
    if item.external or item.is_virtual:
        return unusable("another file's", item.shape)
    # MATLAB is column-major, so HDF5 shows its axes reversed.
    order = slice(None, None, -1 if matlab else 1)

    def read() -> np.ndarray:
        return np.transpose(item[()]) if matlab else np.asarray(item[()])

    if h5py.check_ref_dtype(item.dtype) is h5py.Reference and item.size <= MAX_VALUES // 8:
        # A cell, or one field of a struct array.
        return _cell(item.file, np.atleast_1d(read().squeeze()), matlab)
    if kind and kind not in NUMBERS:
        return unusable(kind, item.shape[order])
    variable = array_variable(item.shape[order] + item.dtype.shape, item.dtype.base, read)
    return replace(variable, kind=kind) if kind and item.dtype.kind in "iuf" else variable


def _cell(file: Any, references: np.ndarray, matlab: bool) -> Node:
    if references.ndim > 1:
        return [partial(_cell, file, row, matlab) for row in references]
    return [
        partial(_node, file, each, matlab) if each else partial(unusable, "empty", (0,))
        for each in references
    ]
