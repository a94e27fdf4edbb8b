"""Scoring policies side by side, on the same channels."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.descriptions import describe
from fb_gym.evaluation.agents import against_periodic
from fb_gym.evaluation.costs import Evaluation, doubt, score
from fb_gym.evaluation.intervals import Interval, estimate, half_width
from fb_gym.evaluation.maps import Plane, RegretMap
from fb_gym.evaluation.pairs import as_pair
from fb_gym.evaluation.stacks import Stack
from fb_gym.evaluation.yardsticks import Yardstick, best_known, computed_yardstick
from fb_gym.scenario import Scenario, changed
from fb_gym.studies.comparisons.candidates import Candidate
from fb_gym.studies.forking import beside

_UNMAPPED = ("optimum", "never", "every slot")  # they lose nowhere, or everywhere


@dataclass(frozen=True)
class Row:
    """One policy's result.

    ``gap`` is its cost above the yardstick and ``saving`` its cost below periodic feedback, each as
    a share of that other cost. Their intervals come from differences on paired channels.
    """

    candidate: Candidate
    evaluation: Evaluation
    gap: float
    gap_interval: Interval
    saving: float | None
    saving_interval: Interval | None
    regret_map: RegretMap | None


@dataclass(frozen=True)
class Comparison:
    """``notes`` say what a reader should know about some of the rows."""

    scenario: Scenario
    budget: float | None
    seed: int
    yardstick: Yardstick
    rows: list[Row]
    notes: list[str] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        """The comparison as JSON values."""
        policies = [
            {"name": row.candidate.name, "kind": row.candidate.kind}
            | asdict(row.evaluation)
            | {
                name: getattr(row, name)
                for name in ("gap", "gap_interval", "saving", "saving_interval")
            }
            | ({"variant": asdict(row.candidate.variant)} if row.candidate.variant else {})
            for row in self.rows
        ]
        return {
            "scenario": describe(self.scenario),
            "budget": self.budget,
            "seed": self.seed,
            "yardstick": asdict(self.yardstick),
            "policies": policies,
            "notes": self.notes,
        }


def compare(
    candidates: Sequence[Candidate],
    scenario: Scenario,
    budget: float | None,
    seed: int,
    **sizes: Any,
) -> Comparison:
    """Score ``candidates``, and rank them. ``sizes`` are those of ``evaluate``."""
    yardstick = computed_yardstick(scenario)
    exact = yardstick is not None and yardstick.label == "optimum"

    def scoring(
        candidate: Candidate,
    ) -> tuple[Evaluation, np.ndarray, RegretMap | None, str | None]:
        has_regret = exact and not getattr(candidate.policy, "real_valued", False)
        mapped = has_regret and candidate.name not in _UNMAPPED
        regret_map = RegretMap(Plane.of(scenario, 40)) if mapped else None
        source = draws.generator(seed, draws.Purpose.EVALUATION)
        link = changed(scenario, **candidate.variant.settings) if candidate.variant else scenario
        try:
            # Regret needs far fewer channels than a difference of costs does.
            result, samples = score(
                candidate.policy, link, source, regret_map, effort=0.5 if exact else 1, **sizes
            )
        except ValueError as error:
            raise ValueError(f"{candidate.name}: {error}") from error
        return result, samples.units["cost"].sum(axis=-1), regret_map, doubt(samples, link)

    shared = [n for n, each in enumerate(candidates) if each.kind != "yours"][::2]
    order = [*shared, *(n for n in range(len(candidates)) if n not in shared)]
    works = [partial(scoring, candidates[n]) for n in order]
    scores = dict(
        zip(order, beside(works[: len(shared)], works[len(shared) :], scenario), strict=True)
    )
    evaluations, costs, maps, doubts = zip(*(scores[n] for n in sorted(scores)), strict=True)
    for candidate, reason in zip(candidates, doubts, strict=True):
        if reason:
            warnings.warn(f"{candidate.name}: {reason}", stacklevel=2)

    ours = {e.name: cost for e, cost in zip(candidates, costs, strict=True) if e.kind != "yours"}
    reference: np.ndarray | float
    if yardstick is None:
        rivals = [e.name for e in candidates if e.kind not in ("yours", "variant")]
        yardstick = best_known({name: float(ours[name].mean()) for name in rivals})
        reference = ours[yardstick.source]
    else:
        reference = yardstick.cost
    scale = max(yardstick.cost, 1e-300)

    rows = []
    for candidate, result, cost, regret_map in zip(
        candidates, evaluations, costs, maps, strict=True
    ):
        fields: dict[str, Any] = {"saving": None, "saving_interval": None}
        paired = not as_pair(candidate.policy)
        if result.regret_interval is None:
            fields |= _difference("gap", cost / scale, reference / scale, paired)
        else:
            fields |= {"gap": result.gap, "gap_interval": result.gap_interval}
        periodic = ours.get(candidate.variant.against if candidate.variant else "periodic")
        if periodic is not None:
            fields |= _difference(
                "saving", periodic / periodic.mean(), cost / periodic.mean(), paired
            )
        rows.append(Row(candidate, result, regret_map=regret_map, **fields))
    # Variants are other problems, so they stay in their own order, after the ranking.
    ranked = sorted(rows, key=lambda row: math.inf if row.candidate.variant else row.gap)
    return Comparison(scenario, budget, seed, yardstick, ranked, list(_notes(rows, scenario)))


def _difference(name: str, first: Any, second: Any, paired: bool) -> dict[str, Any]:
    """The fields for ``first − second``, each of them units or one exact number."""
    if paired or not np.ndim(second):
        return estimate(name, first - second)
    mean, half = first.mean() - second.mean(), np.hypot(half_width(first), half_width(second))
    return {name: float(mean), f"{name}_interval": (float(mean - half), float(mean + half))}


def _notes(rows: Sequence[Row], scenario: Scenario) -> Iterator[str]:
    """Each note once, after the names of the rows that it is about."""
    names: dict[str, list[str]] = {}
    for row in rows:
        for note in (*row.candidate.notes, *_pair_notes(row, scenario)):
            names.setdefault(note, []).append(row.candidate.name)
    return (f"{', '.join(about)}: {note}." for note, about in names.items())


def _pair_notes(row: Row, scenario: Scenario) -> Iterator[str]:
    if pair := as_pair(row.candidate.policy):
        yield f"played in its own env, on {row.evaluation.channels} channels"
        if Stack(pair.env).blind:
            gap = against_periodic(row.evaluation, scenario).gap
            yield "it sees no channel, so measure it by periodic feedback" + (
                "" if gap is None else f", the blind optimum; that gap is {gap:.2%}"
            )
