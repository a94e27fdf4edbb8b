"""Splitting a gap into its causes, and the gap that a discount alone leaves.

A slot's regret is **late** if the agent waits. If it sends, the regret of the best size is
**early**, and the rest is **size**.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fb_gym.channel import draws
from fb_gym.envs.task import TaskSpec
from fb_gym.evaluation.gaps import Figures
from fb_gym.evaluation.players import sample_on_links
from fb_gym.evaluation.summaries import measurements
from fb_gym.scenario import Scenario, spent_bits, usable_bits
from fb_gym.simulation.caching import cached
from fb_gym.simulation.playing import Probe, Record
from fb_gym.simulation.sampling import Samples, by_context
from fb_gym.simulation.timescales import LONGEST, periodic_leakage
from fb_gym.solvers.continuous.optimum import best_for_discount
from fb_gym.solvers.queue.optimum import cached_queue
from fb_gym.solvers.queue.rules import settling_slots
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.yardsticks import Yardstick

# For a policy of ours, whose gap is then known to about a fiftieth of itself. Many short runs see
# more of the slow gain than a few long ones. Contexts share the channels.
_CHANNELS, _LEAST_CHANNELS, _SLOTS = 1024, 128, 500


class Causes(NamedTuple):
    """The parts of a gap, each as a share of what that is taken to."""

    late: float
    early: float
    size: float


def splitting(best: Yardstick) -> Probe:
    """The probe for what a summary needs, and for the regret's parts."""
    others = measurements(None)

    def probe(record: Record, weights: np.ndarray) -> Record:
        regret, timing = best.regrets(record)
        early = timing * (record["bits"] > 0)
        return others(record, weights) | {"regret": regret, "early": early, "late": timing - early}

    return probe


def causes_of(samples: Samples, task: TaskSpec, gap: float | None = None) -> Causes:
    """The parts of the regret that ``splitting`` measured on ``task``.

    Under a budget, the ``gap`` also has the worth of bits that were not spent. That counts as late,
    and what bits beyond the budget bought is taken off early.
    """
    late, early, regret = _shares(samples, task.yardstick())
    if task.blind:
        unavoidable = _of_best_schedule(task.scenario, task)
        late, early = late - unavoidable[0], early - unavoidable[1]
    unspent = 0.0 if gap is None or task.budget is None else gap - regret
    return Causes(late + max(unspent, 0), early + min(unspent, 0), regret - late - early)


def discount_causes(task: TaskSpec, discount: float) -> Causes:
    """The parts of the gap of the policy that is best for ``discount``.

    Under a budget, its price is the one at which it spends that. Each context has its own.
    """
    alone = [replace(task, scenario=each, contexts=(), hidden=False) for each in task.contexts]
    channels = max(_CHANNELS // len(alone or [task]), _LEAST_CHANNELS)
    parts = [_of_discount(each.scenario, each, discount, channels) for each in alone or [task]]
    return Causes(*np.mean(parts, axis=0).tolist())


def _shares(samples: Samples, best: Yardstick) -> list[float]:
    """The late, the early and the whole regret, as shares of what the gap is taken to."""
    groups, shares = by_context(samples.units, samples.contexts), []
    for group, part in zip(groups, best.parts or [best], strict=True):
        exact = Figures.exact(part.cost, part.price, part.budget)
        means = [group[name].sum(axis=-1).mean() for name in ("late", "early", "regret")]
        shares.append(np.divide(means, exact.leakage or exact.cost))
    return list(np.mean(shares, axis=0).tolist())


@cached(64)
def _of_discount(scenario: Scenario, task: TaskSpec, discount: float, channels: int) -> Causes:
    policy: Any
    if task.blind:
        policy = _best_schedule(scenario, discount)
    elif task.traffic:
        policy = cached_queue(scenario, task.traffic, discount).policy
    else:
        policy = best_for_discount(scenario, task.budget, discount)
    return causes_of(_played(policy, task, channels), task)


@cached(8)
def _of_best_schedule(scenario: Scenario, task: TaskSpec) -> list[float]:
    """What even the best that a blind agent can do loses to one that sees."""
    best = task.yardstick()
    return _shares(_played(best.policy, task, _CHANNELS), best)


def _played(policy: Any, task: TaskSpec, channels: int) -> Samples:
    """One of our policies on a task without contexts. One seed gives each the same channels."""
    best = task.yardstick()
    return sample_on_links(
        policy,
        best.priced,
        draws.generator(0, draws.Purpose.MONITORING),
        known=("queue",) if task.traffic else (),
        channels=channels,
        slots=_SLOTS,
        burn_in=settling_slots(task.traffic) if task.traffic else None,
        probes=[splitting(best)],
        make_links=lambda _, batch: task.links(batch),
    )


def _best_schedule(scenario: Scenario, discount: float) -> Schedule:
    """The blind policy with the least discounted cost. Each report makes the past irrelevant."""
    sizes, periods = usable_bits(scenario)[1:], np.arange(1, LONGEST + 1)
    silence = Schedule(np.zeros(1, np.int64), np.ones(1))
    if not len(sizes):
        return silence
    by_age = np.diff(periods * periodic_leakage(scenario, sizes, periods), prepend=0)
    by_age *= scenario.weights[0] * discount**scenario.delay
    fees = scenario.bit_price * spent_bits(scenario, sizes)[:, None]
    cycles = fees + np.cumsum(by_age * discount ** (periods - 1), axis=1)
    per_slot = (cycles * (1 - discount) / (1 - discount**periods)).min(axis=1)
    size = per_slot.argmin()
    # It reports once a slot of waiting costs more than the mean slot of a new start.
    (due,) = np.nonzero(by_age[size] > per_slot[size])
    return Schedule(sizes[[size]], np.maximum(due[:1], 1)) if len(due) else silence
