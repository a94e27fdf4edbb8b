"""Solutions on disk: ``solution.json`` holds the scenario, the figures and the policy.

Tables and rules are stored as they are. The optimum, water-filling and the knapsack are settled by
the scenario and the bit price, so only their kind is stored and they are solved again on loading.
That would need a user's own model, which is never imported unasked. So on such a model they are
stored with the numbers that they decide by.
"""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import checks, storage
from fb_gym.descriptions import describe, read_description, stored_settings
from fb_gym.scenario import Scenario, usable_bits, user_sources
from fb_gym.simulation.codewords import WhenBetter
from fb_gym.simulation.policies import Policy, reset_policy
from fb_gym.solvers.block_fading import WaterFillingPolicy
from fb_gym.solvers.budgets import Mixture
from fb_gym.solvers.capped import Bound, KnapsackPolicy, surcharged_knapsack
from fb_gym.solvers.continuous.optimum import uncapped_optimum
from fb_gym.solvers.continuous.policy import LinkGroup, OptimalPolicy
from fb_gym.solvers.continuous.refinement import LinkOptimum
from fb_gym.solvers.continuous.values import Values
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.rules.tables import TablePolicy
from fb_gym.solvers.rules.thresholds import ThresholdPolicy
from fb_gym.solvers.solution import Solution, link_groups

RECORD = "solution.json"

_ARRAY_POLICIES: dict[str, tuple[type, tuple[str, ...]]] = {
    "table": (TablePolicy, ("gain_edges", "error_edges", "tables")),
    "threshold": (ThresholdPolicy, ("bits", "level")),
    "schedule": (Schedule, ("bits", "period", "staggered")),
    "when-better": (WhenBetter, ("bits", "margin")),
}
# A plain "knapsack" is the earlier releases', whose cap has the price that the bound gives it.
_KINDS = (*_ARRAY_POLICIES, "mixture", "water-filling", "optimum", "knapsack", "tuned knapsack")
_FIGURES = ("cost", "leakage", "rate", "rates", "bit_price", "slack")
_OPTIONAL_FIGURES = ("error", "iterations", "water_level", "cap_price")


def figures(solution: Solution) -> dict[str, Any]:
    """The solution's numbers as JSON values."""
    names = [*_FIGURES, *(name for name in _OPTIONAL_FIGURES if hasattr(solution, name))]
    return {name: np.asarray(getattr(solution, name)).tolist() for name in names}


def solution_record(solution: Solution, scenario: Scenario) -> dict[str, Any]:
    """What ``solution.json`` holds of a ``solution`` to ``scenario``."""
    price = solution.bit_price + (solution.cap_price if isinstance(solution, Bound) else 0)
    policy = _encode(solution.policy, price, solvable=not user_sources(scenario))
    return {"scenario": describe(scenario), **figures(solution), "policy": policy}


def rule_parameters(policy: Policy) -> dict[str, Any]:
    """The kind and the numbers of a rule, a table or a mixture of them, as JSON values."""
    return _encode(policy, price=0, solvable=True)


def load_solution(folder: Path) -> tuple[Policy, dict[str, Any]]:
    """The stored policy and the whole record."""
    record = storage.read_record(folder / RECORD, "solution")
    with storage.damage_report(folder / RECORD):
        record["scenario"] = read_description(record["scenario"])
        policy = _decode(record["policy"], record["scenario"])
        _check_arrays(policy, len(record["scenario"]["distances"]))
    return policy, record


def _check_arrays(policy: Policy, links: int) -> None:
    """Raise unless the stored arrays fit each other, which one decision shows."""
    if isinstance(policy, WhenBetter):
        np.broadcast_to(policy.bits, links)
    else:
        policy(np.full((1, links), 1e6), np.ones((1, links)))
        reset_policy(policy)


def _encode(policy: Policy, price: float, solvable: bool) -> dict[str, Any]:
    """``policy`` as JSON values. ``solvable`` says whether loading may solve its scenario again."""
    if isinstance(policy, Mixture):
        first, second = (_encode(part, price, solvable) for part in (policy.first, policy.second))
        return {"kind": "mixture", "share": policy.share, "first": first, "second": second}
    if isinstance(policy, WaterFillingPolicy):
        errors = policy.mean_errors(usable_bits(policy.scenario)).tolist()
        numbers = {} if solvable else {"mean_errors": errors}
        return {"kind": "water-filling", "bit_price": price, "rule": policy.rule} | numbers
    if isinstance(policy, OptimalPolicy):
        numbers = {} if solvable else {"groups": [_encode_group(each) for each in policy.groups]}
        return {"kind": "optimum", "bit_price": price} | numbers
    if isinstance(policy, KnapsackPolicy):
        relaxed = _encode(policy.relaxed, policy.relaxed.scenario.bit_price, solvable)
        return {"kind": "tuned knapsack", "cap_price": policy.cap_price, "relaxed": relaxed}
    kind = next(kind for kind, (cls, _) in _ARRAY_POLICIES.items() if isinstance(policy, cls))
    names = _ARRAY_POLICIES[kind][1]
    return {"kind": kind} | {name: np.asarray(getattr(policy, name)).tolist() for name in names}


def _encode_group(group: LinkGroup) -> dict[str, Any]:
    link = group.link
    values = {each.name: getattr(link.on_grid, each.name).tolist() for each in fields(Values)}
    return {
        "gain_unit": group.gain_unit,
        "worth": group.worth,
        "figures": [link.cost, link.rate, link.error],
        "values": values,
    }


def _decode(stored: dict[str, Any], description: dict[str, Any]) -> Policy:
    """The policy that ``_encode`` gave ``stored`` for, on the scenario of ``description``."""
    kind = checks.choice("the policy's kind", stored["kind"], _KINDS)
    if kind in _ARRAY_POLICIES:
        cls, names = _ARRAY_POLICIES[kind]
        return cls(*(np.array(stored[name]) for name in names))
    if kind == "mixture":
        first, second = (_decode(stored[name], description) for name in ("first", "second"))
        return Mixture(first, second, stored["share"])
    if kind == "water-filling":
        return _decode_water_filling(stored, description)
    if kind == "optimum":
        return _decode_optimum(stored, description)
    if kind == "tuned knapsack":
        relaxed = _decode_optimum(stored["relaxed"], description)
        cap_price = checks.real("cap_price", stored["cap_price"], 0)
        cap = checks.integer("slot_bits", description["slot_bits"], 0)
        return KnapsackPolicy(relaxed, cap_price, cap)
    scenario = Scenario(**stored_settings(description, bit_price=stored["bit_price"]))
    return surcharged_knapsack(scenario, surcharge=0)


def _decode_water_filling(stored: dict[str, Any], description: dict[str, Any]) -> Policy:
    block: dict[str, Any] = {"fading": "block", "trace": None}
    errors = None
    if "mean_errors" in stored:
        block["quantizer"], errors = Scenario.quantizer, np.array(stored["mean_errors"], float)
    scenario = Scenario(**stored_settings(description, **block))
    return WaterFillingPolicy(scenario, stored["bit_price"], stored["rule"], errors)


def _decode_optimum(stored: dict[str, Any], description: dict[str, Any]) -> OptimalPolicy:
    price = stored["bit_price"]
    if "groups" not in stored:
        scenario = Scenario(**stored_settings(description, bit_price=price))
        return uncapped_optimum(scenario, scenario.bit_price).policy
    # With its values at hand, a policy reads only the links, sizes and price of its scenario.
    defaults = {"fading": Scenario.fading, "quantizer": Scenario.quantizer}
    scenario = Scenario(**stored_settings(description, bit_price=price, **defaults))
    groups = []
    for (_, columns, _), group in zip(link_groups(scenario), stored["groups"], strict=True):
        link = LinkOptimum(Values.from_lists(group["values"]), *group["figures"])
        groups.append(LinkGroup(columns, link, float(group["gain_unit"]), float(group["worth"])))
    return OptimalPolicy(scenario, groups)
