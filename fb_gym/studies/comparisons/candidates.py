"""Who takes part in a comparison: users' policies and our pretrained agents."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fb_gym.descriptions import describe, differences, setting
from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import Policy
from fb_gym.suite import SUITE
from fb_gym.training import loading
from fb_gym.user_code import import_function, is_function


@dataclass(frozen=True)
class Candidate:
    """A named policy. ``kind`` is optimum, baseline, pretrained or yours.

    ``record`` is what was stored with it, if it came from a run or a solution.
    """

    name: str
    kind: str
    policy: Policy
    record: dict[str, Any] = field(default_factory=dict)


def is_stored(source: str) -> bool:
    """Whether ``source`` is a run, a solution or a pretrained agent, which knows its scenario."""
    return not is_function(source) and not loading.is_sb3_model(source)


def user_candidate(source: str, scenario: Scenario) -> Candidate:
    """The policy that ``source`` names. It warns if that was made for another scenario."""
    if is_function(source):
        policy = import_function(source)
        return Candidate(source, "yours", policy() if isinstance(policy, type) else policy)
    if not is_stored(source):
        return Candidate(source, "yours", loading.load_policy(source, scenario))
    policy, record = loading.load_named(source)
    made_for, here = record["scenario"], describe(scenario)
    if changed := differences(here, made_for):
        details = ", ".join(
            "another trace"
            if name == "trace"
            else f"{name}={setting(made_for, name)!r}, not {setting(here, name)!r}"
            for name in changed
        )
        warnings.warn(f"{source} was trained on another scenario: {details}", stacklevel=2)
    elif here["trace"] and made_for["trace"]["slots"][1] > here["trace"]["slots"][0]:
        warnings.warn(f"{source} was trained on slots that it is now scored on", stacklevel=2)
    kind = "pretrained" if source.startswith(loading.PREFIX) else "yours"
    return Candidate(source, kind, policy, record)


def pretrained_candidates(scenario: Scenario) -> Iterator[Candidate]:
    """The packaged agents that were trained on this very scenario."""
    if scenario in SUITE.values():
        for name in loading.pretrained_names():
            policy, record = loading.load_named(loading.PREFIX + name)
            if not differences(describe(scenario), record["scenario"]):
                yield Candidate(loading.PREFIX + name, "pretrained", policy, record)
