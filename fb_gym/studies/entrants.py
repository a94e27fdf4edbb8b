"""Who takes part in a comparison: users' policies, our pretrained agents and the baselines."""

import importlib
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fb_gym import solvers
from fb_gym.channel.policies import Policy
from fb_gym.scenario import Scenario, cap_binds, describe, differences, usable_bits
from fb_gym.solvers.capped import knapsack_policy
from fb_gym.solvers.continuous import why_no_link_optimum
from fb_gym.solvers.thresholds import tuned_threshold
from fb_gym.studies.suite import SUITE
from fb_gym.training import loading


@dataclass(frozen=True)
class Entrant:
    """A named policy. ``kind`` is optimum, baseline, pretrained or yours.

    ``record`` is what was stored with it, if it came from a run or a solution.
    """

    name: str
    kind: str
    policy: Policy
    record: dict[str, Any] = field(default_factory=dict)


def is_function(source: str) -> bool:
    """Whether ``source`` has the form ``module:function`` or ``file.py:function``."""
    module, _, name = source.rpartition(":")
    named = all(part.isidentifier() for part in module.split(".")) or module.endswith(".py")
    taken = source.startswith(loading.PREFIX) or Path(source).exists()
    return named and name.isidentifier() and not taken


def import_function(source: str) -> Any:
    """The object that ``module:function`` names. Modules may be in the current folder."""
    module_name, _, name = source.rpartition(":")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        path = Path(module_name).expanduser().resolve()
        if not path.is_file():
            raise ValueError(f"cannot import {source}: there is no file {module_name}")
        folder, module_name = path.parent, path.stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise ValueError(f"cannot import {source}: {error}") from error
    if not callable(found := getattr(module, name, None)):
        raise ValueError(f"cannot import {source}: {module_name} has no function {name!r}")
    return found


def is_stored(source: str) -> bool:
    """Whether ``source`` is a run, a solution or a pretrained agent, which knows its scenario."""
    return not is_function(source) and not loading.is_sb3_model(source)


def user_entrant(source: str, scenario: Scenario) -> Entrant:
    """The policy that ``source`` names. It warns if that was made for another scenario."""
    if is_function(source):
        policy = import_function(source)
        return Entrant(source, "yours", policy() if isinstance(policy, type) else policy)
    if not is_stored(source):
        return Entrant(source, "yours", loading.load_policy(source, scenario))
    policy, record = loading.load_named(source)
    made_for, here = record["scenario"], describe(scenario)
    if changed := differences(here, made_for):
        details = ", ".join(
            "another trace"
            if name == "trace"
            else f"{name}={made_for.get(name)!r}, not {here[name]!r}"
            for name in changed
        )
        warnings.warn(f"{source} was trained on another scenario: {details}", stacklevel=2)
    elif here["trace"] and made_for["trace"]["slots"][1] > here["trace"]["slots"][0]:
        warnings.warn(f"{source} was trained on slots that it is now scored on", stacklevel=2)
    kind = "pretrained" if source.startswith(loading.PREFIX) else "yours"
    return Entrant(source, kind, policy, record)


def pretrained_entrants(scenario: Scenario) -> Iterator[Entrant]:
    """The packaged agents that were trained on this very scenario."""
    if scenario in SUITE.values():
        for name in loading.pretrained_names():
            policy, record = loading.load_named(loading.PREFIX + name)
            if not differences(describe(scenario), record["scenario"]):
                yield Entrant(loading.PREFIX + name, "pretrained", policy, record)


def baseline_entrants(scenario: Scenario, budget: float | None, seed: int) -> Iterator[Entrant]:
    """The solvers and simple rules that apply, fitted to ``scenario``. The optimum comes first."""

    def fitted(name: str, solver: Callable[..., solvers.Solution]) -> Entrant:
        return Entrant(name, "baseline", solver(scenario, budget, seed=seed).policy)

    if not why_no_link_optimum(scenario):
        if not cap_binds(scenario):
            yield Entrant("optimum", "optimum", solvers.optimum(scenario, budget).policy)
        elif budget is None:
            yield Entrant("knapsack", "baseline", knapsack_policy(scenario))
        else:
            yield fitted("knapsack", solvers.knapsack)
    sizes = usable_bits(scenario)[1:]
    if len(sizes):
        yield fitted("policy iteration", solvers.policy_iteration)
        if budget is None:
            yield Entrant("threshold", "baseline", tuned_threshold(scenario, seed))
        else:
            yield fitted("threshold", solvers.threshold)
        yield fitted("periodic", solvers.periodic)
        if budget is None or budget >= scenario.links * sizes[0]:
            yield fitted("every slot", solvers.every_slot)
    yield Entrant("never", "baseline", solvers.never(scenario).policy)
