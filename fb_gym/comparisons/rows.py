"""Scoring candidates on the same channels, and ranking them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.comparisons.candidates import Candidate, key_of
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.variants import budget_on
from fb_gym.evaluation.costs import Evaluation, score
from fb_gym.evaluation.feasibility import is_feasible
from fb_gym.evaluation.gaps import Figures, Gap, gaps
from fb_gym.evaluation.intervals import Interval, Mean, half_width
from fb_gym.evaluation.maps import Plane, RegretMap
from fb_gym.evaluation.pairs import as_pair
from fb_gym.scenario import Scenario, changed, spent_bits
from fb_gym.simulation.sampling import Samples
from fb_gym.solvers.rules.schedules import Schedule
from fb_gym.solvers.yardsticks import Reference, Yardstick, yardstick
from fb_gym.units import per_second
from fb_gym.workers.forking import on_two_cores

Estimate = tuple[float, Interval]
"""A figure and its 95% interval."""

_UNMAPPED = ("optimum", "never", "every-slot")  # they lose nowhere, or everywhere
_MAP_CELLS = 40  # along each axis: finer cells would show the noise of the visits
_REGRET_EFFORT = 0.5  # regret needs far fewer channels than a difference of costs does


@dataclass(frozen=True)
class Row:
    """One policy's result.

    Attributes:
        candidate: the policy, and what is known about it.
        evaluation: its figures, as ``fb_gym.evaluate`` gives them. Under a budget, the ``gap``
            in there is the gap in leakage, and is not the row's own ``gap``.
        costs, leakages: the means on each channel, or on each block of a trace, as (units,).
        regret_map: where on (g, δ) its gap arises, if the optimum is known.
        gaps: the gaps in cost, of which ``"gap"`` is to the yardstick, and ``"bound_gap"`` or
            ``"best_known_gap"`` to the other side of an unknown optimum. Under a budget they are
            at its bit price, and ``"leakage_gap"`` is the gap in leakage, to the optimum or else
            to the best known.
        savings: its cost below periodic feedback. On a link with another coding, ``"saving"`` is
            over the comparison's own, and ``"timing_saving"`` over that with the same coding.
        samples: the means as they were measured. All else is for the comparison's own band, even
            where the row's link has another width.
    """

    candidate: Candidate
    evaluation: Evaluation
    costs: np.ndarray = field(repr=False)
    leakages: np.ndarray = field(repr=False)
    regret_map: RegretMap | None = field(default=None, repr=False)
    gaps: Mapping[str, Estimate] = field(default_factory=dict)
    savings: Mapping[str, Saving] = field(default_factory=dict)
    samples: Samples | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def key(self) -> str:
        """What a program finds it by, such as ``"periodic/delay"`` or ``"yours:NAME"``."""
        return self.candidate.key

    @property
    def cost(self) -> float:
        return self.evaluation.cost

    @property
    def gap(self) -> float:
        """The gap in cost, also under a budget: its cost above the yardstick's, as a share."""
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
        record |= {"variant": candidate.variant.record()} if candidate.variant else {}
        return record | {"key": self.key}


def scored_rows(
    candidates: Sequence[Candidate],
    scenario: Scenario,
    budget: float | None,
    seed: int,
    **sizes: Any,
) -> list[Row]:
    """A row for each candidate, with any gaps by regret. ``sizes`` are those of ``evaluate``."""
    exact = yardstick(scenario).has_regret

    def play(candidate: Candidate) -> dict[str, Any]:
        has_regret = exact and not getattr(candidate.policy, "real_valued", False)
        mapped = has_regret and candidate.method not in _UNMAPPED and not candidate.variant
        regret_map = RegretMap(Plane.of(scenario, _MAP_CELLS)) if mapped else None
        link = link_of(candidate, scenario)
        try:
            with candidate.entered():
                result, samples, gap = score(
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
        share = scenario.subbands / link.subbands
        costs, leakages = (share * samples.units[name].sum(axis=-1) for name in ("cost", "leakage"))
        by_regret = {}
        if gap is not None and not candidate.variant:
            by_regret = {"gap": _estimate(gap.cost_gap)}
            by_regret |= {} if budget is None else {"leakage_gap": _estimate(gap.share)}
        return {
            "evaluation": _on_another_band(_by_its_period(result, candidate.policy, link), share),
            "costs": costs,
            "leakages": leakages,
            "regret_map": regret_map,
            "gaps": by_regret,
            "samples": samples,
        }

    yours = [each for each in candidates if each.kind == "yours"]
    ours = [each for each in candidates if each.kind != "yours"]
    played = on_two_cores(
        here=[partial(play, each) for each in yours],
        anywhere=[partial(play, each) for each in ours],
        scenario=scenario,
    )
    rows = {each.name: Row(each, **played[n]) for n, each in enumerate([*yours, *ours])}
    return [rows[each.name] for each in candidates]


def link_of(candidate: Candidate, scenario: Scenario) -> Scenario:
    """The scenario that ``candidate`` plays on, in a comparison on ``scenario``."""
    return changed(scenario, **candidate.variant.settings) if candidate.variant else scenario


def best_known(rows: Sequence[Row]) -> Reference:
    """The cheapest of fb-gym's own rows on the comparison's link that keeps any budget."""
    best = _best_row(rows)
    return Reference.best_known(best.name, best.cost)


def ranked(rows: Sequence[Row], stick: Yardstick, hindsight: Estimate | None = None) -> list[Row]:
    """``rows`` with their gaps and savings, the best first.

    A row that overspent a budget comes after all that kept it. Variants are other problems, so
    they stay in their own order, after the ranking.

    Args:
        rows: from ``scored_rows``.
        stick: the yardstick of the comparison.
        hindsight: the cost of the bound from hindsight, if there is one.
    """
    best, known, by_key = _best_row(rows), best_known(rows), {row.key: row for row in rows}
    references = stick.references(lambda: known)
    # The best known was scored beside the rows, so a gap to it is a difference of two samples.
    targets = {name: best if x == known else x.cost for name, x in references.items()}
    measured = [
        replace(row, gaps=_gaps(row, targets, best, hindsight), savings=_savings(row, by_key))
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
    if result.budget is None or not isinstance(policy, Schedule):
        return result
    rate = float(np.broadcast_to(spent_bits(link, policy.bits) / policy.period, link.links).sum())
    if not is_feasible(rate, (rate, rate), result.budget):
        return result
    others = tuple(doubt for doubt in result.warnings if doubt.code != "budget-unclear")
    return replace(result, feasible=True, warnings=others)


def _on_another_band(result: Evaluation, share: float) -> Evaluation:
    """``result`` for a band that is ``share`` times as wide as the one which it was scored on.

    Subbands that decide alone each send their own reports. A band's report counts for all of them.
    """
    if share == 1:
        return result
    sums: dict[str, Any] = {"budget": result.budget and share * result.budget}
    for name in "cost", "leakage", "rate":
        low, high = getattr(result, f"{name}_interval")
        sums |= {
            name: share * getattr(result, name),
            f"{name}_interval": (share * low, share * high),
        }
    reports = result.reports and max(share, 1) * result.reports
    return replace(result, rates=tuple(share * x for x in result.rates), reports=reports, **sums)


def _best_row(rows: Sequence[Row]) -> Row:
    def objective(row: Row) -> float:
        return row.cost if row.evaluation.budget is None else row.evaluation.leakage

    ours = [row for row in rows if row.candidate.kind not in ("yours", "variant")]
    return min(ours or rows, key=lambda row: (row.overspent, objective(row)))


def _gaps(
    row: Row, targets: Mapping[str, Row | float], best: Row, hindsight: Estimate | None
) -> dict[str, Estimate]:
    """The gaps of ``row`` to ``targets``, which are rows or exact costs. Those by regret stay."""
    found = {
        name: _to_row(row, target)[0] if isinstance(target, Row) else _to_cost(row, target)
        for name, target in targets.items()
    }
    if row.candidate.variant:
        return {"gap": found["gap"]}
    if hindsight is not None and hindsight[0] > 0:
        found["bound_gap"] = _to_cost(row, hindsight[0], float(np.ptp(hindsight[1])) / 2)
    if row.evaluation.budget is not None:
        found["leakage_gap"] = _to_row(row, best)[1]
    return found | dict(row.gaps)


def _to_cost(row: Row, cost: float, uncertainty: float = 0.0) -> Estimate:
    """The gap in cost to a ``cost`` whose own interval has the half-width ``uncertainty``."""
    return _with_uncertainty(gaps(Figures(row.costs), Figures(cost)).cost, uncertainty)


def _to_row(row: Row, other: Row) -> list[Estimate]:
    """The gaps in cost and in leakage to an ``other`` row."""
    theirs, paired = (other.costs, other.leakages), _are_paired(row, other)
    reference = Figures(*(units if paired else units.mean() for units in theirs))
    return [
        _with_uncertainty(gap, 0.0 if paired else half_width(units))
        for gap, units in zip(
            gaps(Figures(row.costs, row.leakages), reference), theirs, strict=True
        )
        if gap
    ]


def _with_uncertainty(gap: Gap, half: float) -> Estimate:
    return _estimate(gap.mean.widened(half / gap.scale))


def _estimate(mean: Mean) -> Estimate:
    return mean.value, mean.interval


def _savings(row: Row, by_key: Mapping[str, Row]) -> dict[str, Saving]:
    variant = row.candidate.variant
    same_link = by_key.get(key_of("periodic", variant.key)) if variant else None
    periodic = same_link if variant and variant.own_baseline else by_key.get("periodic")
    if periodic is None:
        return {}
    savings = {"saving": row.saving_over(periodic)}
    return savings | ({"timing_saving": row.saving_over(same_link)} if same_link else {})


def _are_paired(first: Row, second: Row) -> bool:
    """Whether both met the same channels. An (agent, env) meets those of its own env."""
    own_env = any(as_pair(row.candidate.policy) for row in (first, second))
    return not own_env and len(first.costs) == len(second.costs)
