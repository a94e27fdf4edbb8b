"""What an env asks of its agent, and how each id's keywords describe that."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from fb_gym import checks, combinations
from fb_gym.doubts import Doubt, warn_of
from fb_gym.scenario import Scenario, changed, check_scenario
from fb_gym.traffic import Traffic, check_traffic

if TYPE_CHECKING:
    from fb_gym.simulation.links import Links
    from fb_gym.solvers.yardsticks import Yardstick

Context = Mapping[str, Any]
"""A ``doppler``, a ``bit_price`` or both. What it leaves out is the scenario's."""

CONTEXT_FIELDS = ("doppler", "bit_price")
MAX_CONTEXTS = 1000
DEFAULT_BUDGET = 2.0

SHOWN_DECADES = 12
"""A context that is shown lies within this many powers of ten of 1, which bounds its space."""


def every_pair(**values: Iterable[float]) -> tuple[Context, ...]:
    """A context for each combination of the fields' ``values``."""
    combinations = itertools.product(*values.values())
    return tuple(dict(zip(values, each, strict=True)) for each in combinations)


_DOPPLERS, _PRICES = (0.002, 0.005, 0.01, 0.02, 0.05), (0.0025, 0.01, 0.04)

DEFAULT_CONTEXTS = every_pair(doppler=_DOPPLERS, bit_price=_PRICES)
HIDDEN_CONTEXTS = every_pair(doppler=_DOPPLERS)
HELD_OUT_BETWEEN = every_pair(doppler=(0.003, 0.014, 0.03), bit_price=(0.005, 0.02))
HELD_OUT_BEYOND = every_pair(doppler=(0.001, 0.08), bit_price=(0.01,))


@dataclass(frozen=True)
class TaskSpec:
    """A scenario, and what makes it harder. Frozen and hashable.

    Attributes:
        scenario: the links.
        contexts: the forms of ``scenario`` of which each episode draws one, if there are any.
        budget: a limit on the mean bits per slot, which takes the place of the bit price.
        traffic: a queue, whose packets are charged in place of the leakage.
        blind: whether the agent sees nothing of the channel.
        hidden: whether it is not shown its context.
    """

    scenario: Scenario
    contexts: tuple[Scenario, ...] = ()
    budget: float | None = None
    traffic: Traffic | None = None
    blind: bool = False
    hidden: bool = False

    def yardstick(self) -> "Yardstick":
        """What an agent on this task is measured against. Nothing is solved until it is asked."""
        from fb_gym.solvers.yardsticks import yardstick  # only now, so that an env loads no solver

        return yardstick(**vars(self))

    def links(self, batch: int) -> "Links":
        """``batch`` receivers that simulate this task. It warns of doubts about their reports."""
        # Only now, so that the JAX envs read their tasks without loading numba.
        from fb_gym.feedback.quantizers.quantizer import quantizer_of
        from fb_gym.simulation.contexts import ContextLinks
        from fb_gym.simulation.links import Links
        from fb_gym.simulation.queue import QueueLinks

        warn_of(quantizer_of(self.scenario).doubts, stacklevel=1)
        if self.contexts:
            return ContextLinks(self.contexts, batch)
        if self.traffic is not None:
            return QueueLinks(self.scenario, batch, self.traffic)
        return Links(self.scenario, batch)


class UnknownKeyword(TypeError, ValueError):
    """Bad input that reads as Python's own error too, which libraries probe an env for."""


def scenario_from(
    scenario: Scenario | Mapping[str, Any] | None,
    settings: dict[str, Any],
    multi: bool = False,
    own: str | None = None,
) -> Scenario:
    """An env's scenario: ``scenario`` if one was given, changed by the keyword ``settings``.

    Args:
        scenario: a mapping of its fields will do, which is what an ``EnvSpec``'s JSON makes of it.
        settings: fields of ``Scenario``.
        multi: whether the env takes several links. It then has two by default.
        own: the env's own keyword, which is named if one of ``settings`` is unknown.
    """
    allowed = [field.name for field in fields(Scenario)] + ([own] if own else [])
    for name in settings:
        try:
            checks.known("setting", [name], allowed)
        except ValueError as error:
            raise UnknownKeyword(f"got an unexpected keyword argument {name!r}: {error}") from None
    if isinstance(scenario, Mapping):
        scenario = Scenario(**scenario)
    if scenario is not None:
        scenario = changed(check_scenario(scenario), **settings)
    else:
        scenario = Scenario(**({"distances": (1.0, 1.0)} | settings if multi else settings))
    if not multi and scenario.links > 1:
        single = "a single distance here; FeedbackControlMultiLink-v0 takes several"
        checks.refuse("distances", scenario.distances, single)
    return scenario


def contexts_of(scenario: Scenario, contexts: Iterable[Context]) -> tuple[Scenario, ...]:
    """``scenario`` as each of ``contexts`` changes it."""
    allowed = f"a list of 1 to {MAX_CONTEXTS} dicts such as {{'doppler': 0.02, 'bit_price': 0.01}}"
    if isinstance(contexts, str | Mapping) or not isinstance(contexts, Iterable):
        checks.refuse("contexts", contexts, allowed)
    listed = list(itertools.islice(contexts, MAX_CONTEXTS + 1))
    if not 1 <= len(listed) <= MAX_CONTEXTS or not all(isinstance(c, Mapping) for c in listed):
        checks.refuse("contexts", listed, allowed)
    for context in listed:
        checks.known("field of a context", context, CONTEXT_FIELDS)
    return tuple(replace(scenario, **context) for context in listed)


def _one_link_task(scenario: Any, **settings: Any) -> TaskSpec:
    return TaskSpec(scenario_from(scenario, settings))


def _blind_task(scenario: Any, **settings: Any) -> TaskSpec:
    return TaskSpec(scenario_from(scenario, settings), blind=True)


def _several_links_task(scenario: Any, **settings: Any) -> TaskSpec:
    return TaskSpec(scenario_from(scenario, settings, multi=True))


def _shown_contexts_task(scenario: Any, contexts: Any = None, **settings: Any) -> TaskSpec:
    task = _contexts_task(scenario, contexts, DEFAULT_CONTEXTS, settings)
    for context, name in itertools.product(task.contexts, CONTEXT_FIELDS):
        what = f"a {name} whose logarithm is shown"
        checks.real(what, getattr(context, name), 10.0**-SHOWN_DECADES, 10.0**SHOWN_DECADES)
    return task


def _hidden_contexts_task(scenario: Any, contexts: Any = None, **settings: Any) -> TaskSpec:
    return replace(_contexts_task(scenario, contexts, HIDDEN_CONTEXTS, settings), hidden=True)


def _budget_task(scenario: Any, budget: Any = DEFAULT_BUDGET, **settings: Any) -> TaskSpec:
    links = scenario_from(scenario, settings, own="budget")
    return TaskSpec(links, budget=checks.real("budget", budget, 0))


def _queue_task(scenario: Any, traffic: Any = None, **settings: Any) -> TaskSpec:
    link = scenario_from(scenario, settings, own="traffic")
    combinations.check(combinations.Feature.QUEUE, link)
    return TaskSpec(link, traffic=check_traffic(traffic))


def _contexts_task(
    scenario: Any, contexts: Any, defaults: tuple[Context, ...], settings: dict[str, Any]
) -> TaskSpec:
    """The default contexts vary only the fields that the user has not set."""
    base = scenario_from(scenario, settings, own="contexts")
    given = [
        name
        for name in CONTEXT_FIELDS
        if name in settings or getattr(base, name) != getattr(Scenario, name)
    ]
    if contexts is None:
        varied = [{name: each[name] for name in each if name not in given} for each in defaults]
        return TaskSpec(base, tuple(dict.fromkeys(contexts_of(base, varied))))
    task = TaskSpec(base, contexts_of(base, contexts))
    for name in settings.keys() & given:
        if all(getattr(each, name) != getattr(base, name) for each in task.contexts):
            message = Doubt(
                "ignored",
                f"{name}={settings[name]!r} has no effect, because every context has its own",
            )
            warnings.warn(message, stacklevel=2)
    return task


TASK_BY_KIND: dict[str, Callable[..., TaskSpec]] = {
    "": _one_link_task,
    "MultiLink": _several_links_task,
    "Vectors": _one_link_task,
    "Blind": _blind_task,
    "Contexts": _shown_contexts_task,
    "Hidden": _hidden_contexts_task,
    "Budget": _budget_task,
    "Queue": _queue_task,
}
"""By the word that follows FeedbackControl in an id: from the env's keywords to its task."""
