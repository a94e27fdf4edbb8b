"""Simple rules for a receiver with a queue, tuned and measured by simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.simulation import timescales
from fb_gym.simulation.caching import cached
from fb_gym.simulation.layout import layout_of
from fb_gym.simulation.playing import Record
from fb_gym.simulation.policies import observed, policy_actor
from fb_gym.simulation.queue import QueueLinks
from fb_gym.simulation.sampling import Samples, simulate
from fb_gym.solvers.queue.optimum import checked_queue
from fb_gym.solvers.rules.grid_search import pairs
from fb_gym.traffic import Traffic

URGENCIES: dict[str, Callable[[np.ndarray], Any]] = {
    "blind": np.ones_like,
    "busy": np.sign,
    "root": np.sqrt,
}
"""What each kind of rule multiplies the leakage by, given the packets that wait."""

_NAMES = {
    "blind": "threshold, blind to the queue",
    "busy": "threshold while packets wait",
    "root": "threshold on gδ·√q",
}

# A search tries a grid of sizes and levels, then finer ones around the best. Each entry is the
# slots that a candidate plays, which grow because the candidates come to differ less.
_SEARCH_SLOTS = (2e4, 8e4, 2.5e5)
_WIDE_OFFER = 16  # more sizes than this are first narrowed down by rounds as cheap as the first
_SIZES_TRIED, _FIRST_LEVELS, _LATER_LEVELS = 5, 12, 5
_MEASURING_SLOTS = 4e6  # gives the cost to about 0.5%
_LEAST_CHANNELS, _LEAST_SLOTS = 8, 1000
_LEVEL_RANGE = (1e-5, 10)  # as shares of the mean gain: from always sending to never

_SERVICE_VARIANCE = 0.25  # the most that one packet's leaving or not adds to a step's variance


@dataclass(frozen=True, eq=False)
class QueueRule:
    """``rule(g, delta, queue) -> bits``: a fixed size whenever an urgency passes a ``level``.

    Attributes:
        bits: the size sent.
        level: the threshold.
        kind: the urgency is g·δ for ``"blind"``, the same but 0 with an empty queue for ``"busy"``,
            and g·δ·√q for ``"root"``.

    Examples:
        >>> QueueRule(26, 0.19, "root")(g=4, delta=0.03, queue=[0, 1, 4]).tolist()
        [0, 0, 26]
    """

    bits: Any
    level: Any
    kind: str = "root"

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, URGENCIES)

    def __call__(self, g: ArrayLike, delta: ArrayLike, queue: ArrayLike) -> np.ndarray:
        gain, error = observed(g, delta, None)
        urgency = gain * error * URGENCIES[self.kind](np.asarray(queue, float))
        return np.asarray(self.bits * (urgency > self.level))


@dataclass(frozen=True, eq=False)
class QueueSolution:
    """A policy for a queue, and its simulated means per slot. See ``QueueOptimum`` for each.

    Attributes:
        name: what kind of policy it is, in words.
    """

    name: str
    policy: Callable[..., np.ndarray]
    cost: float
    rate: float
    mean_queue: float
    dropped: float
    leakage: float


def queue_rules(
    scenario: Scenario, traffic: Traffic | None = None, *, seed: int = 0
) -> dict[str, QueueSolution]:
    """The best ``QueueRule`` of each kind, for any scenario that the queue's env takes.

    The search takes some seconds. The figures come from other channels than those searched on, to
    about 0.5%. ``evaluate_agent(solution.policy, env)`` gives a rule's gap far more precisely.

    Args:
        scenario: one link.
        traffic: the queue, by default ``Traffic()``.
        seed: picks the channels and the arrivals.

    Returns:
        A solution for each of the kinds ``"blind"``, ``"busy"`` and ``"root"``.

    Examples:
        >>> rules = queue_rules(Scenario(bits=(0, 28)))
        >>> rules["root"].cost < rules["busy"].cost < rules["blind"].cost
        True
    """
    scenario, traffic = checked_queue(scenario, traffic)
    return dict(_tuned_rules(scenario, traffic, checks.integer("seed", seed, 0)))


def settling_slots(traffic: Traffic) -> int:
    """Slots until a queue no longer shows that it began empty, under any policy.

    The slowest has as much service as load, and so has to diffuse across its buffer.
    """
    if not traffic.arrival:
        return 0
    burst = min(traffic.burst, traffic.buffer)
    variance = burst**2 * traffic.arrival * (1 - traffic.arrival) + _SERVICE_VARIANCE
    # The walk's relaxation time is 2/π² of this, so that is about five of them.
    crossing = traffic.buffer**2 / variance
    return math.ceil(min(crossing + 1 / traffic.arrival, timescales.LONGEST))


@cached(8)
def _tuned_rules(scenario: Scenario, traffic: Traffic, seed: int) -> dict[str, QueueSolution]:
    return {
        kind: _measured(name, _search(kind, scenario, traffic, seed), scenario, traffic, seed)
        for kind, name in _NAMES.items()
    }


def _search(kind: str, scenario: Scenario, traffic: Traffic, seed: int) -> QueueRule:
    """The best rule of ``kind``. Each grid spans the neighbours of the best on the one before."""
    offer = coding_of(scenario).sizes
    if not len(offer):
        return QueueRule(0, math.inf, kind)
    levels = fading_of(scenario).mean_gain * np.geomspace(*_LEVEL_RANGE, _FIRST_LEVELS)

    def best_of(offer: np.ndarray, slots: float) -> tuple[QueueRule, np.ndarray]:
        """The best of a few sizes at the ``levels``, and the sizes out to its neighbours."""
        sizes = offer[np.unique(np.linspace(0, len(offer) - 1, _SIZES_TRIED).round().astype(int))]
        bits, level = pairs(sizes, levels)
        rules = QueueRule(bits[:, None], level[:, None], kind)

        def each_on_its_copy(*state: np.ndarray) -> np.ndarray:
            return rules(*(x.reshape(len(bits), -1) for x in state)).reshape(state[0].shape)

        source = draws.generator(seed, draws.Purpose.FITTING)
        samples = _play(each_on_its_copy, scenario, traffic, source, slots, len(bits))
        best = samples.per_link("cost").argmin()
        place = np.searchsorted(sizes, bits[best])
        low, high = sizes[max(place - 1, 0)], sizes[min(place + 1, len(sizes) - 1)]
        rule = QueueRule(int(bits[best]), float(level[best]), kind)
        return rule, offer[(low <= offer) & (offer <= high)]

    while len(offer) > _WIDE_OFFER:
        _, offer = best_of(offer, _SEARCH_SLOTS[0])
    for slots in _SEARCH_SLOTS:
        rule, offer = best_of(offer, slots)
        ratio = levels[1] / levels[0]
        levels = rule.level * np.geomspace(1 / ratio, ratio, _LATER_LEVELS + 2)[1:-1]
    return rule


def _measured(
    name: str, policy: Callable[..., np.ndarray], scenario: Scenario, traffic: Traffic, seed: int
) -> QueueSolution:
    source = draws.generator(seed, draws.Purpose.TUNING)
    samples = _play(policy, scenario, traffic, source, _MEASURING_SLOTS)
    figures = ("cost", "rate", "mean_queue", "dropped", "leakage")
    return QueueSolution(name, policy, **{figure: samples.total(figure) for figure in figures})


def _play(
    policy: Callable[..., np.ndarray],
    scenario: Scenario,
    traffic: Traffic,
    source: np.random.Generator,
    total_slots: float,
    copies: int = 1,
) -> Samples:
    """Simulate about ``total_slots`` of ``policy(g, delta, queue)``, in each of ``copies``."""
    actor = policy_actor(policy, scenario, lambda g, delta, state: policy(g, delta, state["queue"]))

    def packets(record: Record, weights: np.ndarray) -> Record:
        return {"mean_queue": record["queue"] - record["delivered"], "dropped": record["dropped"]}

    burn_in = max(settling_slots(traffic), timescales.settling_slots(scenario))
    slots = max(_LEAST_SLOTS, 2 * burn_in)
    sizes = layout_of(scenario).sizes(
        channels=max(_LEAST_CHANNELS, round(total_slots / slots)),
        slots=slots,
        burn_in=burn_in,
        effort=total_slots / _MEASURING_SLOTS,
        excerpt=copies > 1,
    )
    links = partial(QueueLinks, traffic=traffic)
    return simulate(
        actor, scenario, source, copies=copies, probes=[packets], make_links=links, **sizes
    )
