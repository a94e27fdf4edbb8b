"""Logged data with known answers, for off-policy evaluation and offline learning."""

from fb_gym.offline.collecting import collect
from fb_gym.offline.judging import Judgement, judge, targets
from fb_gym.offline.logs import Log, load
from fb_gym.offline.policies import BEHAVIOURS, behaviour, exploring

__all__ = [
    "BEHAVIOURS",
    "Judgement",
    "Log",
    "behaviour",
    "collect",
    "exploring",
    "judge",
    "load",
    "targets",
]
