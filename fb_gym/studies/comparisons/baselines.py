"""The solvers and simple rules that a comparison sets beside its policies."""

from collections.abc import Callable, Iterator

from fb_gym import solvers
from fb_gym.scenario import Scenario, cap_binds, usable_bits
from fb_gym.solvers.capped import knapsack_policy
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.rules.thresholds import tuned_threshold
from fb_gym.studies.comparisons.candidates import Candidate


def baseline_candidates(scenario: Scenario, budget: float | None, seed: int) -> Iterator[Candidate]:
    """The solvers and simple rules that apply, fitted to ``scenario``. The optimum comes first."""

    def fitted(name: str, solver: Callable[..., solvers.Solution]) -> Candidate:
        return Candidate(name, "baseline", solver(scenario, budget, seed=seed).policy)

    if not why_no_link_optimum(scenario):
        if not cap_binds(scenario):
            yield Candidate("optimum", "optimum", solvers.optimum(scenario, budget).policy)
        elif budget is None:
            yield Candidate("knapsack", "baseline", knapsack_policy(scenario))
        else:
            yield fitted("knapsack", solvers.knapsack)
    sizes = usable_bits(scenario)[1:]
    if len(sizes):
        yield fitted("policy iteration", solvers.policy_iteration)
        if budget is None:
            yield Candidate("threshold", "baseline", tuned_threshold(scenario, seed))
        else:
            yield fitted("threshold", solvers.threshold)
        yield fitted("periodic", solvers.periodic)
        if budget is None or budget >= scenario.links * sizes[0]:
            yield fitted("every slot", solvers.every_slot)
    yield Candidate("never", "baseline", solvers.never(scenario).policy)
