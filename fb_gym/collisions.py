"""Rules, a bound and scoring for ``parallel_env(collisions=True)``."""

from fb_gym.evaluation.collisions import evaluate
from fb_gym.solvers.rules.access import aloha, lower_bound, taking_turns

__all__ = ["aloha", "evaluate", "lower_bound", "taking_turns"]
