"""Reading one array from a NumPy or MATLAB file. Headers come first; nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

MAX_VALUES = 2**26
"""The most complex values in a trace: 1 GiB in double precision."""

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


@dataclass(frozen=True)
class _Variable:
    shape: tuple[int, ...]
    kind: str
    numeric: bool
    read: Callable[[], np.ndarray]


def check_size(shape: tuple[int, ...]) -> None:
    values = math.prod(shape)
    if values > MAX_VALUES:
        raise ValueError(
            f"shape {shape} holds {values:,} values and the limit is {MAX_VALUES:,}; "
            "keep fewer slots or streams"
        )


def read_array(path: Path, variable: str | None) -> tuple[np.ndarray, bool]:
    """The chosen array with its axes as they were saved, and whether MATLAB's format held it."""
    with _unreadable(), path.open("rb") as file:
        magic = file.read(520)
    if not magic:
        raise ValueError("the file is empty")
    # MATLAB puts 512 bytes of its own before the HDF5 signature. Other writers of .mat may not.
    hdf5 = magic[512:516] == b"\x89HDF" or (magic[:4], path.suffix.lower()) == (b"\x89HDF", ".mat")
    if magic.startswith(b"\x93NUMPY"):
        # A .npy file holds one nameless array, so any name means that array.
        catalogue, variable, matlab = _npy, None, False
    elif magic.startswith(b"PK"):
        catalogue, matlab = _npz, False
    elif hdf5 or magic.startswith(b"MATLAB 7.3"):
        catalogue, matlab = _mat73, True
    elif magic.startswith(b"MATLAB") or magic[126:128] in (b"IM", b"MI"):
        catalogue, matlab = _mat5, True
    else:
        raise ValueError(
            "it is not a .npy, .npz or MATLAB .mat file (v5, v7 or v7.3), or it is truncated"
        )
    with _unreadable():
        variables = catalogue(path)
    chosen = _choose(variables, variable)
    if not chosen.numeric:
        raise ValueError(
            f"it holds {chosen.kind} data and not a numeric array; save the channel as a plain "
            "complex array (pickled objects, structs and cells are never read)"
        )
    paired = chosen.shape[-1:] == (2,) and "complex" not in chosen.kind
    check_size(chosen.shape[:-1] if paired else chosen.shape)
    with _unreadable():
        return chosen.read(), matlab


@contextmanager
def _unreadable() -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ValueError(f"cannot open it: {error.strerror}") from error
    # The readers raise a dozen unrelated types on a broken file, zlib's and tokenize's among them.
    except Exception as error:
        raise ValueError(f"the file is truncated or damaged ({error})") from error


def _choose(variables: dict[str, _Variable], name: str | None) -> _Variable:
    found = ", ".join(f"{key!r} {var.shape} {var.kind}" for key, var in variables.items())
    if not variables:
        raise ValueError("the file holds no arrays; it is empty or truncated")
    if name is not None:
        if name not in variables:
            raise ValueError(f"it has no variable {name!r}; found {found}")
        return variables[name]
    # Scalars and vectors saved beside a channel (carrier, timestamps) cannot be the channel.
    tables = [v for v in variables.values() if v.numeric and sum(n > 1 for n in v.shape) >= 2]
    candidates = tables or list(variables.values())
    if len(candidates) > 1:
        raise ValueError(
            f"cannot tell which variable is the channel; found {found}. "
            "Pass variable=NAME (--variable NAME)"
        )
    return candidates[0]


def _is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "iufc" or dtype.names == ("real", "imag")


def _npy_header(file: IO[bytes], read: Callable[[], np.ndarray]) -> _Variable:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return _Variable(shape, dtype.name, _is_numeric(dtype), read)


def _npy(path: Path) -> dict[str, _Variable]:
    with path.open("rb") as file:
        return {path.stem: _npy_header(file, partial(np.load, path, allow_pickle=False))}


def _npz(path: Path) -> dict[str, _Variable]:
    def read(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    variables[member[:-4]] = _npy_header(file, partial(read, member))
    return variables


def _mat5(path: Path) -> dict[str, _Variable]:
    from scipy import io

    def read(name: str) -> np.ndarray:
        return io.loadmat(str(path), appendmat=False, variable_names=[name])[name]

    return {
        name: _Variable(shape, kind, kind in _MATLAB_NUMBERS, partial(read, name))
        for name, shape, kind in io.whosmat(str(path), appendmat=False)
    }


def _mat73(path: Path) -> dict[str, _Variable]:
    import h5py

    def read(name: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            # MATLAB is column-major, so HDF5 shows its axes reversed.
            return np.transpose(file[name][()])

    variables = {}
    with h5py.File(path, "r") as file:
        for name in file:
            # MATLAB keeps its own bookkeeping under "#", and never links to other files.
            if name.startswith("#") or not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            if isinstance(item, h5py.Dataset):
                kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
                numeric = _is_numeric(item.dtype) and kind in _MATLAB_NUMBERS
                variables[name] = _Variable(item.shape[::-1], kind, numeric, partial(read, name))
            else:
                variables[name] = _Variable((), "struct", False, partial(read, name))
    return variables
