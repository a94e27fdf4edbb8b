"""Scoring candidates on the same channels, and ranking them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.comparisons.candidates import Candidate
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.variants import budget_on
from fb_gym.evaluation.costs import Evaluation, score
from fb_gym.evaluation.intervals import Interval, half_width
from fb_gym.evaluation.maps import Plane, RegretMap
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.summaries import is_feasible
from fb_gym.scenario import Scenario, changed, spent_bits
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.yardsticks import Standing, yardstick
from fb_gym.units import per_second
from fb_gym.workers.forking import on_two_cores

Estimate = tuple[float, Interval]
"""A figure and its 95% interval."""

_UNMAPPED = ("optimum", "never", "every slot")  # they lose nowhere, or everywhere
_MAP_CELLS = 40  # along each axis: finer cells would show the noise of the visits
_REGRET_EFFORT = 0.5  # regret needs far fewer channels than a difference of costs does


@dataclass(frozen=True)
class Row:
    """One policy's result.

    Attributes:
        candidate: the policy, and what is known about it.
        evaluation: its figures, as ``fb_gym.evaluate`` gives them.
        costs, leakages: the means on each channel, or on each block of a trace, as (units,).
        regret_map: where on (g, δ) its gap arises, if the optimum is known.
        gaps: its cost above each thing that it is measured against, as a share of that.
            ``"gap"`` is to the yardstick, and ``"bound_gap"`` or ``"best_known_gap"`` to the other
            side of an unknown optimum. Under a budget, ``"leakage_gap"`` is its leakage above the
            optimum's, or else the best known's.
        savings: its cost below periodic feedback. On a link with another coding, ``"saving"`` is
            over the comparison's own, and ``"timing_saving"`` over that with the same coding.
    """

    candidate: Candidate
    evaluation: Evaluation
    costs: np.ndarray = field(repr=False)
    leakages: np.ndarray = field(repr=False)
    regret_map: RegretMap | None = field(default=None, repr=False)
    gaps: Mapping[str, Estimate] = field(default_factory=dict)
    savings: Mapping[str, Saving] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def cost(self) -> float:
        return self.evaluation.cost

    @property
    def gap(self) -> float:
        """Its cost above the yardstick's, as a share of that."""
        return self.gaps["gap"][0]

    @property
    def saving(self) -> float | None:
        """Its cost below that of periodic feedback, as a share of that."""
        return self.savings["saving"].share if self.savings else None

    @property
    def overspent(self) -> bool:
        """Whether it clearly sent more bits than the budget allows."""
        return self.evaluation.feasible is False

    def saving_over(self, other: "Row") -> Saving:
        return Saving.between(self.costs, other.costs, _are_paired(self, other))

    def record(self, slot_seconds: float | None = None) -> dict[str, Any]:
        """The row as JSON values."""
        candidate, figures = self.candidate, asdict(self.evaluation)
        record = {"name": candidate.name, "kind": candidate.kind} | figures
        record |= {"saving": None, "saving_interval": None}
        savings = {name: (each.share, each.interval) for name, each in self.savings.items()}
        for name, (value, interval) in {**self.gaps, **savings}.items():
            record |= {name: value, f"{name}_interval": interval}
        record |= per_second(figures, slot_seconds)
        record |= {"steps": candidate.steps, "training_seconds": candidate.seconds}
        record["warnings"] = [*candidate.warnings, *self.evaluation.warnings]
        return record | ({"variant": asdict(candidate.variant)} if candidate.variant else {})


def scored_rows(
    candidates: Sequence[Candidate],
    scenario: Scenario,
    budget: float | None,
    seed: int,
    **sizes: Any,
) -> list[Row]:
    """A row for each candidate, without gaps and savings. ``sizes`` are those of ``evaluate``."""
    exact = yardstick(scenario).label == "optimum"

    def play(candidate: Candidate) -> tuple[Any, ...]:
        has_regret = exact and not getattr(candidate.policy, "real_valued", False)
        mapped = has_regret and candidate.name not in _UNMAPPED and not candidate.variant
        regret_map = RegretMap(Plane.of(scenario, _MAP_CELLS)) if mapped else None
        link = link_of(candidate, scenario)
        try:
            with candidate.entered():
                result, samples = score(
                    candidate.policy,
                    link,
                    draws.generator(seed, draws.Purpose.EVALUATION),
                    regret_map,
                    budget=budget_on(link, scenario, budget),
                    effort=_REGRET_EFFORT if exact else 1,
                    **sizes,
                )
        except ValueError as error:
            raise ValueError(f"{candidate.name}: {error}") from error
        costs, leakages = (samples.units[name].sum(axis=-1) for name in ("cost", "leakage"))
        return _by_its_period(result, candidate.policy, link), costs, leakages, regret_map

    yours = [each for each in candidates if each.kind == "yours"]
    ours = [each for each in candidates if each.kind != "yours"]
    played = on_two_cores(
        here=[partial(play, each) for each in yours],
        anywhere=[partial(play, each) for each in ours],
        scenario=scenario,
    )
    rows = {each.name: Row(each, *played[n]) for n, each in enumerate([*yours, *ours])}
    return [rows[each.name] for each in candidates]


def link_of(candidate: Candidate, scenario: Scenario) -> Scenario:
    """The scenario that ``candidate`` plays on, in a comparison on ``scenario``."""
    return changed(scenario, **candidate.variant.settings) if candidate.variant else scenario


def best_known_row(rows: Sequence[Row]) -> Row:
    """The cheapest of fb-gym's own rows on the comparison's link that keeps any budget."""
    ours = [row for row in rows if row.candidate.kind not in ("yours", "variant")]
    return min(ours or rows, key=lambda row: (row.overspent, _objective(row)))


def ranked(rows: Sequence[Row], standing: Standing, hindsight: Estimate | None = None) -> list[Row]:
    """``rows`` with their gaps and savings, the best first.

    A row that overspent a budget comes after all that kept it. Variants are other problems, so
    they stay in their own order, after the ranking.

    Args:
        rows: from ``scored_rows``.
        standing: the yardstick.
        hindsight: the cost of the bound from hindsight, if there is one.
    """
    best, by_name = best_known_row(rows), {row.name: row for row in rows}
    measured = [
        replace(row, gaps=_gaps(row, standing, best, hindsight), savings=_savings(row, by_name))
        for row in rows
    ]
    own = [row for row in measured if not row.candidate.variant]
    for row in own:
        if row.regret_map is not None:
            row.regret_map.scale_to(max(row.gap, 0))
    own.sort(key=lambda row: (row.overspent, row.gaps.get("leakage_gap", row.gaps["gap"])[0]))
    return own + [row for row in measured if row.candidate.variant]


def _by_its_period(result: Evaluation, policy: Any, link: Scenario) -> Evaluation:
    """``result``, as feasible if ``policy`` is a schedule that keeps the budget in the long run.

    A short recording can hold one report more than a schedule's share.
    """
    if result.budget is None or result.feasible or not isinstance(policy, Schedule):
        return result
    each = np.broadcast_to(spent_bits(link, policy.bits) / policy.period, link.links)
    return replace(result, feasible=is_feasible((float(each.sum()),) * 2, result.budget))


def _objective(row: Row) -> float:
    return row.cost if row.evaluation.budget is None else row.evaluation.leakage


def _gaps(
    row: Row, standing: Standing, best: Row, hindsight: Estimate | None
) -> dict[str, Estimate]:
    result, paired = row.evaluation, _are_paired(row, best)
    to_best = _excess(row.costs, best.costs, paired)
    if standing.label == "best known":
        gaps = {"gap": to_best}
    elif result.regret is None or result.regret_interval is None or row.candidate.variant:
        gaps = {"gap": _excess(row.costs, np.full(2, standing.cost), paired=False)}
    else:
        low, high = result.regret_interval
        gaps = {"gap": (result.regret / standing.cost, (low / standing.cost, high / standing.cost))}
    if row.candidate.variant:
        return gaps
    if standing.label == "bound":
        gaps["best_known_gap"] = to_best
    if hindsight is not None and (bound := hindsight[0]) > 0:
        half = float(np.hypot(half_width(row.costs), np.ptp(hindsight[1]) / 2)) / bound
        gaps["bound_gap"] = _around(row.cost / bound - 1, half)
    if result.budget is not None:
        gaps["leakage_gap"] = (
            _excess(row.leakages, best.leakages, paired)
            if result.gap is None or result.gap_interval is None
            else (result.gap, result.gap_interval)
        )
    return gaps


def _savings(row: Row, by_name: Mapping[str, Row]) -> dict[str, Saving]:
    variant = row.candidate.variant
    periodic = by_name.get(variant.against if variant else "periodic")
    if periodic is None:
        return {}
    savings = {"saving": row.saving_over(periodic)}
    if variant and (same_link := by_name.get(f"periodic, {variant.title}")):
        savings["timing_saving"] = row.saving_over(same_link)
    return savings


def _are_paired(first: Row, second: Row) -> bool:
    """Whether both met the same channels. An (agent, env) meets those of its own env."""
    own_env = any(as_pair(row.candidate.policy) for row in (first, second))
    return not own_env and len(first.costs) == len(second.costs)


def _excess(values: np.ndarray, reference: np.ndarray, paired: bool) -> Estimate:
    """The mean of ``values`` above that of ``reference``, as a share of it. Both are (units,)."""
    scale = max(float(reference.mean()), 1e-300)
    spread = (
        half_width(values - reference)
        if paired
        else np.hypot(half_width(values), half_width(reference))
    )
    return _around(float(values.mean() - reference.mean()) / scale, float(spread) / scale)


def _around(value: float, half: float) -> Estimate:
    return value, (value - half, value + half)
