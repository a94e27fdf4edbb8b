"""Writing results safely and reading them back: atomic files, versioned JSON, output folders.

Every JSON file starts with ``format`` and ``format_version``. What one release stored opens in
every later one. A scenario's fields from ``coding`` on are stored only where they are set, and an
absent field takes its default. A result with a setting that this version does not know opens with
a warning, but its scenario is not simulated.

- A **run** has ``run.json``, with its scenario, recipe, seed, package versions and curve; entries
  of your own are kept. ``weights.npz`` loads without pickle or torch. ``checkpoint.zip`` is SB3's,
  with the scales, for resuming. ``tensorboard/`` has the logs.
- A **solution** has ``solution.json``, with its scenario, figures and policy. The optimum,
  water-filling and the knapsack may be stored by their price, and solved again on loading.
- A **sweep** has ``sweep.json``, ``summary.csv`` and ``summary.tex``; ``jobs/NAME.json`` and
  ``runs/NAME/`` for each job; and ``failed/`` and ``earlier/``. A **card** is a sweep with
  ``scorecard.json``.
- A **log** is one ``.npz`` with its four arrays, and the bytes of its JSON as ``record``: scenario,
  traffic and seed. Nothing is pickled.
- The other commands write ``comparison.json``, ``throughput.json``, ``diagnosis.json``,
  ``claims.json`` and ``rules.json``.
"""

import itertools
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from fb_gym import checks
from fb_gym.doubts import codes_restored, with_codes
from fb_gym.terminal import option

FORMAT_VERSIONS = {
    "run": 1,
    "solution": 1,
    "comparison": 1,
    "sweep": 1,
    "scorecard": 2,
    "job": 1,
    "reproduction": 1,
    "log": 1,
    "diagnosis": 1,
    "throughput": 1,
    "rules": 1,
}
FREE_SPACE = 32 * 2**20
"""Bytes that must be free on the disk before a job starts."""

_LOCK = ".lock"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` only if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def to_json(kind: str, body: dict[str, Any]) -> str:
    """``body`` as strict JSON, headed by its format's name and version. Warnings get codes."""
    head = {"format": f"fb-gym {kind}", "format_version": FORMAT_VERSIONS[kind]}
    return json.dumps(head | with_codes(body), indent=1, allow_nan=False) + "\n"


def write_record(path: Path, kind: str, body: dict[str, Any]) -> None:
    write_text(path, to_json(kind, body))


def read_record(path: Path, kind: str) -> dict[str, Any]:
    """The body of a record that ``write_record`` wrote."""
    try:
        return parsed_record(path.read_bytes(), path, kind)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error


def parsed_record(text: bytes, path: Path, kind: str) -> dict[str, Any]:
    """The body of the ``text`` that ``to_json`` gave, which came from the file ``path``."""
    try:
        record = json.loads(text, object_hook=codes_restored)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: it is not JSON ({error})") from error
    if not isinstance(record, dict) or record.pop("format", None) != f"fb-gym {kind}":
        raise ValueError(f"{path} is damaged, or is not an fb-gym {kind}")
    version = record.pop("format_version", None)
    # Version 2 of a score card only has further fields, which have defaults.
    if type(version) is not int or not 1 <= version <= FORMAT_VERSIONS[kind]:
        raise ValueError(
            f"{path} has format version {version!r} and this fb-gym reads version "
            f"{FORMAT_VERSIONS[kind]}; if a newer release wrote it, upgrade fb-gym"
        )
    return record


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The finite arrays that ``write_arrays`` wrote. Its errors are for ``damage_report``."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            checks.fits_in_memory("its arrays", sum(m.file_size for m in archive.zip.infolist()))
            arrays = dict(archive)
    # NumPy, zipfile and zlib each have errors of their own for a broken file.
    except Exception as error:
        raise ValueError(f"it cannot be read ({error})") from error
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds values that are not finite")
    return arrays


@contextmanager
def damage_report(path: Path) -> Iterator[None]:
    """Report a stored result whose fields are missing or mistyped as damaged."""
    try:
        yield
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged: {cause}") from error


def is_unused(folder: Path) -> bool:
    """Whether ``folder`` is missing or holds nothing but an interrupted job's leavings."""
    if not folder.is_dir():
        return not folder.exists()
    return all(entry.name == _LOCK or entry.match(".*.part*") for entry in folder.iterdir())


def unused_name(folder: Path) -> Path:
    """The first of ``folder``, ``folder-2``, ``folder-3``… that does not exist."""
    numbered = (folder.with_name(f"{folder.name}-{n}") for n in itertools.count(2))
    return next(path for path in itertools.chain([folder], numbered) if not path.exists())


@contextmanager
def output_folder(folder: Path, *, reuse: bool = False) -> Iterator[Path]:
    """Hold ``folder`` for one job, having checked up front that results can be written to it.

    A folder with files in it is refused unless ``reuse``. One that was made here and is still
    empty at the end is removed.
    """
    made = not folder.exists()
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise ValueError(f"another job is writing to {folder}") from None
    except OSError as error:
        raise ValueError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        if not reuse and not is_unused(folder):
            overwrite = option("overwrite", True)
            raise ValueError(f"{folder} is not empty; choose another folder or pass {overwrite}")
        free = shutil.disk_usage(folder).free
        if free < FREE_SPACE:
            raise ValueError(
                f"the disk that holds {folder} is full: {free / 2**20:.1f} MiB free, "
                f"{FREE_SPACE // 2**20} MiB needed"
            )
        yield folder
    finally:
        lock.release()
        (folder / _LOCK).unlink(missing_ok=True)
        if made and not any(folder.iterdir()):
            folder.rmdir()
