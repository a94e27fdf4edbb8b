"""The receiver with a queue: its exact optimum, simple rules, and the picture of its policy."""

from fb_gym.solvers.queue.rules import settling_slots

__all__ = ["settling_slots"]
