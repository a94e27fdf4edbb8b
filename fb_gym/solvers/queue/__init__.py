"""The receiver with a queue: its exact optimum, simple rules, and the picture of its policy."""

from fb_gym.solvers.queue.optimum import QueueOptimum, queue_optimum, why_no_queue_optimum
from fb_gym.solvers.queue.rules import (
    QueueRule,
    QueueSolution,
    best_queue_rule,
    queue_rules,
    settling_slots,
)

__all__ = [
    "QueueOptimum",
    "QueueRule",
    "QueueSolution",
    "best_queue_rule",
    "queue_optimum",
    "queue_rules",
    "settling_slots",
    "why_no_queue_optimum",
]
