"""The names by which version 1 checkpoints find their policy classes in ``PPO.load``."""

from fb_gym.training.structured.networks import ActorCritic, QPolicy

__all__ = ["ActorCritic", "QPolicy"]
