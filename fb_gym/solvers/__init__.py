"""Solvers. Each takes a ``Scenario`` and an optional ``budget`` and returns a ``Solution``.

``budget`` is the mean bits per slot over all links, and replaces the scenario's bit price.
``values`` takes a discount in its place, and gives the true V and Q.
"""

from fb_gym.solvers.block_fading import (
    large_budget_leakage,
    rounded_water_filling,
    two_tier_split,
    water_filling,
)
from fb_gym.solvers.capped import knapsack, lower_bound
from fb_gym.solvers.continuous.optimum import optimum
from fb_gym.solvers.discounted.values import values
from fb_gym.solvers.finite.controller import policy_iteration
from fb_gym.solvers.fitting import fitted
from fb_gym.solvers.hindsight_bound.bound import hindsight
from fb_gym.solvers.queue.optimum import queue_optimum
from fb_gym.solvers.queue.rules import QueueRule, queue_rules
from fb_gym.solvers.rules.schedules import NR_PERIODS, every_slot, never, periodic
from fb_gym.solvers.rules.thresholds import threshold
from fb_gym.solvers.rules.when_better import when_better
from fb_gym.solvers.solution import Solution
from fb_gym.solvers.tradeoff import frontier

__all__ = [
    "NR_PERIODS",
    "QueueRule",
    "Solution",
    "every_slot",
    "fitted",
    "frontier",
    "hindsight",
    "knapsack",
    "large_budget_leakage",
    "lower_bound",
    "never",
    "optimum",
    "periodic",
    "policy_iteration",
    "queue_optimum",
    "queue_rules",
    "rounded_water_filling",
    "threshold",
    "two_tier_split",
    "values",
    "water_filling",
    "when_better",
]
