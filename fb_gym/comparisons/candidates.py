"""Who takes part in a comparison: users' policies and our pretrained agents."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fb_gym import checks, user_code
from fb_gym.adapters import forms
from fb_gym.descriptions import contrast, describe, differences, for_reading, overlaps
from fb_gym.doubts import Doubt
from fb_gym.evaluation.pairs import as_pair, check_fit
from fb_gym.evaluation.stacks import WrapperStack
from fb_gym.problem import Sizing
from fb_gym.scenario import Scenario
from fb_gym.simulation.actor import Actor
from fb_gym.solvers.solution import Solution
from fb_gym.suite import SUITE
from fb_gym.terminal import option
from fb_gym.training import loading
from fb_gym.training.recipes import RECIPES, PPORecipe, recipe_for
from fb_gym.training.runs import Run
from fb_gym.training.sb3_evidence import suite_name
from fb_gym.user_code.signatures import Parameters

_ZIP = (
    "a .zip does not show which actions or scenario it was trained on; assumed are the env's own "
    "observations and actions, and the scenario scored here: {}"
)
_GREEDY = "its likeliest action (greedy); the row marked sampled draws them, as training did"
_FORMS = (
    "a policy(g, delta), an Actor, an (agent, env), or a function that makes one and needs no more "
    "than scenario, seed, budget and steps. An agent that takes observations goes with its env, as "
    "(agent, env)"
)


def key_of(method: str, link: str | None) -> str:
    """The key of a solver's row, on the comparison's own link or on a variant's ``link``."""
    return f"{method}/{link}" if link else method


@dataclass(frozen=True)
class Variant:
    """A link with other ``settings``.

    A saving on it is over its own periodic feedback if it has ``own_baseline``, and otherwise over
    the comparison's.
    """

    key: str
    title: str
    settings: dict[str, Any]
    own_baseline: bool = False

    @property
    def against(self) -> str:
        """The name of the row that its savings are over."""
        return f"periodic, {self.title}" if self.own_baseline else "periodic"

    def record(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("title", "settings", "against", "key")}


@dataclass(frozen=True)
class Candidate:
    """A policy that is to get a row.

    Attributes:
        name: the row's.
        kind: optimum, baseline, pretrained, yours or variant.
        policy: a ``policy(g, delta)``, an ``Actor``, or an (agent, env).
        record: what was stored with it, if it came from a run or a solution.
        notes: what a reader should know. They go wherever its figure does.
        variant: the link that it plays on, if that is not the comparison's own.
        warnings: why its figure may mislead, each with its name in it.
        steps, seconds: how long it was trained, as far as that is known.
        source: the text that named it, if it was not passed as an object.
        method: the key of the solver or the pretrained agent, if it is one of ours.
    """

    name: str
    kind: str
    policy: Any
    record: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    variant: Variant | None = None
    warnings: tuple[Doubt, ...] = ()
    steps: int | None = None
    seconds: float | None = None
    source: str = ""
    method: str | None = None

    @property
    def key(self) -> str:
        """What a program finds its row by."""
        if self.method is None:
            return f"yours:{self.name}"
        return key_of(self.method, self.variant.key if self.variant else None)

    def entered(self) -> AbstractContextManager[None]:
        """A block in which to call ``policy``, so that it imports from its own file's folder."""
        return user_code.entered(self.source)


@dataclass(frozen=True)
class TrainingArguments:
    """What a user's function is told, as far as it has parameters of these names.

    Attributes:
        scenario: to train on. Under a budget, its bit price is the one that meets the budget.
        seed: for the training.
        budget, steps: ``None`` where the user set none. A function then keeps its own default.
    """

    scenario: Scenario
    seed: int = 0
    budget: float | None = None
    steps: int | None = None

    def taken_by(self, takes: Parameters) -> dict[str, Any]:
        """The keywords for a function with these parameters."""
        told = {
            name: value
            for name, value in vars(self).items()
            if takes.needs(name) or (name in takes.names and value is not None)
        }
        if told.get("steps", 0) is None:
            told["steps"] = PPORecipe.steps
        return told


def is_stored(source: str) -> bool:
    """Whether ``source`` is a run, a solution or a pretrained agent, which knows its scenario."""
    return not user_code.is_function(source) and not loading.is_sb3_model(source)


def sizing_for(policies: Collection[Any]) -> Sizing:
    """How far the sizes on offer may change under these policies, as users give them."""

    def is_trained(given: Any) -> bool:
        if isinstance(given, str):
            return not user_code.is_function(given)
        return isinstance(given, Run | Actor) or as_pair(with_own_env(given)) is not None

    return "kept" if any(map(is_trained, policies)) else "extended" if policies else "replaced"


def suite_name_among(policies: Iterable[Any]) -> str | None:
    """The suite's scenario that the first of these SB3 model files says it was trained on."""
    files = (each for each in policies if isinstance(each, str) and loading.is_sb3_model(each))
    return next(filter(None, (suite_name(Path(file).expanduser()) for file in files)), None)


def user_candidate(
    source: str,
    scenario: Scenario,
    arguments: TrainingArguments | None = None,
    name: str | None = None,
) -> Candidate:
    """The policy that the text ``source`` names, to be scored on ``scenario``."""
    name = name or source
    if user_code.is_function(source):
        with user_code.entered(source):
            made = object_candidate(name, user_code.import_function(source), scenario, arguments)
        return replace(made, source=source)
    if not is_stored(source):
        policy = loading.load_policy(source, scenario)
        return Candidate(name, "yours", policy, notes=(_ZIP.format(_in_words(scenario)),))
    ours = source.startswith(loading.PREFIX)
    kind = "pretrained" if ours else "yours"
    stored = _stored_candidate(name, kind, *loading.load_named(source), scenario)
    return replace(stored, method=source) if ours and name == source else stored


def object_candidate(
    name: str, given: Any, scenario: Scenario, arguments: TrainingArguments | None = None
) -> Candidate:
    """A user's policy, (agent, env), run or solution, or what their function or class makes."""
    arguments = arguments or TrainingArguments(scenario)
    steps, seconds, doubts = None, None, []
    if (told := _arguments_to_make(given, arguments)) is not None:
        started, function = time.monotonic(), given
        given, seconds = function(**told), time.monotonic() - started
        takes = Parameters(function)
        steps = told.get("steps", takes.defaults.get("steps"))
        if arguments.steps and "steps" not in takes.names and not isinstance(function, type):
            doubts.append(
                Doubt(
                    "ignored",
                    f"{name} has no parameter steps, so {option('steps')} did not reach it",
                )
            )
    if isinstance(given, Run):
        return _stored_candidate(name, "yours", given.policy, vars(given.record), scenario)
    policy = given.policy if isinstance(given, Solution) else given
    if pair := as_pair(with_own_env(policy)):
        any_price = arguments.budget is not None
        check_fit(pair._replace(any_price=any_price), WrapperStack(pair.env).scenario, scenario)
        policy = pair._replace(any_price=True)
    elif not (callable(policy) or isinstance(policy, Actor)):
        checks.refuse(name, policy, _FORMS)
    # An agent's own count is what happened, and what it was told only what should have.
    if (counted := _steps_of(pair.agent if pair else policy)) is not None:
        steps = counted
    steps = int(steps) if isinstance(steps, int | float) and steps >= 0 else None
    return Candidate(name, "yours", policy, warnings=tuple(doubts), steps=steps, seconds=seconds)


def with_own_env(given: Any) -> Any:
    """A Stable-Baselines3 model with the env that it was trained in. Anything else as it is."""
    env = given.get_env() if hasattr(given, "get_env") and hasattr(given, "predict") else None
    return given if env is None else (given, env)


def pretrained_candidates(scenario: Scenario) -> Iterator[Candidate]:
    """The packaged agents that were trained on this very scenario."""
    if scenario in SUITE.values():
        for name in loading.pretrained_names():
            ours = user_candidate(loading.PREFIX + name, scenario)
            if not differences(describe(scenario), ours.record["scenario"]):
                yield ours


def with_pretrained(yours: Sequence[Candidate], scenario: Scenario, seed: int) -> list[Candidate]:
    """``yours`` and the pretrained agents that none of them repeats, with their notes.

    A stochastic policy gets a second row, with its actions drawn.
    """
    trainings = [_training(candidate) for candidate in yours]
    pretrained = [
        each for each in pretrained_candidates(scenario) if _training(each) not in trainings
    ]
    rows: dict[str, Candidate] = {}
    for candidate in [*yours, *pretrained]:
        recipe = RECIPES.get(candidate.record.get("algorithm", ""))
        sampled = sampled_policy(candidate.policy, seed)
        remarks = [recipe.note] if recipe else [_GREEDY] if sampled else []
        rows.setdefault(candidate.name, replace(candidate, notes=(*candidate.notes, *remarks)))
        if sampled:
            name = f"{candidate.name} (sampled)"
            blank: dict[str, Any] = {"record": {}, "notes": (), "warnings": (), "method": None}
            rows[name] = replace(candidate, name=name, policy=sampled, **blank)
    return list(rows.values())


def _stored_candidate(
    name: str, kind: str, policy: Any, record: dict[str, Any], scenario: Scenario
) -> Candidate:
    """With a warning if it was made for another scenario, or on the slots that are scored."""
    made_for, here, doubts = record["scenario"], describe(scenario), []
    if details := contrast(made_for, here):
        doubts.append(Doubt("other-scenario", f"{name} was trained on another scenario: {details}"))
    elif overlaps(made_for, here):
        doubts.append(Doubt("seen-slots", f"{name} was trained on slots that it is now scored on"))
    steps, seconds = record.get("steps_done"), record.get("seconds")
    return Candidate(
        name, kind, policy, record, warnings=tuple(doubts), steps=steps, seconds=seconds
    )


def _training(candidate: Candidate) -> object:
    """What settles a finished run's agent. Anything else is like nothing but itself."""
    record = candidate.record
    if not record.get("finished"):
        return candidate.name
    recipe = recipe_for(record["algorithm"], **record["recipe"])
    return recipe, record["scenario"], record["budget"], record["seed"]


def sampled_policy(policy: Any, seed: int) -> Any:
    """A policy or an (agent, env) with its actions drawn, or ``None`` if it has no odds."""
    if pair := as_pair(policy):
        return pair._replace(deterministic=False) if forms.is_stochastic(pair.agent) else None
    return policy.sampling(seed) if forms.can_sample(policy) else None


def _steps_of(agent: Any) -> int | None:
    """The steps that Stable-Baselines3, and the libraries that follow it, have counted."""
    steps = getattr(agent, "num_timesteps", None)
    return steps if isinstance(steps, int) else None


def _arguments_to_make(
    given: Callable[..., Any], arguments: TrainingArguments
) -> dict[str, Any] | None:
    """What to call ``given`` with if it makes a policy, and ``None`` if it is no such maker."""
    takes = Parameters(given)
    told = arguments.taken_by(takes)
    if isinstance(given, type):  # a class keeps its own defaults
        return {name: value for name, value in told.items() if takes.needs(name)}
    if next(iter(takes.names), None) not in vars(arguments) and forms.may_be_policy(given):
        return None
    if not takes.accepts(**told):
        checks.refuse("the function", getattr(given, "__name__", given), _FORMS)
    return told


def _in_words(scenario: Scenario) -> str:
    """The fading's speed, the sizes, the price, and whatever else is not the default."""
    settings = describe(scenario)
    shown = {"doppler", "bits", "bit_price", *differences(settings, describe(Scenario()))}
    return ", ".join(f"{k}={v}" for k, v in for_reading(settings).items() if k in shown)
