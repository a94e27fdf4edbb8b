"""The paper's rival feedback schemes, for ``fb_gym.evaluate_throughput``."""

from fb_gym.channel.rivals import DifferentialFeedback, PerfectCSIT, SimpleFeedback
from fb_gym.evaluation.throughput import tune_differential

__all__ = ["DifferentialFeedback", "PerfectCSIT", "SimpleFeedback", "tune_differential"]
