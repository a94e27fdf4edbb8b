"""The solvers and simple rules that a comparison sets beside its policies."""

from collections.abc import Callable, Iterator

from fb_gym import solvers
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.capped import knapsack_policy
from fb_gym.solvers.reference import reference
from fb_gym.solvers.rules.schedules import least_constant_rate
from fb_gym.solvers.rules.thresholds import tuned_threshold
from fb_gym.studies.comparisons.candidates import Candidate


def baseline_candidates(scenario: Scenario, budget: float | None, seed: int) -> Iterator[Candidate]:
    """The solvers and simple rules that apply, fitted to ``scenario``. The optimum comes first."""
    yield from optimal_candidates(scenario, budget, seed)
    yield from fitted_candidates(scenario, budget, seed)


def optimal_candidates(scenario: Scenario, budget: float | None, seed: int) -> Iterator[Candidate]:
    """The optimum, or the knapsack that builds on it, if either applies."""
    standing = reference(scenario).standing
    if standing == "optimum":
        yield Candidate("optimum", "optimum", solvers.optimum(scenario, budget).policy)
    elif standing == "bound" and budget is None:
        yield Candidate("knapsack", "baseline", knapsack_policy(scenario))
    elif standing == "bound":
        yield Candidate(
            "knapsack", "baseline", solvers.knapsack(scenario, budget, seed=seed).policy
        )


def fitted_candidates(scenario: Scenario, budget: float | None, seed: int) -> Iterator[Candidate]:
    def fitted(name: str, solver: Callable[..., solvers.Solution]) -> Candidate:
        return Candidate(name, "baseline", solver(scenario, budget, seed=seed).policy)

    standing, coding = reference(scenario).standing, coding_of(scenario)
    if len(coding.sizes):
        if standing == "best known":
            yield fitted("fitted controller", solvers.fitted)
        if not coding.refines:
            yield fitted("policy iteration", solvers.policy_iteration)
        if budget is None:
            yield Candidate("threshold", "baseline", tuned_threshold(scenario, seed))
        else:
            yield fitted("threshold", solvers.threshold)
        yield fitted("periodic", solvers.periodic)
        if budget is None or budget >= least_constant_rate(scenario):
            yield fitted("every slot", solvers.every_slot)
    yield Candidate("never", "baseline", solvers.never(scenario).policy)
