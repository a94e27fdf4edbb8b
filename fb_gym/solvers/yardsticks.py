"""What a policy is measured against: a task's optimum, a lower bound, or the best policy known.

``yardstick`` is the way in. Its answer solves nothing until a figure is asked for, and then keeps
it, so ``label`` is free and a task is solved once however many policies are scored on it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from fb_gym import checks
from fb_gym.channel.fading import fading_of
from fb_gym.doubts import Doubt
from fb_gym.scenario import Scenario, check_scenario
from fb_gym.simulation.caching import cached
from fb_gym.solvers.best import Named, Solver, best_known, contenders
from fb_gym.solvers.budgets import check_budget
from fb_gym.solvers.capped import lower_bound
from fb_gym.solvers.continuous.optimum import (
    Optimum,
    doubt_of,
    optimum,
    why_no_link_optimum,
    why_no_optimum,
)
from fb_gym.solvers.fitting import rough_price
from fb_gym.solvers.hindsight_bound.bound import Hindsight, hindsight, why_no_hindsight
from fb_gym.solvers.queue.optimum import queue_optimum, why_no_queue_optimum
from fb_gym.solvers.rules.schedules import periodic, periodic_is_exact
from fb_gym.solvers.solution import Solution
from fb_gym.traffic import Traffic

Label = Literal["optimum", "bound", "best known"]

_NOTHING = 1e-12  # a cost that is only rounding


@dataclass(frozen=True)
class Reference:
    """What a gap is taken to, as results store it: a ``cost``, its ``label`` and its ``source``."""

    label: str
    cost: float
    source: str

    @classmethod
    def best_known(cls, name: str, cost: float) -> Self:
        """The ``cost`` of the policy ``name``, which did best among those that were scored."""
        return cls("best known", cost, name)

    def __str__(self) -> str:
        return self.label if self.label == self.source else f"{self.label} ({self.source})"


@dataclass(frozen=True, eq=False)
class Yardstick:
    """The yardstick of a scenario, at its own bit price or under a budget.

    Other tasks subclass it. They override ``label`` and ``best``, and ``why_no_regret`` and
    ``regrets``. The figures follow from those.
    """

    scenario: Scenario
    budget: float | None = None
    seed: int = 0

    @cached_property
    def label(self) -> Label:
        """What gaps are taken to. Asking solves nothing."""
        if not why_no_optimum(self.scenario):
            return "optimum"
        return "best known" if why_no_link_optimum(self.scenario) else "bound"

    @property
    def optimum(self) -> Any:
        """The solution of ``best`` where that is known to be optimal; else ``None``."""
        return self.best.solution if self.label == "optimum" else None

    @property
    def computed(self) -> Reference | None:
        """The optimum, or else a bound from an easier task. ``None`` where a search must serve."""
        return None if self.label == "best known" else self.reference

    @property
    def relaxed(self) -> Reference | None:
        """The bound from an easier task, where that stands in for the optimum."""
        return self.reference if self.label == "bound" else None

    @cached_property
    def hindsight(self) -> Hindsight | None:
        """The bound from hindsight, where it holds and nothing is ``computed``. It is slow."""
        if self.label != "best known" or why_no_hindsight(self.scenario):
            return None
        return hindsight(self.priced, seed=self.seed)

    def references(self, best_known: Callable[[], Reference]) -> dict[str, Reference]:
        """What a table takes its gaps to, by the name of each gap.

        A bound may be loose, so the best known stands beside it. ``best_known`` finds that among
        the table's own policies, and is called only if it is needed.
        """
        gap = {"gap": self.computed or best_known()}
        return gap | ({"best_known_gap": best_known()} if self.relaxed else {})

    @property
    def contenders(self) -> dict[str, Solver]:
        """The solvers that may be the best, by key. There are none beside an optimum."""
        return {} if self.label == "optimum" else contenders(self.scenario, self.seed)

    @cached_property
    def best(self) -> Named:
        """The best policy that can be played. Unless it is the optimum, this takes a search."""
        if self.label == "optimum":
            return Named("optimum", optimum(self.scenario, self.budget))
        return best_known(self.scenario, self.budget, self.seed)

    @property
    def has_regret(self) -> bool:
        """Whether ``regret`` applies. Asking solves nothing."""
        return self.why_no_regret is None

    @cached_property
    def why_no_regret(self) -> str | None:
        """The reason that ``regret`` does not apply, with what to use; else ``None``."""
        return why_no_optimum(self.scenario)

    @property
    def has_gap(self) -> bool:
        """Whether there is an exact cost to take a gap to: an optimum, or one for each context.

        There is none to a cost of nothing, which a queue without arrivals has.
        """
        exact = self.has_regret or self.label == "optimum"
        return exact and all(part.cost > _NOTHING for part in self.parts or [self])

    def regret(self, record: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each decision's regret, whose long-run mean is the cost at ``price`` minus ``cost``.

        Args:
            record: ``gain``, ``error`` and ``bits`` as arrays (..., links), and whatever else the
                task's state has.

        Returns:
            An array (..., links).
        """
        return np.asarray(self.regrets(record)[0])

    def regrets(self, record: Mapping[str, np.ndarray]) -> np.ndarray:
        """``regret``, and the part of it that the best size would not mend, (2, ..., links)."""
        if not isinstance(self.optimum, Optimum):
            raise ValueError(f"regret needs the optimum, but {self.why_no_regret}")
        return self.optimum.policy.regrets(record["gain"], record["error"], record["bits"])

    @property
    def parts(self) -> Sequence["Yardstick"]:
        """The yardstick of each context, for a task that has several."""
        return ()

    @property
    def source(self) -> str:
        """The name of what gave ``cost``."""
        return self._labelled.name

    @property
    def cost(self) -> float:
        """The mean cost per slot, at ``price``, of whatever ``label`` names."""
        return self._labelled.solution.cost

    @property
    def leakage(self) -> float:
        """Its mean leakage. Under a budget, this is what a gap is a share of."""
        return self._labelled.solution.leakage

    @property
    def rate(self) -> float:
        """Its bits per slot, over all links."""
        return self._labelled.solution.rate

    @property
    def price(self) -> float:
        """The bit price at which policies are scored: the scenario's, or the budget's λ."""
        if self.budget is None:
            return self.scenario.bit_price
        return self._labelled.solution.bit_price

    @cached_property
    def rough_price(self) -> float:
        """An estimate of ``price`` that simulates no policy, for sizing and starting a search."""
        if self.budget is None:
            return self.scenario.bit_price
        return rough_price(self.scenario, self.budget)

    @property
    def priced(self) -> Scenario:
        """The scenario at ``price``."""
        return replace(self.scenario, bit_price=self.price)

    @property
    def policy(self) -> Any:
        """The policy of ``best``."""
        return self.best.solution.policy

    @property
    def reference(self) -> Reference:
        return Reference(self.label, self.cost, self.source)

    @property
    def doubts(self) -> list[Doubt]:
        """Why ``cost`` may be off, as warnings for a result to carry."""
        solutions = [part.optimum for part in self.parts or [self]]
        reasons = [doubt_of(each) for each in solutions if isinstance(each, Optimum)]
        return [reason for reason in reasons if reason]

    @cached_property
    def _labelled(self) -> Named:
        """What ``label`` names. A bound is the optimum of an easier task."""
        if self.label == "bound":
            return Named("cap kept on average", lower_bound(self.scenario, self.budget))
        return self.best


class BlindYardstick(Yardstick):
    """For an agent that sees nothing of the channel, and so can only follow a schedule.

    Where periodic feedback has its closed form, each report makes the past irrelevant. No schedule
    then beats repeating the best cycle, unless the channel never moves at all. Under a budget, a
    mix of two sizes might, by a little.
    """

    @cached_property
    def label(self) -> Label:
        exact = periodic_is_exact(self.scenario) and not fading_of(self.scenario).still
        return "optimum" if exact and self.budget is None else "best known"

    @cached_property
    def best(self) -> Named:
        return Named("periodic", periodic(self.scenario, self.budget, seed=self.seed))

    @cached_property
    def why_no_regret(self) -> str | None:
        unknown = (
            "no optimum is known for a blind agent on this link, since periodic feedback is not "
            "known to be the best schedule; judge it by its rewards"
        )
        return self._sighted.why_no_regret or (None if self.label == "optimum" else unknown)

    def regrets(self, record: Mapping[str, np.ndarray]) -> np.ndarray:
        """Those of an agent that sees. The first is less what even the best schedule loses."""
        regrets = self._sighted.regrets(record)
        regrets[0] -= (self.cost - self._sighted.cost) / self.scenario.links
        return regrets

    @cached_property
    def _sighted(self) -> Yardstick:
        return yardstick(self.scenario, self.budget, seed=self.seed)


@dataclass(frozen=True, eq=False)
class ContextsYardstick(Yardstick):
    """For episodes that each draw one of ``contexts``, which the agent sees unless ``hidden``.

    Its figures are means over the contexts. Their costs differ tenfold, so a gap should be the mean
    of the gaps to each of ``parts``. An agent that has to infer its context cannot beat one that is
    told it, so for hidden contexts the mean of the optima is a bound.
    """

    contexts: tuple[Scenario, ...] = ()
    hidden: bool = False

    @cached_property
    def parts(self) -> Sequence[Yardstick]:
        return [yardstick(context, self.budget, seed=self.seed) for context in self.contexts]

    @cached_property
    def label(self) -> Label:
        labels = {part.label for part in self.parts}
        if "best known" in labels:
            return "best known"
        inferred = self.hidden and len(set(self.contexts)) > 1
        return "bound" if inferred or "bound" in labels else "optimum"

    @cached_property
    def best(self) -> Named:
        """The contexts' mean figures, at the one price that makes its cost their mean cost.

        It has no policy, since each of ``parts`` has its own.
        """
        solutions = [part._labelled.solution for part in self.parts]
        rates = np.mean([each.rates for each in solutions], axis=0)
        fees = np.mean([each.bit_price * each.rate for each in solutions])
        mean = Solution(
            leakage=float(np.mean([each.leakage for each in solutions])),
            rates=rates,
            bit_price=fees / rates.sum() if rates.any() else solutions[0].bit_price,
            policy=None,  # type: ignore[arg-type]
        )
        inferred = self.label == "bound" and self.has_regret
        return Named("optimum with the context shown" if inferred else self.label, mean)

    @cached_property
    def _labelled(self) -> Named:
        return self.best

    @cached_property
    def why_no_regret(self) -> str | None:
        return next(filter(None, (part.why_no_regret for part in self.parts)), None)

    def regrets(self, record: Mapping[str, np.ndarray]) -> np.ndarray:
        """Those under each receiver's own context: ``record["context"]``, (...) or (..., 1)."""
        shape = record["gain"].shape
        context = np.reshape(record["context"], shape[:-1])
        regrets = np.empty((2, *shape))
        for index in np.unique(context):
            rows = context == index
            own = {name: record[name][rows] for name in ("gain", "error", "bits")}
            regrets[:, rows] = self.parts[int(index)].regrets(own)
        return regrets


@dataclass(frozen=True, eq=False)
class QueueYardstick(Yardstick):
    """For a receiver whose own ``traffic`` waits. A policy is ``policy(g, delta, queue)``."""

    traffic: Traffic = field(default_factory=Traffic)

    @cached_property
    def label(self) -> Label:
        return "best known" if self.why_no_regret else "optimum"

    @cached_property
    def why_no_regret(self) -> str | None:
        return why_no_queue_optimum(self.scenario, self.traffic)

    @cached_property
    def best(self) -> Named:
        """The optimum. Where none is known, no gap is taken, and this raises."""
        found: Any = queue_optimum(self.scenario, self.traffic)  # it has a solution's figures
        return Named("optimum", found)

    @property
    def doubts(self) -> list[Doubt]:
        return [self.optimum.doubt] if self.optimum and self.optimum.doubt else []

    def regrets(self, record: Mapping[str, np.ndarray]) -> np.ndarray:
        """Also reads ``record["queue"]``, the packets waiting when the decision was taken."""
        if self.optimum is None:
            raise ValueError("regret needs the optimum, and none is known for this queue")
        state = (record[name] for name in ("gain", "error", "queue", "bits"))
        return np.asarray(self.optimum._regrets(*state))


def yardstick(
    scenario: Scenario,
    budget: float | None = None,
    *,
    blind: bool = False,
    contexts: Sequence[Scenario] = (),
    hidden: bool = False,
    traffic: Traffic | None = None,
    seed: int = 0,
) -> Yardstick:
    """The optimum, bound and best known policy of a task.

    Args:
        scenario: the problem.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        blind: whether the agent sees nothing of the channel.
        contexts: the scenarios from which each episode draws one, in place of ``scenario``.
        hidden: whether the agent is not told which.
        traffic: the ``Traffic`` of a queue, whose waiting is charged in place of leakage.
        seed: picks the channels of any search.

    Examples:
        >>> yardstick(Scenario(fading="clarke")).label
        'best known'
        >>> under_budget = yardstick(Scenario(), budget=2)
        >>> under_budget.label, round(under_budget.leakage, 3), round(under_budget.price, 3)
        ('optimum', 0.031, 0.014)
    """
    if bool(blind) + bool(contexts) + (traffic is not None) > 1:
        raise ValueError("a yardstick takes at most one of blind, contexts and traffic")
    scenario, budget = check_scenario(scenario), check_budget(budget)
    seed = checks.integer("seed", seed, 0)
    if traffic is not None and budget is not None:
        checks.refuse("budget", budget, "left out for a queue, whose bits have their price")
    if contexts:
        return _cached_contexts(scenario, budget, seed, tuple(contexts), bool(hidden))
    return _cached_yardstick(scenario, budget, seed, bool(blind), traffic)


# Each holds its contexts' own yardsticks, which may be more than the other caches have room for.
_cached_contexts = cached(4)(ContextsYardstick)


# Enough for the score card's contexts, trained on and held out, and its other tasks.
@cached(48)
def _cached_yardstick(
    scenario: Scenario, budget: float | None, seed: int, blind: bool, traffic: Traffic | None
) -> Yardstick:
    if traffic is not None:
        return QueueYardstick(scenario, budget, seed, traffic)
    return (BlindYardstick if blind else Yardstick)(scenario, budget, seed)
