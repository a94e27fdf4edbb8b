"""What a policy is measured against: the optimum, a lower bound, or the best policy known."""

from dataclasses import dataclass

from fb_gym import solvers
from fb_gym.scenario import Scenario
from fb_gym.simulation.timescales import memory_slots
from fb_gym.solvers.reference import reference
from fb_gym.solvers.rules.schedules import periodic_is_exact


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
    best = reference(scenario)
    if best.standing == "best known":
        return None
    source = "cap kept on average" if best.standing == "bound" else best.name
    return Yardstick(best.standing, best.solve(scenario, None).cost, source)


def blind_yardstick(scenario: Scenario) -> Yardstick | None:
    """The optimum of an agent that sees nothing of the channel, or ``None`` if it is not known.

    Where periodic feedback has its closed form, each report makes the past irrelevant. So a blind
    agent can do no better than to repeat the best cycle, unless the channel never moves at all.
    """
    if not periodic_is_exact(scenario) or not memory_slots(scenario):
        return None
    return Yardstick("optimum", solvers.periodic(scenario).cost, "periodic")


def best_known(costs: dict[str, float]) -> Yardstick:
    name = min(costs, key=costs.__getitem__)
    return Yardstick("best known", costs[name], name)


def budget_price(scenario: Scenario, budget: float | None, seed: int) -> float:
    """The price at which policies under ``budget`` are scored: the best solver's λ for it."""
    if budget is None:
        return scenario.bit_price
    return reference(scenario, seed).solve(scenario, budget).bit_price
