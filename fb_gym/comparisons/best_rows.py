"""The row that saves the most on each link, and how many bits it does without."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from fb_gym.comparisons.baselines import SCHEDULES
from fb_gym.comparisons.rows import Row, link_of
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.variants import DELAYED, IDEAL, WHOLE_BAND
from fb_gym.scenario import Scenario
from fb_gym.solvers.best import title_of
from fb_gym.solvers.rules.equal_leakage import periodic_rate_for

OWN = ""
"""The key of the comparison's own link, among those of its variants."""


@dataclass(frozen=True)
class Best:
    """The row that saves the most on one link, picked among ``rivals`` on the scored channels."""

    row: Row
    rivals: int

    @property
    def saving(self) -> Saving:
        return self.row.savings["saving"].as_best_of(self.rivals)

    @property
    def name(self) -> str:
        """The row's name without its link's."""
        method = self.row.candidate.method
        return title_of(method) if method else self.row.name


@dataclass(frozen=True)
class FewerBits:
    """A policy beside the periodic feedback that leaks as much. No bit price enters.

    Attributes:
        policy, key: the name and the key of its row.
        leakage, rate: its own.
        periodic_rate: the bits a slot that periodic feedback needs, or ``None`` if none will do.
    """

    policy: str
    leakage: float
    rate: float
    periodic_rate: float | None
    key: str

    @property
    def share(self) -> float | None:
        """The share of periodic feedback's bits that the policy does without."""
        return 1 - self.rate / self.periodic_rate if self.periodic_rate else None

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"share": self.share}


def best_by_link(rows: Sequence[Row]) -> dict[str, Best]:
    """The best of the rows that look at the channel, by the key of their link.

    A row that overspent a budget is taken only if they all did.
    """
    rivals: dict[str, list[Row]] = {}
    for row in rows:
        variant = row.candidate.variant
        if row.savings and row.candidate.method not in SCHEDULES:
            rivals.setdefault(variant.key if variant else OWN, []).append(row)
    return {
        link: Best(max(group, key=lambda row: (not row.overspent, row.saving or 0)), len(group))
        for link, group in rivals.items()
    }


def built_and_ideal(scenario: Scenario, links: Collection[str]) -> tuple[str, str | None]:
    """The keys of the link that the comparison closes with, and of the ideal one beside it.

    Where a trace's streams are subcarriers, the first has whole-band reports that come late.
    """
    if WHOLE_BAND in links:
        return WHOLE_BAND, OWN
    if IDEAL in links:
        return OWN if scenario.delay else DELAYED, IDEAL
    return OWN, None


def fewer_bits(
    rows: Sequence[Row], scored: Scenario, seed: int, periods: Sequence[int] | None
) -> FewerBits | None:
    """For the best row of the link that the comparison closes with, if it sends anything."""
    best = best_by_link(rows)
    closing = best.get(built_and_ideal(scored, best)[0])
    if closing is None or not closing.row.evaluation.rate:
        return None
    candidate, result = closing.row.candidate, closing.row.evaluation
    rate = periodic_rate_for(link_of(candidate, scored), result.leakage, seed=seed, periods=periods)
    return FewerBits(candidate.name, result.leakage, result.rate, rate, candidate.key)
