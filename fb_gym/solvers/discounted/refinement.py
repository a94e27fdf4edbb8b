"""One link's discounted costs: a grid is fitted to the policy, and refined until they settle."""

from dataclasses import dataclass, replace

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.continuous import refinement as of_link
from fb_gym.solvers.continuous.grids import Visits, fitted_grid, likely_gains, visits_below
from fb_gym.solvers.continuous.operators import Grid
from fb_gym.solvers.discounted.policy_evaluation import GridValues, LinkPolicy, evaluate_on_grid
from fb_gym.solvers.queue import refinement as of_queue
from fb_gym.threads import one_thread
from fb_gym.traffic import Traffic

_SMALL = 0.01  # of a typical value. A smaller one, which may be 0, counts as this large
_LEAST_GRIDS = 3  # the first two are so coarse that they can agree by chance
_FASTEST_FALL = 2  # of the error from one grid to the next. A smaller change is taken for luck

_THRESHOLDS = np.geomspace(1e-6, 1, 96)  # the errors among which a policy's threshold is sought
_BELOW_VISITED = 0.1  # any state may be asked for, so the grid is fine below a report's error too
_LARGE_ERRORS = 3  # further nodes of δ for each that a grid has, evenly spread in the angle

# The states in which the change is measured: quantiles of the gain, errors, and queue lengths.
_GAIN_LEVELS, _ERRORS = np.linspace(0.01, 0.99, 9), np.geomspace(1e-4, 0.95, 25)
_LENGTHS = 5


@dataclass(frozen=True, eq=False)
class LinkValues:
    """A link's ``costs`` on the last grid, and estimates of their largest error.

    ``error`` is absolute, and ``relative_error`` a share of the cost in the same state.
    """

    costs: GridValues
    error: float
    relative_error: float


@one_thread()
def link_values(
    link: Scenario, traffic: Traffic | None, discount: float, policy: LinkPolicy, tolerance: float
) -> LinkValues:
    """The discounted costs of ``policy`` on one link that has no delay and an exact estimate.

    Refinement stops when none of them changes by more than the share ``tolerance``.
    """
    visits = _visits(link, policy, length=int(traffic is not None))
    if traffic is None:
        grids = (fitted_grid(link, count, visits, 1) for count in of_link.NODES)
    else:
        grids = (of_queue.queue_grid(link, traffic, nodes, visits) for nodes in of_queue.NODES)
    lengths = np.unique(np.geomspace(1, traffic.buffer + 1 if traffic else 1, _LENGTHS).round() - 1)
    axes = fading_of(link).gain_quantiles(_GAIN_LEVELS), _ERRORS, lengths.astype(int)
    states = [each.ravel() for each in np.meshgrid(*axes)]

    costs, tried, change = None, [], np.zeros(1)
    for grid in grids:
        costs = evaluate_on_grid(link, traffic, discount, policy, _with_large_errors(grid), costs)
        tried.append(costs.of_actions(*states))
        earlier_change, change = change, np.abs(tried[-1] - tried[-2:][0])
        error = np.maximum(change, earlier_change / _FASTEST_FALL)
        relative = float((error / np.maximum(tried[-1], _SMALL * np.median(tried[-1]) or 1)).max())
        if len(tried) >= _LEAST_GRIDS and relative <= tolerance:
            break
    assert costs is not None
    return LinkValues(costs, float(error.max()), relative)


def _with_large_errors(grid: Grid) -> Grid:
    """What a correction leaves of a large error has ripples, which the optimum can overlook."""
    angles = np.linspace(0, np.pi / 2, _LARGE_ERRORS * len(grid.errors))[1:-1]
    return replace(grid, errors=np.union1d(grid.errors, np.sin(angles) ** 2))


def _visits(link: Scenario, policy: LinkPolicy, length: int) -> Visits:
    """A policy's threshold is taken to be where it first sends half as readily as it ever does."""
    gains, errors = np.meshgrid(likely_gains(link), _THRESHOLDS, indexing="ij")
    chances = policy(gains.ravel(), errors.ravel(), length).reshape(*gains.shape, -1)
    reports = chances[..., -len(coding_of(link).sizes) :]
    sends = reports.sum(axis=-1)
    first = (sends >= sends.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    worst = np.where(sends.any(axis=1), _THRESHOLDS[first], 1)
    sizes = reports[np.arange(len(first)), first].argmax(axis=-1)
    best, worst = visits_below(link, worst, sizes, np.r_[0, _THRESHOLDS])
    return _BELOW_VISITED * best, worst
