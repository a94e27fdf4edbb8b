"""Making a trained agent spend its budget, from the bits that it sends in simulation.

One number moves the agent: its *reluctance*, which acts much as a factor on the price would. A
rough search on a few channels finds it to some percent. One long run then measures the miss, and
the rough rates on either side tell how far to move for that.
"""

import functools
import math
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.scenario import Scenario
from fb_gym.simulation.layout import layout_of
from fb_gym.simulation.sampling import simulate
from fb_gym.simulation.timescales import settling_slots
from fb_gym.solvers.budgets import SIMULATED, meet_budget
from fb_gym.solvers.solution import Solution
from fb_gym.training.structured.agent import Agent

_SHIFT_PER_LOG = 1 / 4  # of the score for sending, for each factor e in reluctance
_SIZE_SHARE = 0.3  # sizes move too, or an agent that sends in every slot could not be steered
_LEAST_RELUCTANCE = math.exp(-30)  # by then every slot has a report of the largest size

_ROUGH_EFFORT, _ROUGH_SLOTS, _ROUGH_TOLERANCE = 1 / 16, 400, 0.03
# The slope is taken between this factor less and more reluctance. It is trusted for a miss up to
# this share of the budget, if its two halves agree within this factor.
_SPAN, _SMALL_MISS, _STRAIGHT = 2.0, 0.06, 2.5
# The long run's effort grows with the training, of whose time it then takes about half at most.
# The least measures a rate to about 0.5%, and the most to about 0.2%.
_STEPS_PER_EFFORT, _LEAST_EFFORT, _MOST_EFFORT = 100_000, 0.5, 2.0


def to_budget(agent: Agent, scenario: Scenario, budget: float, seed: int, steps: int) -> Agent:
    """The agent made just so much more or less eager that it spends ``budget``.

    Args:
        agent: as the training left it.
        scenario: with about the budget's price, which tells how long the links take to settle.
        budget: mean bits per slot over all links.
        seed: picks the channels.
        steps: the length of the training.
    """

    def spending(reluctance: float, **sizes: Any) -> Solution:
        policy, source = _moved(agent, reluctance), draws.generator(seed, draws.Purpose.TUNING)
        samples = simulate(policy, scenario, source, **sizes)
        leakage, rates = samples.total("leakage"), samples.per_link("rate")
        return Solution(leakage=leakage, rates=rates, bit_price=reluctance, policy=policy)

    burn_in = settling_slots(scenario) // 2
    brief = layout_of(scenario).sizes(
        burn_in=burn_in, slots=max(_ROUGH_SLOTS, burn_in), excerpt=True
    )
    effort = float(np.clip(steps / _STEPS_PER_EFFORT, _LEAST_EFFORT, _MOST_EFFORT))
    rough = functools.cache(functools.partial(spending, effort=_ROUGH_EFFORT, **brief))
    precise = functools.cache(functools.partial(spending, effort=effort))

    near: dict[str, Any] = {"tolerance": _ROUGH_TOLERANCE, "width": _ROUGH_TOLERANCE}
    reluctance = meet_budget(rough, budget, scenario, price=1.0, **near).bit_price
    more, middle, less = (rough(reluctance * factor).rate for factor in (1 / _SPAN, 1, _SPAN))
    excess = precise(reluctance).rate / budget
    if abs(excess - 1) <= _SMALL_MISS and _falls_evenly(more, middle, less):
        elasticity = math.log(more / less) / math.log(_SPAN**2)
        return _moved(agent, reluctance * excess ** (1 / elasticity))
    # The rate moves in stairs here, or has reached its end, so every trial has to be precise.
    found = meet_budget(precise, budget, scenario, tolerance=SIMULATED, price=reluctance)
    return _moved(agent, found.bit_price)


def _moved(agent: Agent, reluctance: float) -> Agent:
    shift = -_SHIFT_PER_LOG * math.log(max(reluctance, _LEAST_RELUCTANCE))
    return agent.shifted(shift, _SIZE_SHARE * shift)


def _falls_evenly(first: float, second: float, third: float) -> bool:
    """Whether three rates fall by about the same factor from each to the next."""
    if not first > second > third > 0:
        return False
    return 1 / _STRAIGHT < math.log(first / second) / math.log(second / third) < _STRAIGHT
