"""The paper's rival feedback schemes, for ``fb_gym.evaluate_throughput``."""

from fb_gym.evaluation.throughput import tune_differential
from fb_gym.simulation.rivals import DifferentialFeedback, PerfectCSIT, SimpleFeedback

__all__ = ["DifferentialFeedback", "PerfectCSIT", "SimpleFeedback", "tune_differential"]
