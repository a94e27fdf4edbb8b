"""Opening a file of any format and choosing its array. Headers come first; nothing is unpickled."""

import re
import shlex
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from fb_gym.traces import captures, foreign, hdf5, matlab
from fb_gym.traces.variables import (
    Child,
    Refusal,
    Saved,
    Variable,
    array_variable,
    find,
    joined,
    listing,
)

_HEAD = 2**20  # bytes by which a format is told
_ZIP_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA}
_LISTED = 12  # variables in a message


@dataclass(frozen=True)
class File:
    """An open file. A ``nameless`` format holds one array, so any name means that array."""

    format: str
    root: dict[str, Child]
    nameless: bool = False

    @property
    def is_matlab(self) -> bool:
        return self.format.startswith("MATLAB")

    def title(self, variable: str | None) -> str:
        """The words for ``variable`` in this file."""
        return self.format if variable is None else f"{variable!r} in {self.format}"

    def candidates(self) -> list[str]:
        """The values of ``variable`` that could be the channel."""
        variables = listing(self.root)
        tables = [name for name, each in variables.items() if each.is_table]
        # Plain variables come before what structs hold, where settings and counters abound.
        plain = [n for n in tables if n in self.root and isinstance(self.root[n](), Variable)]
        names = plain or [name for name in tables if "complex" in variables[name].kind] or tables
        for real in list(names):
            for imag in _imaginary_names(real):
                if imag in names and variables[real].shape == variables[imag].shape:
                    names[names.index(real)] = f"{real},{imag}"
                    names.remove(imag)
                    break
        return names

    def read(self, name: str | None) -> tuple[str | None, Saved]:
        """The variable ``name``, or the only one that can be a channel, with its name."""
        if self.nameless:
            return None, _read(next(iter(self.root.values()))())  # type: ignore[arg-type]
        name = self._only() if name is None else name
        if "," not in name or name in self.root:
            return name, _read(self._find(name))
        parts = [self._find(part.strip()) for part in name.split(",")]
        if len(parts) != 2 or parts[0].shape != parts[1].shape:
            shapes = " and ".join(str(part.shape) for part in parts)
            raise Refusal(f"variable={name!r} must name two parts of one shape, not {shapes}")
        real, imag = map(_read, parts)
        if not {real.array.dtype.kind, imag.array.dtype.kind} <= set("iuf"):
            raise Refusal(f"variable={name!r} names real and imaginary parts, but one is complex")
        return name, replace(real, array=joined(real.array, imag.array))

    def _find(self, name: str) -> Variable:
        if (variable := find(self.root, name)) is not None:
            return variable
        top = re.split(r"[./{(\[]", name)[0]
        if top in self.root and isinstance(node := self.root[top](), Variable) and not node.numeric:
            return node
        raise Refusal(f"it has no variable {name!r} that is an array; found {self._found()}")

    def _only(self) -> str:
        names, variables = self.candidates(), listing(self.root)
        if len(names) > 1:
            raise Refusal(
                f"cannot tell which variable is the channel; found {self._found()}. Pass "
                f"variable=NAME (such as --variable {shlex.quote(names[0])}), or REAL,IMAG for two "
                "parts"
            )
        if names or len(variables) == 1:
            return next(iter(names or variables))
        if oversized := [name for name, each in variables.items() if "oversized" in each.kind]:
            return oversized[0]
        if not variables:
            raise Refusal("the file holds no arrays; it is empty or truncated")
        raise Refusal(f"no variable is an array of slots by antennas; found {self._found()}")

    def _found(self) -> str:
        variables = sorted(listing(self.root).items(), key=lambda item: not item[1].is_table)
        shown = [f"{name!r} {each.shape} {each.kind}" for name, each in variables[:_LISTED]]
        return ", ".join(shown) + f" and {len(variables) - _LISTED} more" * (
            len(variables) > _LISTED
        )


@contextmanager
def opened(path: Path, sender: str | None = None) -> Iterator[File]:
    """Open a recording. Whatever goes wrong in reading it becomes a ``ValueError``.

    Args:
        sender: whose packets to take from a capture, as for ``captures.variable``.
    """
    try:
        with ExitStack() as stack:
            yield _open(path, sender, stack)
    except Refusal:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise ValueError(f"cannot open it: {error.strerror}") from error
    except BlockingIOError as error:
        raise ValueError("cannot open it: another program has locked it for writing") from error
    except MemoryError as error:
        raise ValueError("there is not enough memory to read it") from error
    # The readers raise a dozen unrelated types on a broken file, zlib's and tokenize's among them.
    except Exception as error:
        raise ValueError(f"the file is truncated or damaged ({error})") from error


def _open(path: Path, sender: str | None, stack: ExitStack) -> File:
    if path.exists() and not path.is_file():
        raise Refusal("cannot open it: it is a folder, a pipe or a device, and not a file")
    with path.open("rb") as file:
        head = file.read(_HEAD)
        hdf5_start = hdf5.start(file)
    if not head:
        raise Refusal("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return File("NumPy .npy", {"array": partial(_npy, partial(path.open, "rb"))}, True)
    # MATLAB puts 512 bytes of its own before the HDF5 signature. Other writers of .mat may not.
    if head.startswith(b"MATLAB 7.3") or hdf5_start is not None:
        import h5py

        handle = stack.enter_context(h5py.File(path, "r"))
        if head.startswith(b"MATLAB") or hdf5_start == 512 or path.suffix.lower() == ".mat":
            return File("MATLAB v7.3", hdf5.members(handle, True))
        return File("HDF5", hdf5.members(handle, False))
    if head.startswith(b"MATLAB") or head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return File("MATLAB v5 or v7", matlab.variables(path, v5=True))
    if tool := captures.recognise(head):
        variable = captures.variable(path, tool, sender)
        return File(f"{tool.name} capture", {"csi": lambda: variable}, True)
    if matlab.is_v4(head):
        return File("MATLAB v4", matlab.variables(path, v5=False))
    if kind := foreign.describe(path, head):
        raise Refusal(f"it is {kind}")
    if head.startswith(b"PK"):
        archive = stack.enter_context(zipfile.ZipFile(path))
        if any(
            each.flag_bits & 1 or each.compress_type not in _ZIP_METHODS
            for each in archive.filelist
        ):
            raise Refusal("it is a zip archive that is encrypted or oddly compressed. Unpack it")
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return File("NumPy .npz", {n[:-4]: partial(_npy, partial(archive.open, n)) for n in names})
    raise Refusal(
        "its format is unknown: it does not begin like a NumPy, MATLAB or HDF5 file, nor with a "
        "whole packet of the Intel 5300, Atheros or PicoScenes tool. Read it with the program "
        "that wrote it, and numpy.save the channel as a complex array"
    )


def _read(variable: Variable) -> Saved:
    if variable.numeric:
        variable.check_size()
    return variable.read()


def _imaginary_names(real: str) -> list[str]:
    """What the other part would be called, if ``real`` names a real part."""
    names = []
    for pattern, others in (
        ("real", ["imag", "imaginary"]),
        ("re", ["im"]),
        ("r", ["i"]),
        ("i", ["q"]),
    ):
        for match in re.finditer(pattern, real, re.IGNORECASE):
            case = next(
                f for f in (str.lower, str.upper, str.title, str) if f(match[0]) == match[0]
            )
            names += [real[: match.start()] + case(o) + real[match.end() :] for o in others]
    return names


def _npy(open_file: "partial[IO[bytes]]") -> Variable:
    def read() -> np.ndarray:
        with open_file() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with open_file() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return array_variable(shape, dtype, read)
