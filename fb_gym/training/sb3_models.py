"""Users' own Stable-Baselines3 models as policies.

``PPO.load`` unpickles the saved settings, which can run any code. Here only the checkpoint's JSON
text and its tensors are read, and the network is rebuilt from their shapes.
"""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks
from fb_gym.doubts import warn_of
from fb_gym.envs.history import history_space
from fb_gym.envs.interface import observation_space
from fb_gym.scenario import Scenario
from fb_gym.simulation.history import MAX_LENGTH
from fb_gym.training.policies import Layers
from fb_gym.training.sb3_evidence import check_observations, doubts, refusal
from fb_gym.training.stock.agent import ACTIVATIONS, StockAgent

# The names of an MlpPolicy's tensors: the weights on the way to a decision, and all that it has.
_DECIDING = re.compile(r"(mlp_extractor\.policy_net\.\d+|action_net|q_net\.q_net\.\d+)\.weight")
_EXPECTED = re.compile(r"(mlp_extractor\.\w+\.\d+|action_net|value_net|q_net\w*\.q_net\.\d+)\.\w+")


def load_sb3(path: Path, scenario: Scenario) -> StockAgent:
    """A saved PPO, A2C or DQN model whose actions index ``scenario.bits``.

    It warns where the file hints at another env than the scenario's own.

    Raises:
        ValueError: if the file is unreadable, or shows that the model saw other observations.
    """
    settings, tensors = _read(path)
    layers = _deciding_layers(path, settings, tensors)
    if not all(np.isfinite(array).all() for layer in layers for array in layer):
        raise ValueError(f"{path} has weights that are NaN or infinite; its training has diverged")
    inputs, outputs = layers[0][0].shape[0], layers[-1][0].shape[1]
    history = _history_for(inputs, scenario.links)
    if (
        history is None
        or outputs != scenario.links * len(scenario.bits)
        or not _has_own_actions(settings.get("action_space") or {}, scenario)
    ):
        raise refusal(
            path,
            f"has {inputs} inputs and {outputs} outputs, which do not fit a scenario with "
            f"{scenario.links} link(s) and {len(scenario.bits)} choices of bits. Unless it is for "
            "another scenario, it was trained under wrappers or on another id",
        )
    space = observation_space(scenario)
    space = history_space(scenario, history, space) if history else space
    check_observations(path, settings, space.high, scenario.links)
    warn_of(doubts(path, settings, inputs, scenario), stacklevel=3)
    stochastic = "action_net.weight" in tensors
    return StockAgent(
        layers=layers,
        activation=_activation(path, settings, "Tanh" if stochastic else "ReLU"),
        stochastic=stochastic,
        bits=np.array(scenario.bits),
        weights=scenario.weights,
        history=history,
        slot_bits=scenario.slot_bits,
        overhead=scenario.overhead_bits,
        per_link=False,
        scenario=scenario,
    )


def read_settings(archive: zipfile.ZipFile) -> dict[str, Any]:
    """The readable part of a checkpoint's settings. Pickled entries stay as text."""
    return dict(json.loads(archive.read("data")))


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A checkpoint's settings, and its policy's tensors by name."""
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


def _deciding_layers(
    path: Path, settings: dict[str, Any], tensors: dict[str, np.ndarray]
) -> Layers:
    """The layers from the observation to the actions. Any other kind of network is refused."""
    if odd := [name for name in tensors if not _EXPECTED.fullmatch(name)]:
        if path.with_name("run.json").exists():
            raise ValueError(f"{path} is not a plain MlpPolicy; for an fb-gym run pass its folder")
        raise refusal(path, f"is not a plain MlpPolicy of PPO, A2C or DQN (it has {odd[0]!r})")
    # Such classes choose their actions in other ways than the weights show.
    module = str((settings.get("policy_class") or {}).get("__module__", "stable_baselines3"))
    if not module.startswith("stable_baselines3"):
        raise refusal(path, f"has a policy class from {module}")
    names = [name.removesuffix("weight") for name in tensors if _DECIDING.fullmatch(name)]
    if not names:
        raise ValueError(f"{path} holds no policy network")
    return [(tensors[f"{name}weight"].T, tensors[f"{name}bias"]) for name in names]


def _history_for(inputs: int, links: int) -> int | None:
    """The length of history that gives so many ``inputs``: 0 for none, ``None`` if no length does.

    A link shows one pair of numbers. ``History`` adds a pair for the last report, and one a slot.
    """
    pairs, spare = divmod(inputs, 2 * links)
    if not spare and pairs == 1:
        return 0
    return pairs - 2 if not spare and 1 <= pairs - 2 <= MAX_LENGTH else None


def _has_own_actions(space: dict[str, Any], scenario: Scenario) -> bool:
    """Whether a stored action ``space``, whose entries are text, is that of the scenario's env."""
    sizes, starts = (
        [int(word) for word in re.findall(r"-?\d+", str(text))]
        for text in (space.get("nvec", space.get("n")), space.get("start"))
    )
    return sizes == [len(scenario.bits)] * scenario.links and not any(starts)


def _activation(path: Path, settings: dict[str, Any], default: str) -> str:
    """The model's activation, as a key of ``ACTIVATIONS``. Its class is stored as text too."""
    options = settings.get("policy_kwargs") or {}
    if "FlattenExtractor" not in str(options.get("features_extractor_class", "FlattenExtractor")):
        raise refusal(path, "has a custom features extractor")
    name = str(options.get("activation_fn", default)).strip("<>'").rsplit(".", 1)[-1]
    if name.lower() not in ACTIVATIONS:
        raise refusal(path, f"has the activation {name}, and not one of {', '.join(ACTIVATIONS)}")
    return name.lower()
