"""Users' own Stable-Baselines3 models as policies.

``PPO.load`` unpickles the saved settings, which can run any code. Here only the checkpoint's JSON
text and its tensors are read, and the network is rebuilt from their shapes.
"""

import copy
import json
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.envs.history import history_space
from fb_gym.envs.interface import observation_space
from fb_gym.scenario import Scenario
from fb_gym.simulation.history import MAX_LENGTH
from fb_gym.simulation.policies import observed
from fb_gym.training.sb3_evidence import check_observations, doubts, refusal
from fb_gym.training.structured.agent import Layers, PolicyMemory, forward

_ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Tanh": np.tanh,
    "ReLU": lambda x: np.maximum(x, 0),
    "LeakyReLU": lambda x: np.maximum(x, 0.01 * x),
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "SiLU": lambda x: x * (1 + np.tanh(x / 2)) / 2,
    "Sigmoid": lambda x: (1 + np.tanh(x / 2)) / 2,
}
_DECIDING = re.compile(r"(mlp_extractor\.policy_net\.\d+|action_net|q_net\.q_net\.\d+)\.weight")
_EXPECTED = re.compile(r"(mlp_extractor\.\w+\.\d+|action_net|value_net|q_net\w*\.q_net\.\d+)\.\w+")


@dataclass(eq=False)
class SB3Policy:
    """An ``MlpPolicy`` that was trained on the env's own observations.

    It takes the most likely action. If it is ``stochastic``, ``sampling()`` draws them instead.
    """

    layers: Layers
    activation: str
    scenario: Scenario
    memory: PolicyMemory
    stochastic: bool = False
    sampling_seed: int | None = None
    _noise: np.random.Generator | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        self.reset()

    @property
    def history(self) -> int:
        return self.memory.length

    def sampling(self, seed: int = 0) -> "SB3Policy":
        """This policy with its actions drawn, as they were in training."""
        if not self.stochastic:
            raise ValueError("a DQN has no distribution over actions to sample from")
        return replace(self, memory=copy.copy(self.memory), sampling_seed=seed)

    def reset(self) -> None:
        self.memory.reset()
        if self.sampling_seed is not None:
            self._noise = draws.generator(self.sampling_seed, draws.Purpose.EVALUATION, 1)

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        links = self.scenario.links
        gain, error = (x.reshape(-1, links) for x in observed(g, delta, links))
        parts = [gain[..., None], error[..., None]]
        if (memory := self.memory.recall(gain, error)) is not None:
            parts.append(memory)
        inputs = np.concatenate(parts, axis=-1, dtype=np.float32).reshape(len(gain), -1)
        scores = forward(self.layers, inputs, _ACTIVATIONS[self.activation])
        if self._noise is not None:
            scores = scores + self._noise.gumbel(size=scores.shape)
        bits = np.array(self.scenario.bits)[scores.reshape(len(gain), links, -1).argmax(axis=-1)]
        self.memory.record(gain, error, bits)
        return np.asarray(bits)


def load_sb3(path: Path, scenario: Scenario) -> SB3Policy:
    """A saved PPO, A2C or DQN model whose actions index ``scenario.bits``."""
    settings, tensors = _read(path)
    if odd := [name for name in tensors if not _EXPECTED.fullmatch(name)]:
        if path.with_name("run.json").exists():
            raise ValueError(f"{path} is not a plain MlpPolicy; for an fb-gym run pass its folder")
        raise refusal(path, f"is not a plain MlpPolicy of PPO, A2C or DQN (it has {odd[0]!r})")
    # Such classes choose their actions in other ways than the weights show.
    module = str((settings.get("policy_class") or {}).get("__module__", "stable_baselines3"))
    if not module.startswith("stable_baselines3"):
        raise refusal(path, f"has a policy class from {module}")
    names = [name[: -len("weight")] for name in tensors if _DECIDING.fullmatch(name)]
    layers = [(tensors[f"{name}weight"].T, tensors[f"{name}bias"]) for name in names]
    if not layers:
        raise ValueError(f"{path} holds no policy network")
    inputs, outputs = layers[0][0].shape[0], layers[-1][0].shape[1]
    per_link, spare = divmod(inputs, 2 * scenario.links)
    history = 0 if per_link == 1 else per_link - 2
    if (
        spare
        or not (per_link == 1 or 1 <= history <= MAX_LENGTH)
        or outputs != scenario.links * len(scenario.bits)
        or not _has_own_actions(settings.get("action_space") or {}, scenario)
    ):
        raise refusal(
            path,
            f"has {inputs} inputs and {outputs} outputs, which do not fit a scenario with "
            f"{scenario.links} link(s) and {len(scenario.bits)} choices of bits. Unless it is for "
            "another scenario, it was trained under wrappers or on another id",
        )
    space = history_space(scenario, history) if history else observation_space(scenario)
    check_observations(path, settings, space.high, scenario.links)
    for doubt in doubts(path, settings, inputs, scenario):
        warnings.warn(doubt, stacklevel=3)
    stochastic = not names[0].startswith("q_net")
    activation = _activation(path, settings, "Tanh" if stochastic else "ReLU")
    memory = PolicyMemory(history, scenario.weights, scenario.slot_bits, scenario.overhead_bits)
    return SB3Policy(layers, activation, scenario, memory, stochastic)


def read_settings(archive: zipfile.ZipFile) -> dict[str, Any]:
    """The readable part of a checkpoint's settings. Pickled entries stay as text."""
    return dict(json.loads(archive.read("data")))


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    import torch

    try:
        with zipfile.ZipFile(path) as archive:
            checks.fits_in_memory("it", sum(member.file_size for member in archive.infolist()))
            with archive.open("policy.pth") as file:
                state = torch.load(file, map_location="cpu", weights_only=True)
            return read_settings(archive), {k: v.float().numpy() for k, v in state.items()}
    # zipfile, json and torch each have errors of their own for a broken file.
    except Exception as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise ValueError(f"{path} is not a readable Stable-Baselines3 model: {cause}") from error


def _has_own_actions(space: dict[str, Any], scenario: Scenario) -> bool:
    sizes, starts = (
        [int(word) for word in re.findall(r"-?\d+", str(text))]
        for text in (space.get("nvec", space.get("n")), space.get("start"))
    )
    return sizes == [len(scenario.bits)] * scenario.links and not any(starts)


def _activation(path: Path, settings: dict[str, Any], default: str) -> str:
    options = settings.get("policy_kwargs") or {}
    if "FlattenExtractor" not in str(options.get("features_extractor_class", "FlattenExtractor")):
        raise refusal(path, "has a custom features extractor")
    name = str(options.get("activation_fn", default)).strip("<>'").rsplit(".", 1)[-1]
    if name not in _ACTIVATIONS:
        raise refusal(path, f"has the activation {name}, and not one of {', '.join(_ACTIVATIONS)}")
    return name
