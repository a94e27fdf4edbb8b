"""A policy as a table over gain and error, and choosing among such tables by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import Policy, observed
from fb_gym.solvers.rules.grid_search import MOST_WIDENINGS, trial

_TRIAL_SAMPLES = 60_000
_SURE = 2  # standard errors by which a policy must beat the likeliest one
_OUTWARDS = 1.6 ** np.arange(4)  # the factors that are tried next, from one at an edge


@dataclass(frozen=True, eq=False)
class TablePolicy:
    """Looks decisions up in ``tables``, of shape (links, gains, errors).

    ``gain_edges`` (gains − 1,) and ``error_edges`` (errors − 1,) are the borders between cells.
    """

    gain_edges: np.ndarray
    error_edges: np.ndarray
    tables: np.ndarray

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        count = len(self.tables)
        alike = count == 1 or (self.tables == self.tables[0]).all()
        g, delta = observed(g, delta, None if alike else count)
        return np.asarray(self.tables[0 if alike else np.arange(count), *self.cells(g, delta)])

    def cells(self, g: np.ndarray, delta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each state."""
        rows = self.gain_edges.searchsorted(g, "right")
        return rows, self.error_edges.searchsorted(delta, "right")


def cheapest(policies: list[TablePolicy], scenario: Scenario, seed: int) -> int:
    """Which of ``policies``, all on one grid, costs the least.

    The first is the likeliest to, so another has to beat it by more than the trial's noise.
    """
    grid, tables = policies[0], np.array([policy.tables for policy in policies])

    def rule(number: np.ndarray) -> Policy:
        return lambda g, delta: tables[number, np.arange(scenario.links), *grid.cells(g, delta)]

    samples = trial(rule, scenario, seed, _TRIAL_SAMPLES, np.arange(len(policies)))
    costs = samples.units["cost"].sum(axis=-1)
    excess = costs - costs[:, :1]
    standard_errors = excess.std(axis=0) / len(excess) ** 0.5
    return int((excess.mean(axis=0) + _SURE * standard_errors).argmin())


def past_the_edge(
    table_at: Callable[[float], TablePolicy],
    best: float,
    tried: Sequence[float],
    scenario: Scenario,
    seed: int,
) -> float:
    """The factor whose table costs the least, given the ``best`` of those ``tried``.

    If that is the lowest or the highest of them, the search goes on for as long as the cost falls.
    """
    if min(tried) < best < max(tried):
        return best
    steps = _OUTWARDS if best == max(tried) else 1 / _OUTWARDS
    for _ in range(MOST_WIDENINGS):
        factors = best * steps
        best = float(factors[cheapest([table_at(factor) for factor in factors], scenario, seed)])
        if best != factors[-1]:
            break
    return best
