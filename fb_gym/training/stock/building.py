"""Building a stock Stable-Baselines3 model, for a recipe and for the score card alike."""

from collections.abc import Sequence
from typing import Any

import torch
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}


def build(
    algorithm: Any,
    envs: VecEnv,
    seed: int,
    *,
    layers: Sequence[int],
    activation: str,
    learning_rate: float,
    adam_betas: Sequence[float],
    adam_eps: float,
    lstm_units: int | None = None,
    **arguments: Any,
) -> Any:
    """An untrained model on the CPU that writes no log.

    Args:
        algorithm: a class of Stable-Baselines3's kind.
        envs, seed: as that class takes them.
        layers, activation: the units of each hidden layer, and ``"tanh"`` or ``"relu"``.
        learning_rate: Adam's first step size. It falls linearly to zero.
        adam_betas, adam_eps: Adam's other settings.
        lstm_units: the size of a recurrent policy's memory.
        arguments: further keywords for ``algorithm``.
    """
    network = {
        "net_arch": list(layers),
        "activation_fn": _ACTIVATIONS[activation],
        "optimizer_class": torch.optim.Adam,
        "optimizer_kwargs": {"betas": adam_betas, "eps": adam_eps, "fused": True},
    }
    if lstm_units:
        network["lstm_hidden_size"] = lstm_units
    if algorithm is DQN:
        # It learns, and its target moves by ``tau``, after every step of the envs.
        arguments |= {"train_freq": 1, "target_update_interval": envs.num_envs}
    elif algorithm is A2C:
        arguments |= {"use_rms_prop": False, "normalize_advantage": True}
    else:
        arguments["batch_size"] = min(arguments["batch_size"], envs.num_envs * arguments["n_steps"])
    model = algorithm(
        "MlpLstmPolicy" if lstm_units else "MlpPolicy",
        envs,
        learning_rate=LinearSchedule(learning_rate, 0.0, 1.0),
        policy_kwargs=network,
        seed=seed,
        device="cpu",
        **arguments,
    )
    model.set_logger(Logger(None, []))
    return model
