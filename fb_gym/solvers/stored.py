"""Solutions on disk: ``solution.json`` holds the scenario, the figures and the policy.

Tables and rules are stored as they are. The optimum, water-filling and the knapsack are settled by
the scenario and the bit price, so only their kind is stored and they are solved again on loading.
"""

from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks, storage
from fb_gym.descriptions import describe, read_description, stored_settings
from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import Policy
from fb_gym.solvers.block_fading import WaterFillingPolicy
from fb_gym.solvers.budgets import Mixture
from fb_gym.solvers.capped import Bound, KnapsackPolicy, knapsack_policy
from fb_gym.solvers.continuous.optimum import uncapped_optimum
from fb_gym.solvers.continuous.policy import OptimalPolicy
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.rules.tables import TablePolicy
from fb_gym.solvers.rules.thresholds import ThresholdPolicy
from fb_gym.solvers.solution import Solution

RECORD = "solution.json"

_ARRAY_POLICIES: dict[str, tuple[type, tuple[str, ...]]] = {
    "table": (TablePolicy, ("gain_edges", "error_edges", "tables")),
    "threshold": (ThresholdPolicy, ("bits", "level")),
    "schedule": (Schedule, ("bits", "period", "staggered")),
}
_FIGURES = ("cost", "leakage", "rate", "rates", "bit_price", "slack")
_OPTIONAL_FIGURES = ("error", "iterations", "water_level", "cap_price")


def figures(solution: Solution) -> dict[str, Any]:
    """The solution's numbers as JSON values."""
    names = [*_FIGURES, *(name for name in _OPTIONAL_FIGURES if hasattr(solution, name))]
    return {name: np.asarray(getattr(solution, name)).tolist() for name in names}


def solution_record(solution: Solution, scenario: Scenario) -> dict[str, Any]:
    price = solution.bit_price + (solution.cap_price if isinstance(solution, Bound) else 0)
    policy = _encode(solution.policy, price)
    return {"scenario": describe(scenario), **figures(solution), "policy": policy}


def load_solution(folder: Path) -> tuple[Policy, dict[str, Any]]:
    """The stored policy and the whole record."""
    record = storage.read_record(folder / RECORD, "solution")
    with storage.damage_report(folder / RECORD):
        record["scenario"] = read_description(record["scenario"])
        policy = _decode(record["policy"], record["scenario"])
        # One decision shows that the stored arrays fit each other.
        links = len(record["scenario"]["distances"])
        policy(np.full((1, links), 1e6), np.ones((1, links)))
        getattr(policy, "reset", lambda: None)()
    return policy, record


def _encode(policy: Policy, price: float) -> dict[str, Any]:
    if isinstance(policy, Mixture):
        parts = {name: _encode(getattr(policy, name), price) for name in ("first", "second")}
        return {"kind": "mixture", "share": policy.share, **parts}
    if isinstance(policy, WaterFillingPolicy):
        return {"kind": "water-filling", "bit_price": price, "rule": policy.rule}
    if isinstance(policy, OptimalPolicy | KnapsackPolicy):
        return {
            "kind": "optimum" if isinstance(policy, OptimalPolicy) else "knapsack",
            "bit_price": price,
        }
    kind = next(kind for kind, (cls, _) in _ARRAY_POLICIES.items() if isinstance(policy, cls))
    names = _ARRAY_POLICIES[kind][1]
    return {"kind": kind} | {name: np.asarray(getattr(policy, name)).tolist() for name in names}


def _decode(stored: dict[str, Any], settings: dict[str, Any]) -> Policy:
    kinds = [*_ARRAY_POLICIES, "mixture", "water-filling", "optimum", "knapsack"]
    kind = checks.choice("the policy's kind", stored["kind"], kinds)
    if kind in _ARRAY_POLICIES:
        cls, names = _ARRAY_POLICIES[kind]
        return cls(*(np.array(stored[name]) for name in names))
    if kind == "mixture":
        first, second = (_decode(stored[name], settings) for name in ("first", "second"))
        return Mixture(first, second, stored["share"])
    if kind == "water-filling":
        scenario = Scenario(**stored_settings(settings, fading="block", trace=None))
        return WaterFillingPolicy(scenario, stored["bit_price"], stored["rule"])
    scenario = Scenario(**stored_settings(settings, bit_price=stored["bit_price"]))
    if kind == "optimum":
        return uncapped_optimum(scenario, scenario.bit_price).policy
    return knapsack_policy(scenario)
