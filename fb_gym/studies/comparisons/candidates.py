"""Who takes part in a comparison: users' policies and our pretrained agents."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from fb_gym import checks
from fb_gym.descriptions import describe, differences
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.stacks import Stack
from fb_gym.evaluation.watching import check_fit, contrast
from fb_gym.scenario import Scenario
from fb_gym.suite import SUITE
from fb_gym.training import loading
from fb_gym.training.recipes import RECIPES, Recipe, recipe_for
from fb_gym.training.sb3_models import SB3Policy
from fb_gym.user_code import import_function, is_function

_ZIP = (
    "a .zip does not show which actions or scenario it was trained on; assumed are the env's own "
    "observations and actions, and the scenario scored here: {}"
)
_GREEDY = "its likeliest action (greedy); the row marked sampled draws them, as training did"


@dataclass(frozen=True)
class Variant:
    """A link with other ``settings``. A saving on it is over the row named ``against``."""

    title: str
    settings: dict[str, Any]
    against: str


@dataclass(frozen=True)
class Candidate:
    """A named policy or (agent, env). ``kind`` is optimum, baseline, pretrained, yours or variant.

    ``record`` is what was stored with it, if it came from a run or a solution. ``notes`` go
    wherever its figure does.
    """

    name: str
    kind: str
    policy: Any
    record: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    variant: Variant | None = None


def is_stored(source: str) -> bool:
    """Whether ``source`` is a run, a solution or a pretrained agent, which knows its scenario."""
    return not is_function(source) and not loading.is_sb3_model(source)


def user_candidate(
    source: str, scenario: Scenario, fitted: Scenario | None = None, seed: int = 0
) -> Candidate:
    """The policy that ``source`` names. It warns if that was made for another scenario.

    A function that makes a policy or an (agent, env) is given ``fitted`` and ``seed``, if it asks.
    """
    if is_function(source):
        policy = _made_by(import_function(source), scenario=fitted or scenario, seed=seed)
        if pair := as_pair(policy):
            check_fit(pair, Stack(pair.env).scenario, scenario)
            policy = pair._replace(any_price=True)
        return Candidate(source, "yours", policy)
    if not is_stored(source):
        policy = loading.load_policy(source, scenario)
        return Candidate(source, "yours", policy, notes=(_ZIP.format(_in_words(scenario)),))
    policy, record = loading.load_named(source)
    made_for, here = record["scenario"], describe(scenario)
    if changed := differences(here, made_for):
        details = contrast(made_for, here, changed)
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


def line_up(yours: Sequence[Candidate], scenario: Scenario, seed: int) -> list[Candidate]:
    """``yours`` and the pretrained agents that none of them repeats, with their notes.

    A stochastic policy gets a second row, with its actions drawn.
    """
    trainings = [_training(candidate) for candidate in yours]
    pretrained = [
        each for each in pretrained_candidates(scenario) if _training(each) not in trainings
    ]
    rows: dict[str, Candidate] = {}
    for candidate in [*yours, *pretrained]:
        if recipe := _recipe(candidate):
            candidate = replace(candidate, notes=(*candidate.notes, recipe.note))
        rows.setdefault(candidate.name, candidate)
        if sampled := _sampled(candidate, seed):
            name = f"{candidate.name} (sampled)"
            rows[name] = Candidate(name, candidate.kind, sampled)
            if not recipe:
                rows[candidate.name] = replace(candidate, notes=(*candidate.notes, _GREEDY))
    return list(rows.values())


def _training(candidate: Candidate) -> object:
    """What settles a finished run's agent. Anything else is like nothing but itself."""
    record = candidate.record
    if not record.get("finished"):
        return candidate.name
    recipe = recipe_for(record["algorithm"], **record["recipe"])
    return recipe, record["scenario"], record["budget"], record["seed"]


def _sampled(candidate: Candidate, seed: int) -> Any:
    """The candidate's policy or pair with its actions drawn, or ``None`` if it has no odds."""
    policy = candidate.policy
    if pair := as_pair(policy):
        # Stable-Baselines3's models that have a distribution over actions keep it here.
        stochastic = hasattr(getattr(pair.agent, "policy", pair.agent), "action_dist")
        return pair._replace(deterministic=False) if stochastic else None
    judge = policy if isinstance(policy, SB3Policy) else _recipe(candidate)
    return policy.sampling(seed) if judge and judge.stochastic else None


def _recipe(candidate: Candidate) -> type[Recipe] | None:
    return RECIPES.get(candidate.record.get("algorithm", ""))


def _made_by(function: Any, **offered: Any) -> Any:
    """What a class or a function that needs only some of ``offered`` makes; else ``function``."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return function
    given = {name: value for name, value in offered.items() if name in signature.parameters}
    if isinstance(function, type):
        # A class keeps its own defaults.
        parameters = signature.parameters
        return function(
            **{k: v for k, v in given.items() if parameters[k].default is signature.empty}
        )
    if "scenario" not in list(signature.parameters)[:1]:
        with suppress(TypeError):
            signature.bind("g", "delta")
            return function
    try:
        signature.bind(**given)
    except TypeError:
        allowed = "policy(g, delta), or a function of (scenario, seed) or of nothing that makes one"
        checks.refuse("the function", getattr(function, "__name__", function), allowed)
    return function(**given)


def _in_words(scenario: Scenario) -> str:
    """The fading's speed, the sizes, the price, and whatever else is not the default."""
    settings = describe(scenario)
    shown = {"doppler", "bits", "bit_price", *differences(settings, describe(Scenario()))}
    return ", ".join(f"{k}={v}" for k, v in settings.items() if k in shown and k != "trace")
