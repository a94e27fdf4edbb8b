"""Scoring policies side by side, on the same channels."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fb_gym.channel import draws
from fb_gym.descriptions import describe
from fb_gym.evaluation.costs import Evaluation, score
from fb_gym.evaluation.intervals import Interval, estimate
from fb_gym.evaluation.maps import Plane, RegretMap
from fb_gym.evaluation.yardsticks import Yardstick, best_known, computed_yardstick
from fb_gym.scenario import Scenario
from fb_gym.studies.comparisons.candidates import Candidate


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
            for row in self.rows
        ]
        return {
            "scenario": describe(self.scenario),
            "budget": self.budget,
            "seed": self.seed,
            "yardstick": asdict(self.yardstick),
            "policies": policies,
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
    evaluations, costs, maps = [], [], []
    for candidate in candidates:
        has_regret = exact and not getattr(candidate.policy, "real_valued", False)
        maps.append(RegretMap(Plane.of(scenario, 40)) if has_regret else None)
        source = draws.generator(seed, draws.Purpose.EVALUATION)
        try:
            # Regret needs far fewer channels than a difference of costs does.
            result, samples = score(
                candidate.policy, scenario, source, maps[-1], effort=0.5 if exact else 1, **sizes
            )
        except ValueError as error:
            raise ValueError(f"{candidate.name}: {error}") from error
        evaluations.append(result)
        costs.append(samples.units["cost"].sum(axis=-1))

    ours = {e.name: cost for e, cost in zip(candidates, costs, strict=True) if e.kind != "yours"}
    reference: np.ndarray | float
    if yardstick is None:
        yardstick = best_known({name: float(cost.mean()) for name, cost in ours.items()})
        reference = ours[yardstick.source]
    else:
        reference = yardstick.cost
    scale, periodic = max(yardstick.cost, 1e-300), ours.get("periodic")

    rows = []
    for candidate, result, cost, regret_map in zip(
        candidates, evaluations, costs, maps, strict=True
    ):
        fields: dict[str, Any] = {"saving": None, "saving_interval": None}
        if result.regret_interval is None:
            fields |= estimate("gap", (cost - reference) / scale)
        else:
            fields |= {
                "gap": result.gap,
                "gap_interval": tuple(x / scale for x in result.regret_interval),
            }
        if periodic is not None:
            fields |= estimate("saving", (periodic - cost) / periodic.mean())
        rows.append(Row(candidate, result, regret_map=regret_map, **fields))
    return Comparison(scenario, budget, seed, yardstick, sorted(rows, key=lambda row: row.gap))
