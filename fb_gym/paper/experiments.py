"""The simulations behind the paper's figures."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fb_gym import solvers
from fb_gym.channel import draws
from fb_gym.evaluation.networks import Scheme
from fb_gym.evaluation.throughput import throughputs, tune_differential
from fb_gym.scenario import CODINGS, Scenario
from fb_gym.simulation.rivals import PerfectCSIT, SimpleFeedback
from fb_gym.solvers.finite.controller import GridSolution, solve_grid
from fb_gym.solvers.rules.thresholds import threshold_at_budget

LINKS = 2
SNR_DB = 13.0
SIGNALLING = 4
"""The paper's allowance: 2 bits a link, which name one of four decisions."""

OURS = {f"{coding} coding (ours)": coding for coding in CODINGS if coding != Scenario.coding}
"""Schemes that are not the paper's: a threshold rule under each further coding."""

Point = dict[str, Any]

_OF_AIRTIME = ("net", "net_interval", "airtime", "net_by_user")  # which the paper does not count


@dataclass(frozen=True)
class Effort:
    seed: int
    networks: int
    slots: int
    search: float
    """Scales the simulations that meet budgets and tune ν."""


@dataclass(frozen=True)
class Experiment:
    """A scheme at one feedback rate, per user and without signalling, over a range of SNRs.

    ``doppler`` is that of Clarke fading, and ``None`` stands for block fading.
    """

    figure: str
    scheme: str
    budget: float
    doppler: float | None
    distances: tuple[float, float] = (1.0, 1.0)
    snrs_db: tuple[float, ...] = (SNR_DB,)

    @property
    def scenario(self) -> Scenario:
        if self.doppler is None:
            return Scenario(fading="block", distances=self.distances, bits=range(65))
        coding = OURS.get(self.scheme, Scenario.coding)
        return Scenario(
            fading="clarke", doppler=self.doppler, distances=self.distances, coding=coding
        )


def policy_map(doppler: float, budget: float, effort: Effort) -> GridSolution:
    return _paper_solution(Experiment("", "", budget, doppler).scenario, budget, effort)


def measure(experiment: Experiment, effort: Effort) -> list[Point]:
    """One row for each SNR. ``total_rate`` includes the signalling."""
    scheme, networks = _scheme(experiment, effort), effort.networks
    if experiment.scheme == "differential":
        networks = max(8, networks // 4)  # its codebook search is many times slower
    source = draws.generator(effort.seed, draws.Purpose.EVALUATION)
    results = throughputs(
        scheme, experiment.scenario, experiment.snrs_db, source, networks, effort.slots
    )
    if experiment.scheme == "controlled" and experiment.doppler is not None:
        # D counts the decisions on offer, which are four even where the policy takes only two.
        results = [replace(r, signalling=max(r.signalling, SIGNALLING)) for r in results]
    head = {
        "scheme": experiment.scheme,
        "doppler": experiment.doppler,
        "distances": experiment.distances,
        "budget": experiment.budget,
        "step": getattr(scheme, "step", None),
    }
    rows = [head | {"total_rate": r.rate + r.signalling} | asdict(r) for r in results]
    return [{name: row[name] for name in row if name not in _OF_AIRTIME} for row in rows]


def _scheme(experiment: Experiment, effort: Effort) -> Scheme:
    scenario, budget = experiment.scenario, experiment.budget
    if experiment.scheme == "perfect CSIT":
        return PerfectCSIT()
    if experiment.scheme == "simple":
        return SimpleFeedback(budget / LINKS)
    if experiment.scheme == "fixed split":
        return SimpleFeedback(tuple(solvers.two_tier_split(scenario, budget)))
    if experiment.scheme == "differential":
        networks = max(2, round(5 * effort.search))
        return tune_differential(scenario, round(budget / LINKS), effort.seed, networks=networks)
    if experiment.scheme in OURS:
        return threshold_at_budget(scenario, budget, effort.seed, effort.search / 2).policy
    if experiment.doppler is None:
        return solvers.water_filling(scenario, budget).policy
    solution = _paper_solution(scenario, budget, effort)
    sizes = solution.tables[0].max(axis=1)
    most = 2 ** (SIGNALLING // LINKS) - 1
    if len(set(sizes) - {0}) > most:
        # Keep to the allowance, with the sizes that stand best for those the policy would use.
        levels = (np.arange(most) + 0.5) / most
        kept = np.quantile(sizes[sizes > 0], levels, method="nearest")
        solution = _paper_solution(replace(scenario, bits=(0, *np.unique(kept))), budget, effort)
    return solution.policy


def _paper_solution(scenario: Scenario, budget: float, effort: Effort) -> GridSolution:
    return solve_grid(scenario, budget, 16, 16, None, effort.seed, effort.search)
