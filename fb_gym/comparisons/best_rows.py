"""The row that saves the most on each link, and how many bits it does without."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from fb_gym.comparisons.baselines import SCHEDULES
from fb_gym.comparisons.rows import Row, link_of
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.variants import DELAYED, IDEAL, WHOLE_BAND
from fb_gym.evaluation.pairs import as_pair
from fb_gym.scenario import Scenario
from fb_gym.solvers.best import title_of
from fb_gym.solvers.rules.equal_leakage import periodic_rate_for
from fb_gym.solvers.rules.sgcs_gain import Curve, PeriodicSgcs, SgcsGain

OWN = ""
"""The key of the comparison's own link, among those of its variants."""

_OUR_RULES = ("optimum", "baseline", "variant")  # the kinds of row that are no one's agent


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
        leakage, rate: its own, for all the subbands that its reports cover.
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


@dataclass(frozen=True)
class BySgcs:
    """The best event rule beside periodic feedback, as 3GPP's studies compare them.

    Rates are for all the subbands that the rule's reports cover.

    Attributes:
        policy, key: the name and the key of its row.
        gain: in bits at equal SGCS, and in SGCS at an equal rate.
        periodic: the SGCS of periodic feedback on that row's link, against bits a slot.
    """

    policy: str
    key: str
    gain: SgcsGain
    periodic: Curve

    def record(self) -> dict[str, Any]:
        return {"policy": self.policy, "key": self.key} | self.gain.record()


def best_by_link(rows: Sequence[Row]) -> dict[str, Best]:
    """The best of the rows that look at the channel, by the key of their link.

    A row that overspent a budget is taken only if they all did.
    """
    rivals: dict[str, list[Row]] = {}
    for row in rows:
        if row.savings and row.candidate.method not in SCHEDULES:
            rivals.setdefault(_link_key(row), []).append(row)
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
    link = link_of(candidate, scored)
    leakage, rate = (x * link.subbands / scored.subbands for x in (result.leakage, result.rate))
    like = None if as_pair(candidate.policy) else closing.row.samples
    needed = periodic_rate_for(link, leakage, seed=seed, periods=periods, like=like)
    return FewerBits(candidate.name, leakage, rate, needed, candidate.key)


def by_sgcs(
    rows: Sequence[Row], scored: Scenario, seed: int, periods: Sequence[int] | None
) -> BySgcs | None:
    """For our event rule that gains the most, on the link that the comparison closes with."""
    closing = built_and_ideal(scored, best_by_link(rows))[0]
    rivals = [
        (row, row.samples)
        for row in rows
        if row.samples and row.evaluation.rate and _link_key(row) == closing
        if row.candidate.kind in _OUR_RULES and row.candidate.method not in SCHEDULES
    ]
    if not rivals:
        return None
    link = link_of(rivals[0][0].candidate, scored)
    periodic = PeriodicSgcs(link, seed, periods)
    row, samples = max(rivals, key=lambda rival: periodic.rough_gain(rival[1]))
    return BySgcs(row.name, row.key, periodic.gain(samples, len(rivals)), periodic.curve())


def _link_key(row: Row) -> str:
    return row.candidate.variant.key if row.candidate.variant else OWN
