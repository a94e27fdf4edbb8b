"""What a policy is measured against: the optimum, a lower bound, or the best policy known."""

from dataclasses import dataclass

from fb_gym import solvers
from fb_gym.scenario import Scenario, cap_binds
from fb_gym.simulation.timescales import memory_slots
from fb_gym.solvers.continuous.optimum import why_no_link_optimum
from fb_gym.solvers.rules.schedules import _exact


@dataclass(frozen=True)
class Yardstick:
    """``label`` is optimum, bound or best known. ``source`` says what gave the ``cost``."""

    label: str
    cost: float
    source: str

    def __str__(self) -> str:
        return self.label if self.label == self.source else f"{self.label} ({self.source})"


def computed_yardstick(scenario: Scenario) -> Yardstick | None:
    """The optimum or the bound. ``None`` means that only the best known policy can serve."""
    if why_no_link_optimum(scenario):
        return None
    if cap_binds(scenario):
        return Yardstick("bound", solvers.lower_bound(scenario).cost, "cap kept on average")
    return Yardstick("optimum", solvers.optimum(scenario).cost, "optimum")


def blind_yardstick(scenario: Scenario) -> Yardstick | None:
    """The optimum of an agent that sees nothing of the channel, or ``None`` if it is not known.

    Where periodic feedback has its closed form, each report makes the past irrelevant. So a blind
    agent can do no better than to repeat the best cycle, unless the channel never moves at all.
    """
    if not _exact(scenario) or not memory_slots(scenario):
        return None
    return Yardstick("optimum", solvers.periodic(scenario).cost, "periodic")


def best_known(costs: dict[str, float]) -> Yardstick:
    name = min(costs, key=costs.__getitem__)
    return Yardstick("best known", costs[name], name)


def budget_price(scenario: Scenario, budget: float | None, seed: int) -> float:
    """The price at which policies under ``budget`` are scored: the best solver's λ for it."""
    if budget is None:
        return scenario.bit_price
    if why_no_link_optimum(scenario):
        return solvers.policy_iteration(scenario, budget, seed=seed).bit_price
    return (solvers.lower_bound if cap_binds(scenario) else solvers.optimum)(
        scenario, budget
    ).bit_price
