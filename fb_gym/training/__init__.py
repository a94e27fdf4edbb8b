"""Training our learners and the stock ones, and saving and loading the agents.

torch is imported only when ``train``, ``SB3VecEnv`` or ``GapCallback`` is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fb_gym.training.recipes import DQNRecipe, PPORecipe, SB3A2CRecipe, SB3DQNRecipe, SB3PPORecipe

if TYPE_CHECKING:
    from fb_gym.training.adapter import SB3VecEnv
    from fb_gym.training.callback import GapCallback
    from fb_gym.training.session import train
    from fb_gym.training.structured.sharing import train_shared

__all__ = [
    "DQNRecipe",
    "GapCallback",
    "PPORecipe",
    "SB3A2CRecipe",
    "SB3DQNRecipe",
    "SB3PPORecipe",
    "SB3VecEnv",
    "train",
    "train_shared",
]

_HOMES = {
    "GapCallback": "callback",
    "SB3VecEnv": "adapter",
    "train": "session",
    "train_shared": "structured.sharing",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
