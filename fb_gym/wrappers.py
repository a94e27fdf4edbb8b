"""Wrappers for the Gymnasium envs and, named ``Vector…``, for their vector forms."""

from fb_gym.envs.box_actions import BoxActions, VectorBoxActions
from fb_gym.envs.history import History, VectorHistory
from fb_gym.envs.per_link import PerLink, VectorPerLink
from fb_gym.evaluation.regret import RecordRegret, VectorRecordRegret

__all__ = [
    "BoxActions",
    "History",
    "PerLink",
    "RecordRegret",
    "VectorBoxActions",
    "VectorHistory",
    "VectorPerLink",
    "VectorRecordRegret",
]
