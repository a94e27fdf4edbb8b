"""The name by which version 1 checkpoints find their rollout buffer in ``PPO.load``."""

from fb_gym.training.structured.buffers import CentredRollouts as _CentredRollouts

__all__ = ["_CentredRollouts"]
