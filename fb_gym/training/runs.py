"""Saved runs. A run is a folder:

- ``run.json``: the format version, scenario, recipe, seed, package versions and learning curve;
- ``weights.npz``: the agent's features and layers, which load without pickle or torch;
- ``checkpoint.zip``: Stable-Baselines3's checkpoint, which ``--resume`` goes on from;
- ``tensorboard/``: the event files.

Each file is replaced atomically and ``run.json`` last, so a run is usable whenever it is stopped.
"""

import io
import shutil
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks, storage
from fb_gym.descriptions import read_description, setting
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.features import Features

RECORD, WEIGHTS, CHECKPOINT, EVENTS = "run.json", "weights.npz", "checkpoint.zip", "tensorboard"

SavedAgent = Agent

_PACKAGES = ("fb-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def package_versions() -> dict[str, str | None]:
    def version(name: str) -> str | None:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return None

    return {name: version(name) for name in _PACKAGES}


@dataclass(kw_only=True)
class Record:
    """The content of ``run.json``. ``curve`` has ``steps``, ``cost`` and ``gap`` at each point."""

    algorithm: str
    scenario: dict[str, Any]
    recipe: dict[str, Any]
    seed: int
    budget: float | None
    steps_done: int = 0
    finished: bool = False
    seconds: float = 0.0
    curve: list[dict[str, Any]] = field(default_factory=list)
    versions: dict[str, str | None] = field(default_factory=package_versions)


@dataclass(frozen=True)
class Run:
    """A saved run: where it is, what ``run.json`` says, and its policy."""

    folder: Path
    record: Record
    policy: Agent


def save_run(folder: Path, record: Record, agent: Agent) -> None:
    arrays = {
        "mean": agent.features.mean,
        "scale": agent.features.scale,
        "tags": agent.features.tags,
        "shortcut": agent.shortcut,
        "sizes": agent.sizes,
        "positions": agent.positions,
    }
    if agent.features.rival_weights is not None:
        arrays["rival_weights"] = agent.features.rival_weights
    for number, (weights, biases) in enumerate(agent.layers):
        arrays |= {f"weights{number}": weights, f"biases{number}": biases}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    storage.write_bytes(folder / WEIGHTS, buffer.getvalue())
    storage.write_record(folder / RECORD, "run", asdict(record))


def load_run(folder: Path) -> Run:
    if not folder.is_dir():
        raise ValueError(f"there is no run at {folder}: no such folder")
    if not (folder / RECORD).exists():
        raise ValueError(f"there is no run at {folder}: the folder has no {RECORD}")
    body = storage.read_record(folder / RECORD, "run")
    with storage.damage_report(folder / RECORD):
        record = Record(**body)
        record.scenario = read_description(record.scenario)
        history, slot_bits = record.recipe["history"], record.scenario["slot_bits"]
        checks.integer("history", history, 0)
        for point in record.curve:
            checks.integer("a curve's steps", point["steps"], 0)
            checks.real("a curve's cost", point["cost"], 0)
            checks.real("a curve's gap", point["gap"] or 0, 0)
    with storage.damage_report(folder / WEIGHTS):
        arrays = _read_arrays(folder / WEIGHTS)
        agent = Agent(
            Features(arrays["mean"], arrays["scale"], arrays["tags"], arrays.get("rival_weights")),
            [(arrays[f"weights{number}"], arrays[f"biases{number}"]) for number in range(3)],
            arrays["shortcut"],
            arrays["sizes"],
            arrays["positions"],
            history,
            slot_bits,
            setting(record.scenario, "overhead_bits"),
        )
        # One decision shows that the arrays fit each other and the record.
        links = len(record.scenario["distances"])
        agent(np.ones((1, links)), np.ones((1, links)))
        agent.reset()
    return Run(folder, record, agent)


def remove_run(folder: Path) -> None:
    """Delete a run's own files, and nothing else that the folder holds."""
    for name in (RECORD, WEIGHTS, CHECKPOINT):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / EVENTS, ignore_errors=True)


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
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
