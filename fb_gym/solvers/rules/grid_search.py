"""Comparing many settings of a simple rule in one simulation, all on the same channels."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, cap_binds, check_scenario, one_link
from fb_gym.simulation.actor import Actor
from fb_gym.simulation.layout import layout_of
from fb_gym.simulation.links import Links
from fb_gym.simulation.policies import Policy, policy_actor
from fb_gym.simulation.sampling import Samples, simulate
from fb_gym.simulation.timescales import best_period, cycle_slots, settling_slots
from fb_gym.solvers.budgets import brief_slots
from fb_gym.solvers.solution import link_groups

MOST_WIDENINGS = 8
"""How often a search moves on past an edge. Each move about doubles or halves a setting."""

WORTH_MOVING = 0.003
"""The share of the cost that a setting at an edge must save. Less may be a trial's noise."""

_CYCLES = 48  # feedback cycles in a trial, so that each channel gives a steady mean
_SHORTEST_CYCLE = 4  # a trial is never sized for a shorter one, or its burn-in would dominate
_MOST_SLOTS, _MOST_BURN_IN = 20_000, 2500  # slots run one after another, so they cost the most
_LEAST_CHANNELS = 8
_BRIEF_SHARE = 1 / 4  # of a trial's cycles and samples, where reports are slow to make
_FULL_EFFORT_SAMPLES = 1e6  # the slots that count as ``effort=1`` on a recording
_USUAL_BITS = 32  # per subband: just above the default sizes, which are always searched


class Subproblem(NamedTuple):
    """Links that can be tuned apart from the others.

    ``problem`` stands for each of the links in ``columns``, with their ``weight`` taken out of it.
    Links that share a cap are one problem, which keeps their weights.
    """

    problem: Scenario
    weight: float
    columns: slice | np.ndarray


def positive_sizes(scenario: Scenario) -> np.ndarray:
    """The sizes that change anything, in rising order. A scenario without any is refused."""
    coding = coding_of(check_scenario(scenario))
    if not len(coding.sizes):
        allowed = (
            f"more than 0 alone, with a size from {coding.least_bits}, for a solver that feeds back"
        )
        checks.refuse("bits", scenario.bits, allowed)
    return coding.sizes


def worthwhile_sizes(problem: Scenario) -> np.ndarray:
    """The sizes to search first: of a very wide offer, none far beyond periodic feedback's."""
    sizes, usual = positive_sizes(problem), _USUAL_BITS * problem.subbands
    if sizes[-1] <= usual:
        return sizes
    periodic, _ = best_period(problem, problem.bit_price / problem.weights.max())
    return sizes[sizes <= max(2 * periodic, usual, sizes[0])] if periodic else sizes


def subproblems(scenario: Scenario) -> Iterator[Subproblem]:
    """The parts of ``scenario`` that can be tuned apart."""
    if cap_binds(scenario):
        yield Subproblem(scenario, 1.0, slice(None))
    else:
        for weight, columns, _ in link_groups(scenario):
            yield Subproblem(one_link(scenario, scenario.bit_price / weight), weight, columns)


def spread(sizes: np.ndarray, count: int) -> np.ndarray:
    """About ``count`` of the rising ``sizes``, from the smallest to the largest.

    They are even in the square root, because a few bits more matter most to a small report.
    """
    targets = np.linspace(np.sqrt(sizes[0]), np.sqrt(sizes[-1]), count) ** 2
    return np.asarray(sizes[np.unique(np.abs(sizes[:, None] - targets).argmin(axis=0))])


def sizes_near(sizes: np.ndarray, bits: float, reach: float, count: int) -> np.ndarray:
    """About ``count`` of ``sizes`` within ``reach`` of ``bits``, and always the nearest three."""
    distances = np.abs(sizes - bits)
    nearest = sizes[distances.argsort(kind="stable")[:3]]
    return np.union1d(spread(sizes[distances <= reach], count), nearest)


def pairs(sizes: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a size and another setting, as two flat arrays."""
    bits, other = np.meshgrid(sizes, others)
    return bits.ravel(), other.ravel()


def search_around(
    start: tuple[float, float],
    axes_around: Callable[[float, float], tuple[np.ndarray, np.ndarray]],
    costs_of: Callable[[np.ndarray, np.ndarray], np.ndarray],
    limits: tuple[tuple[float, float], tuple[float, float]],
) -> tuple[float, float]:
    """The best pair of settings on a grid that moves on for as long as its best lies at an edge.

    Args:
        start: the two positive settings that the first grid is laid around.
        axes_around: gives the rising values of each setting to try around a pair.
        costs_of: gives the cost of each of some ``pairs``.
        limits: the least and the most that each setting can be. An edge there is no reason to move.
    """
    best = start
    for _ in range(1 + MOST_WIDENINGS):
        axes = axes_around(*best)
        first, second = pairs(*axes)
        costs = costs_of(first, second)
        centre = (abs(np.log(first / best[0])) + abs(np.log(second / best[1]))).argmin()
        best = first[costs.argmin()], second[costs.argmin()]
        at_edge = any(
            value in (axis[0], axis[-1]) and value not in ends
            for value, axis, ends in zip(best, axes, limits, strict=True)
        )
        if not at_edge or costs.min() >= (1 - WORTH_MOVING) * costs[centre]:
            break
    return best


def trial(
    rule: Callable[..., Policy],
    problem: Scenario,
    seed: int,
    samples: float,
    *settings: np.ndarray,
    cycle: float = 0,
) -> Samples:
    """Play ``rule`` once for each entry of the ``settings``, all on the same channels.

    Args:
        rule: makes one policy for the whole batch, from a column (batch, 1) of each setting.
        problem: the link to play on.
        seed: picks the channels.
        samples: about how many slots each entry is played for, over all its channels.
        settings: arrays of one length, the number of entries.
        cycle: slots between reports to size the trial for, if more than periodic feedback takes.

    Returns:
        Samples whose units have the shape (channels, entries, links).
    """
    count = len(settings[0])

    def start(batch: int) -> Actor:
        columns = (values.repeat(batch // count)[:, None] for values in settings)
        return policy_actor(rule(*columns), problem)

    def act(links: Links, made: Actor, rng: np.random.Generator) -> tuple[np.ndarray, Actor]:
        return made.act(links, None, rng)[0], made

    source = draws.generator(seed, draws.Purpose.FITTING, 1)
    settling = settling_slots(problem, cycles=_CYCLES // 8, least=_CYCLES // 2)
    burn_in = min(settling, _MOST_BURN_IN + problem.delay)
    share = _BRIEF_SHARE if brief_slots(problem) else 1
    cycle = max(cycle, share * cycle_slots(problem), _SHORTEST_CYCLE)
    slots = max(min(round(_CYCLES * cycle), _MOST_SLOTS), 2 * burn_in)
    # Modelled subbands fade independently, so each is a sample of its own.
    vectors = problem.links * problem.subbands
    channels = max(_LEAST_CHANNELS, round(share * samples / slots / vectors))
    effort = samples / _FULL_EFFORT_SAMPLES
    sizes = layout_of(problem).sizes(
        channels=channels, slots=slots, burn_in=burn_in, effort=effort, excerpt=True
    )
    return simulate(Actor(act, start), problem, source, copies=count, **sizes)


def totals(samples: Samples, name: str) -> np.ndarray:
    """The mean of ``name`` under each entry of a trial, summed over links."""
    return np.atleast_1d(samples.per_link(name).sum(axis=-1))


def smoothed(x: np.ndarray, y: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """A cubic fit of ``costs`` over x and y. Near their least they differ by less than noise."""
    x, y = ((v - v.mean()) / (v.std() or 1) for v in (x, y))
    terms = np.stack([x**i * y**j for i in range(4) for j in range(4 - i)], axis=1)
    return np.asarray(terms @ np.linalg.lstsq(terms, costs)[0])


def surface_minimum(points: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Where in the cube from −1 to 1 a quadratic fit of ``costs`` at ``points`` is least.

    ``points`` is (n, d) and ``costs`` (n,). The answer, (d,), is on a grid in steps of 0.2.
    """

    def terms(x: np.ndarray) -> np.ndarray:
        x = np.c_[np.ones(len(x)), x]
        return np.asarray((x[:, :, None] * x[:, None, :]).reshape(len(x), -1))

    finer = cube(points.shape[1], 11)
    coefficients = np.linalg.lstsq(terms(points), costs)[0]
    return np.asarray(finer[(terms(finer) @ coefficients).argmin()])


def cube(dimensions: int, count: int = 3) -> np.ndarray:
    """``count`` even steps from −1 to 1 along each axis, as points (count ** dimensions, ·)."""
    return np.linspace(-1, 1, count)[np.indices((count,) * dimensions).reshape(dimensions, -1).T]
