"""Saved runs. A run is a folder:

- ``run.json``: the format version, scenario, recipe, seed, package versions and learning curve;
- ``weights.npz``: the agent's layers and input scales, which load without pickle or torch;
- ``checkpoint.zip``: Stable-Baselines3's checkpoint, which ``--resume`` goes on from. Its
  settings also hold the learner's scales and price, or ``VecNormalize``'s statistics;
- ``tensorboard/``: the event files.

Each file is replaced atomically and ``run.json`` last, so a run is usable whenever it is stopped.
"""

import shutil
from dataclasses import asdict, dataclass, field, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks, storage
from fb_gym.descriptions import read_description, setting
from fb_gym.training.recipes import RECIPES, StockRecipe
from fb_gym.training.stock.agent import ACTIVATIONS, StockAgent
from fb_gym.training.structured.agent import Agent
from fb_gym.training.structured.features import Features

RECORD, WEIGHTS, CHECKPOINT, EVENTS = "run.json", "weights.npz", "checkpoint.zip", "tensorboard"

SavedAgent = Agent | StockAgent

_LAYERS = 3  # every recipe's network has two hidden layers
_FEATURE_ARRAYS, _AGENT_ARRAYS = ("mean", "scale", "tags"), ("shortcut", "sizes", "positions")
_STOCK_ARRAYS = ("mean", "scale", "bits", "weights")
_PACKAGES = ("fb-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def package_versions() -> dict[str, str | None]:
    """The installed version of each package that a run's numbers depend on."""

    def version(name: str) -> str | None:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return None

    return {name: version(name) for name in _PACKAGES}


@dataclass(kw_only=True)
class Record:
    """The content of ``run.json``.

    Attributes:
        algorithm, seed, budget: as they were given to ``train``.
        scenario: its description, in which a trace or a user's model is named but not included.
        recipe: every setting, with those that were left to the scenario filled in.
        steps_done, finished, seconds: how far the training has come, and the time that it took.
        curve: ``steps``, ``cost`` and ``gap`` at each point. The gap may be ``None``.
        versions: those of the packages that trained it.
        other: the entries that fb-gym did not write, such as a user's notes.
    """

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
    other: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """A saved run: where it is, what ``run.json`` says, and its policy.

    ``unknown_settings`` were left out of the recipe. They cannot change the policy, only resuming.
    """

    folder: Path
    record: Record
    policy: SavedAgent
    unknown_settings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        """One line, which is what a notebook shows of the result of ``train``."""
        record = self.record
        state = "finished" if record.finished else "stopped"
        words = f"{record.algorithm} in {self.folder}, {state} after {record.steps_done:,} steps"
        return f"<Run of {', '.join([words, *map(point_in_words, record.curve[-1:])])}>"


def point_in_words(point: dict[str, Any]) -> str:
    """A point of a learning curve: its gap, or its cost where it has none."""
    return f"cost {point['cost']:.4g}" if point["gap"] is None else f"gap {point['gap']:.2%}"


def save_run(folder: Path, record: Record, agent: SavedAgent) -> None:
    """Write the weights and the record, which is all that ``load_run`` needs."""
    if isinstance(agent, StockAgent):
        arrays = {name: getattr(agent, name) for name in _STOCK_ARRAYS}
    else:
        arrays = {name: getattr(agent.features, name) for name in _FEATURE_ARRAYS}
        arrays |= {name: getattr(agent, name) for name in _AGENT_ARRAYS}
        if agent.features.rival_weights is not None:
            arrays["rival_weights"] = agent.features.rival_weights
    for number, (weights, biases) in enumerate(agent.layers):
        arrays |= {f"weights{number}": weights, f"biases{number}": biases}
    storage.write_arrays(folder / WEIGHTS, arrays)
    body = asdict(record)
    other = body.pop("other")
    storage.write_record(folder / RECORD, "run", body | other)


def load_run(folder: Path) -> Run:
    """The run in ``folder``. Nothing is unpickled, and no code that it names is imported.

    Raises:
        ValueError: if there is none, or it is damaged.
    """
    if not folder.is_dir():
        raise ValueError(f"there is no run at {folder}: no such folder")
    if not (folder / RECORD).exists():
        raise ValueError(f"there is no run at {folder}: the folder has no {RECORD}")
    body = storage.read_record(folder / RECORD, "run")
    if isinstance(algorithm := body.get("algorithm"), str) and algorithm not in RECIPES:
        raise ValueError(
            f"{folder} is a run of the unknown algorithm {algorithm!r}; if a newer release wrote "
            "it, upgrade fb-gym"
        )
    with storage.damage_report(folder / RECORD):
        names = {field.name for field in fields(Record)} - {"other"}
        record = Record(**{name: body.pop(name) for name in names & set(body)}, other=body)
        record.scenario = read_description(record.scenario)
        known = {field.name for field in fields(RECIPES[record.algorithm])}
        unknown = tuple(name for name in record.recipe if name not in known)
        record.recipe = {name: value for name, value in record.recipe.items() if name in known}
        checks.integer("history", record.recipe["history"], 0)
        if issubclass(RECIPES[record.algorithm], StockRecipe):
            checks.choice("activation", record.recipe["activation"], ACTIVATIONS)
            checks.real("clip_obs", record.recipe["clip_obs"], 0, open=True)
        for point in record.curve:
            checks.integer("a curve's steps", point["steps"], 0)
            checks.real("a curve's cost", point["cost"], 0)
            checks.real("a curve's gap", point["gap"] or 0, -1)
    with storage.damage_report(folder / WEIGHTS):
        agent = _agent(record, storage.read_arrays(folder / WEIGHTS))
        # One decision shows that the arrays fit each other and the record.
        links = len(record.scenario["distances"])
        agent(np.ones((1, links)), np.ones((1, links)))
        agent.reset()
    return Run(folder, record, agent, unknown)


def remove_run(folder: Path) -> None:
    """Delete a run's own files, and nothing else that the folder holds."""
    for name in (RECORD, WEIGHTS, CHECKPOINT):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / EVENTS, ignore_errors=True)


def _agent(record: Record, arrays: dict[str, np.ndarray]) -> SavedAgent:
    """The agent that ``save_run`` took apart into ``arrays``."""
    kind = RECIPES[record.algorithm]
    shared: dict[str, Any] = {
        "layers": [(arrays[f"weights{n}"], arrays[f"biases{n}"]) for n in range(_LAYERS)],
        "history": record.recipe["history"],
        "slot_bits": setting(record.scenario, "slot_bits"),
        "overhead": setting(record.scenario, "overhead_bits"),
    }
    if issubclass(kind, StockRecipe):
        shared |= {name: arrays[name] for name in _STOCK_ARRAYS}
        activation, clip = record.recipe["activation"], record.recipe["clip_obs"]
        return StockAgent(activation=activation, stochastic=kind.stochastic, clip=clip, **shared)
    shared |= {name: arrays[name] for name in _AGENT_ARRAYS}
    mean, scale, tags = (arrays[name] for name in _FEATURE_ARRAYS)
    return Agent(features=Features(mean, scale, tags, arrays.get("rival_weights")), **shared)
