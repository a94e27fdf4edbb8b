"""Probing: a short try of simple policies, from which training takes its scales.

Each *probe* is one such policy, and all of them play the same channels. The cheapest tells how long
a feedback cycle is, what it costs, and what the observations look like on the way. Only
observations and rewards are used. ``reports`` and ``rules`` hold the two kinds of probe.
"""

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured.probing import reports, rules
from fb_gym.training.structured.scales import Scales


def measure(
    scenario: Scenario, recipe: Recipe, budget: float | None, seed: int, *, by_rules: bool = False
) -> Scales:
    """The scales of ``scenario``, from single reports where those suffice, unless ``by_rules``."""
    kind = reports if reports.suffice(scenario) and not by_rules else rules
    return kind.measure(scenario, recipe, budget, draws.generator(seed, draws.Purpose.PROBING))
