"""A log of episodes, and its file.

The file is a NumPy ``.npz`` with the log's four arrays, and ``record``: the bytes of a JSON object
with the format's version, the scenario, the traffic and the seed. Nothing in it is pickled.
"""

import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from fb_gym import checks, storage
from fb_gym.descriptions import contrast, describe, read_description, stored_settings, users_models
from fb_gym.envs.interface import env_arguments
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.terminal import option
from fb_gym.traffic import Traffic, check_traffic


@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """Episodes of one length, each from a reset and each ended by the time limit.

    Attributes:
        scenario, traffic, seed: as they were given to ``collect``.
        observations: the env's, (episodes, slots + 1, ·). The last follows the last action.
        actions: indices into ``scenario.bits``, (episodes, slots), or (episodes, slots, links).
        rewards: (episodes, slots).
        propensities: the whole probability of each logged action, (episodes, slots). With several
            links it is the product of theirs.
    """

    scenario: Scenario = field(repr=False)
    traffic: Traffic | None = field(repr=False)
    seed: int
    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray

    def __repr__(self) -> str:
        episodes, slots = self.rewards.shape
        reward = f"mean reward {self.rewards.mean():.4g}"
        return f"<Log of {episodes:,} episodes of {slots:,} slots, {reward}>"

    def returns(self, discount: float) -> np.ndarray:
        """Each episode's discounted sum of rewards, (episodes,)."""
        discount = checks.real("discount", discount, 0, 1)
        return np.asarray(self.rewards @ discount ** np.arange(self.rewards.shape[1]))

    def make_env(self) -> gym.Env[Any, Any]:
        """One env of the kind that was logged, with the log's time limit."""
        return gym.make(
            **env_arguments(self.scenario, self.traffic), max_episode_steps=self.rewards.shape[1]
        )

    def flat(self) -> dict[str, np.ndarray]:
        """New arrays with a row for each step, and one episode after the other.

        They are ``observations``, ``actions``, ``rewards``, ``next_observations``, ``terminals``,
        ``timeouts`` and ``propensities``. No step is terminal, and each episode's last times out.
        """
        timeouts = np.zeros(self.rewards.shape, bool)
        timeouts[:, -1] = True
        parts = {
            "observations": self.observations[:, :-1],
            "actions": self.actions,
            "rewards": self.rewards,
            "next_observations": self.observations[:, 1:],
            "terminals": np.zeros_like(timeouts),
            "timeouts": timeouts,
            "propensities": self.propensities,
        }
        return {name: np.concatenate(episodes) for name, episodes in parts.items()}

    def to_minari(self, dataset_id: str, **details: Any) -> Any:
        """Make a local Minari dataset, such as ``"feedback/medium-v0"``, and return it.

        Minari's infos begin with that of the reset, so ``infos["propensity"][t + 1]`` belongs to
        ``actions[t]``. ``details`` go to ``minari.create_dataset_from_buffers``.
        """
        from fb_gym.offline.minari_export import to_minari

        return to_minari(self, dataset_id, details)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the log to the file ``path``, for ``load``: an ``.npz``, whatever its name."""
        file = Path(path).expanduser()
        if file.is_dir():
            checks.refuse("path", str(file), "that of a file, not of a folder")
        if not checks.flag("overwrite", overwrite) and file.exists():
            raise ValueError(f"{file} exists; choose another or pass {option('overwrite', True)}")
        traffic = self.traffic and asdict(self.traffic)
        body = {"scenario": describe(self.scenario), "traffic": traffic, "seed": self.seed}
        record = np.frombuffer(storage.to_json("log", body).encode(), np.uint8)
        names = layout(self.scenario, self.traffic, *self.rewards.shape)
        file.parent.mkdir(parents=True, exist_ok=True)
        storage.write_arrays(file, {"record": record} | {name: vars(self)[name] for name in names})
        return file


def layout(
    scenario: Scenario, traffic: Traffic | None, episodes: int, slots: int
) -> dict[str, tuple[tuple[int, ...], Any]]:
    """The shape and the type of each of a log's arrays."""
    steps, links = (episodes, slots), scenario.links
    return {
        "observations": ((episodes, slots + 1, 2 * links + (traffic is not None)), np.float32),
        "actions": ((*steps, links) if links > 1 else steps, np.int64),
        "rewards": (steps, np.float64),
        "propensities": (steps, np.float64),
    }


def load(path: str | os.PathLike[str], scenario: Scenario | None = None) -> Log:
    """The log that ``Log.save`` wrote. Nothing is unpickled, and no code that it names is imported.

    Args:
        path: the file.
        scenario: the log's own, which is needed only if that has a model of yours.

    Examples:
        >>> from fb_gym.offline import collect
        >>> load(collect("random", Scenario(), 5, 20).save("random.npz"))
        <Log of 5 episodes of 20 slots, mean reward ...>
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise ValueError(f"there is no log at {file}: no such file")
    with storage.damage_report(file):
        arrays = storage.read_arrays(file)
        text = arrays.pop("record").tobytes()
    record = storage.parsed_record(text, file, "log")
    with storage.damage_report(file):
        described = read_description(record["scenario"])
        traffic = None if record["traffic"] is None else check_traffic(record["traffic"])
        seed = checks.integer("seed", record["seed"], 0)
    scenario = _scenario_of(described, scenario)
    with storage.damage_report(file):
        parts = layout(scenario, traffic, *arrays["rewards"].shape)
        for name, wanted in parts.items():
            checked = arrays[name].shape, arrays[name].dtype
            if checked != wanted:
                checks.refuse(f"the shape and type of its {name}", checked, str(wanted))
        for end in arrays["actions"].min(), arrays["actions"].max():
            checks.integer("an action", end, 0, len(scenario.bits) - 1)
        for end in arrays["propensities"].min(), arrays["propensities"].max():
            checks.real("a propensity", end, 0, 1)
    return Log(
        scenario=scenario, traffic=traffic, seed=seed, **{name: arrays[name] for name in parts}
    )


def _scenario_of(described: dict[str, Any], given: Scenario | None) -> Scenario:
    """The scenario that a file describes. A model of the user's can only come from ``given``."""
    if given is not None:
        if details := contrast(described, describe(check_scenario(given))):
            raise ValueError(f"the log has another scenario than the one given: {details}")
        return given
    for name in users_models(described):
        raise ValueError(
            f"this log was made with the {name} {described[name]}, and a stored name is never "
            "imported unasked; pass its Scenario as scenario="
        )
    return Scenario(**stored_settings(described))
