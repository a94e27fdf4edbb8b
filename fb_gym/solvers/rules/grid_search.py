"""Comparing many settings of a simple rule in one simulation, all on the same channels."""

from collections.abc import Callable, Iterator

import numpy as np

from fb_gym import checks
from fb_gym.channel import draws
from fb_gym.channel.fading import ENDLESS, fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, cap_binds, check_scenario, one_link
from fb_gym.simulation.playing import Samples
from fb_gym.simulation.policies import Policy
from fb_gym.simulation.sampling import simulate
from fb_gym.simulation.timescales import best_period, cycle_slots, settling_slots
from fb_gym.solvers.solution import link_groups

_CYCLES = 48  # feedback cycles in a trial


def positive_sizes(scenario: Scenario) -> np.ndarray:
    coding = coding_of(check_scenario(scenario))
    if not len(coding.sizes):
        allowed = (
            f"more than 0 alone, with a size from {coding.least_bits}, for a solver that feeds back"
        )
        checks.refuse("bits", scenario.bits, allowed)
    return coding.sizes


def worthwhile_sizes(problem: Scenario) -> np.ndarray:
    """The sizes to search: of a very wide offer, none far beyond what periodic feedback sends."""
    sizes = positive_sizes(problem)
    periodic, _ = best_period(problem, problem.bit_price / problem.weights.max())
    return sizes[sizes <= max(2 * periodic, 32, sizes[0])] if periodic else sizes


def subproblems(scenario: Scenario) -> Iterator[tuple[Scenario, float, slice | np.ndarray]]:
    """The parts that can be tuned apart: each with the weight taken out of it, and its links."""
    if cap_binds(scenario):
        yield scenario, 1.0, slice(None)
    else:
        for weight, columns, _ in link_groups(scenario):
            yield one_link(scenario, scenario.bit_price / weight), weight, columns


def spread(sizes: np.ndarray, count: int) -> np.ndarray:
    """About ``count`` of ``sizes``, from the smallest to the largest."""
    targets = np.linspace(np.sqrt(sizes[0]), np.sqrt(sizes[-1]), count) ** 2
    return np.asarray(sizes[np.unique(np.abs(sizes[:, None] - targets).argmin(axis=0))])


def trial(
    rule: Callable[..., Policy], problem: Scenario, seed: int, samples: float, *settings: np.ndarray
) -> Samples:
    """Play ``rule`` once for each entry of the ``settings``, for about ``samples`` slots each."""
    count = len(settings[0])
    built: list[Policy] = []

    def policy(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        if not built:
            built.append(rule(*(values.repeat(len(g) // count)[:, None] for values in settings)))
        return np.asarray(built[0](g, delta))

    source = draws.generator(seed, draws.Purpose.FITTING, 1)
    if fading_of(problem).slots < ENDLESS:
        return simulate(policy, problem, source, effort=samples / 1e6, excerpt=True, copies=count)
    burn_in = min(settling_slots(problem, _CYCLES // 8, _CYCLES // 2), 2500 + problem.delay)
    slots = max(min(_CYCLES * max(cycle_slots(problem), 4), 20_000), 2 * burn_in)
    channels = max(8, round(samples / slots / problem.links))
    return simulate(
        policy, problem, source, channels=channels, slots=slots, burn_in=burn_in, copies=count
    )


def totals(samples: Samples, name: str) -> np.ndarray:
    """The mean of ``name`` under each setting of a trial."""
    return np.atleast_1d(samples.per_link(name).sum(axis=-1))


def surface_minimum(points: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Where in the cube from −1 to 1 a quadratic fit of ``costs`` at ``points`` is least."""

    def terms(x: np.ndarray) -> np.ndarray:
        x = np.c_[np.ones(len(x)), x]
        return np.asarray((x[:, :, None] * x[:, None, :]).reshape(len(x), -1))

    finer = cube(points.shape[1], 11)
    return np.asarray(finer[(terms(finer) @ np.linalg.lstsq(terms(points), costs)[0]).argmin()])


def cube(dimensions: int, count: int = 3) -> np.ndarray:
    """``count`` even steps from −1 to 1 along each axis, as points (count ** dimensions, ·)."""
    return np.linspace(-1, 1, count)[np.indices((count,) * dimensions).reshape(dimensions, -1).T]
