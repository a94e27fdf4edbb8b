"""The solvers and simple rules that a comparison sets beside its policies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from fb_gym import solvers
from fb_gym.comparisons.candidates import Candidate, Variant
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.codewords import why_no_codewords
from fb_gym.simulation.policies import Policy
from fb_gym.solvers.best import contenders, title_of
from fb_gym.solvers.fitting import fitted_table
from fb_gym.solvers.rules.schedules import least_constant_rate, tuned_schedule
from fb_gym.solvers.rules.thresholds import tuned_threshold
from fb_gym.solvers.rules.when_better import tuned_when_better
from fb_gym.solvers.yardsticks import yardstick

SCHEDULES = ("periodic", "every-slot", "never")
"""The keys of the rules that do not look at the channel."""

Fit = Callable[[], list[Candidate]]
"""Makes some rows of a comparison. It has no other effect, so any process may call it."""


@dataclass(frozen=True)
class Fitter:
    """Fits solvers and rules to one link.

    Attributes:
        scenario: the link. Of a trace, it has the part to fit on.
        budget: the most bits a slot, or ``None`` to pay the scenario's price.
        seed: picks the channels of a search.
        periods: the only ones that periodic feedback may have, or ``None`` for any.
    """

    scenario: Scenario
    budget: float | None
    seed: int
    periods: Sequence[int] | None = None

    def candidate(self, method: str, kind: str, variant: Variant | None = None) -> Candidate:
        """The row of the solver whose key is ``method``. ``variant`` is the link that this fits."""
        name = f"{title_of(method)}, {variant.title}" if variant else title_of(method)
        return Candidate(name, kind, self._policy(method), variant=variant, method=method)

    def _policy(self, method: str) -> Policy:
        scenario, budget, seed = self.scenario, self.budget, self.seed
        if method == "optimum":
            return yardstick(scenario, budget).best.solution.policy
        if method == "never":
            return solvers.never(scenario).policy
        # A row is scored anyway, so these spare a solver the simulation of its own figures.
        at_the_price: dict[str, Callable[[Scenario, int], Policy]] = {
            "fitted": fitted_table,
            "threshold": tuned_threshold,
            "when-better": tuned_when_better,
            "periodic": partial(tuned_schedule, periods=self.periods),
            "every-slot": partial(tuned_schedule, periods=[1]),
        }
        if budget is None and method in at_the_price:
            return at_the_price[method](scenario, seed)
        rules: dict[str, Any] = {
            "fitted": solvers.fitted,
            "policy-iteration": solvers.policy_iteration,
            "when-better": solvers.when_better,
            "periodic": partial(solvers.periodic, periods=self.periods),
            "every-slot": solvers.every_slot,
        }
        if method in rules:
            return rules[method](scenario, budget, seed=seed).policy
        return contenders(scenario, seed)[method](scenario, budget).policy


def codeword_rules(link: Scenario) -> list[str]:
    """The keys of the rules that apply to ``link`` and see more than (g, δ)."""
    return ["when-better"] if len(coding_of(link).sizes) and not why_no_codewords(link) else []


def baseline_fits(fitter: Fitter, codewords: bool = True) -> list[Fit]:
    """One for each solver and rule that applies, but for the optimum.

    Without ``codewords``, they are only those that see no more than an agent does.
    """
    scenario, budget, coding = fitter.scenario, fitter.budget, coding_of(fitter.scenario)
    methods = codeword_rules(scenario) if codewords else []
    if len(coding.sizes):
        methods += yardstick(scenario).contenders
        methods += ["policy-iteration"] * coding.starts_afresh + ["threshold", "periodic"]
        if budget is None or budget >= least_constant_rate(scenario):
            methods.append("every-slot")

    def fit(method: str) -> list[Candidate]:
        return [fitter.candidate(method, "baseline")]

    return [partial(fit, method) for method in dict.fromkeys([*methods, "never"])]


def optimal_candidates(fitter: Fitter) -> list[Candidate]:
    """The optimum, if it is known."""
    known = yardstick(fitter.scenario, fitter.budget).optimum
    return [fitter.candidate("optimum", "optimum")] if known else []


def baseline_candidates(scenario: Scenario, budget: float | None, seed: int) -> list[Candidate]:
    """The solvers and rules on (g, δ), fitted to ``scenario``. The optimum comes first."""
    fitter = Fitter(scenario, budget, seed)
    fits = baseline_fits(fitter, codewords=False)
    return optimal_candidates(fitter) + [row for fit in fits for row in fit()]
