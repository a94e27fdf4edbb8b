"""The closing lines of a comparison: what timing saves, what a coding saves, and how many bits."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fb_gym.comparisons.baselines import SCHEDULES
from fb_gym.comparisons.rows import Row, link_of
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.variants import DELAYED, IDEAL, PLAIN_QUANTIZER, WHOLE_BAND
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers.rules.equal_leakage import periodic_rate_for
from fb_gym.solvers.rules.schedules import silent_leakage
from fb_gym.solvers.sizes import WORTH_A_WARNING, larger_size_saving
from fb_gym.terminal import option
from fb_gym.traces.health import Fatal
from fb_gym.units import three_digits

if TYPE_CHECKING:
    from fb_gym.comparisons.comparison import Comparison

OWN = ""
"""The title of the comparison's own link, among those of its variants."""

_SLOW_START = 0.05  # of a saving or a cost, owed to the start without CSI: enough to mislead
_FEWEST_PERIODS = 2.5  # in a scored part. With fewer, a single report decides the saving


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
        variant = self.row.candidate.variant
        return self.row.name.removesuffix(f", {variant.title}") if variant else self.row.name


@dataclass(frozen=True)
class FewerBits:
    """A policy beside the periodic feedback that leaks as much. No bit price enters.

    Attributes:
        policy: the name of its row.
        leakage, rate: its own.
        periodic_rate: the bits a slot that periodic feedback needs, or ``None`` if none will do.
    """

    policy: str
    leakage: float
    rate: float
    periodic_rate: float | None

    @property
    def share(self) -> float | None:
        """The share of periodic feedback's bits that the policy does without."""
        return 1 - self.rate / self.periodic_rate if self.periodic_rate else None

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"share": self.share}


def best_by_link(rows: Sequence[Row]) -> dict[str, Best]:
    """The best of the rows that look at the channel, by the title of their link.

    A row that overspent a budget is taken only if they all did.
    """
    rivals: dict[str, list[Row]] = {}
    for row in rows:
        variant = row.candidate.variant
        title = variant.title if variant else OWN
        if row.savings and row.name not in (*SCHEDULES, f"periodic, {title}"):
            rivals.setdefault(title, []).append(row)
    return {
        title: Best(max(group, key=lambda row: (not row.overspent, row.saving or 0)), len(group))
        for title, group in rivals.items()
    }


def built_and_ideal(scenario: Scenario, titles: Sequence[str]) -> tuple[str, str | None]:
    """The titles of the link that the comparison closes with, and of the ideal one beside it.

    Where a trace's streams are subcarriers, the first has whole-band reports that come late.
    """
    if WHOLE_BAND in titles:
        return WHOLE_BAND, OWN
    if IDEAL in titles:
        return OWN if scenario.delay else DELAYED, IDEAL
    return OWN, None


def fewer_bits(
    rows: Sequence[Row], scored: Scenario, seed: int, periods: Sequence[int] | None
) -> FewerBits | None:
    """For the best row of the link that the comparison closes with, if it sends anything."""
    best = best_by_link(rows)
    closing = best.get(built_and_ideal(scored, list(best))[0])
    if closing is None or not closing.row.evaluation.rate:
        return None
    candidate, result = closing.row.candidate, closing.row.evaluation
    rate = periodic_rate_for(link_of(candidate, scored), result.leakage, seed=seed, periods=periods)
    return FewerBits(candidate.name, result.leakage, result.rate, rate)


def closing_savings(comparison: "Comparison") -> dict[str, Any]:
    """The savings of the last line as JSON values: the ``closing`` one, and any ``ideal`` one."""
    best = best_by_link(comparison.rows)

    def record(title: str | None) -> dict[str, Any] | None:
        if title not in best:
            return None
        row, saving = best[title].row, best[title].saving
        shown = _why_not_shown(saving, comparison.scenario) is None
        figures = {"saving": saving.share, "saving_interval": saving.interval}
        return {"policy": row.name} | figures | {"shown": shown}

    built, ideal = built_and_ideal(comparison.scenario, list(best))
    return {"closing": record(built), "ideal": record(ideal)}


def closing_lines(comparison: "Comparison") -> Iterator[str]:
    """On a trace, the last of them has the saving with every doubt about it."""
    scenario, best = comparison.scenario, best_by_link(comparison.rows)
    if scenario.trace is None:
        yield from _own_coding(comparison, best)
        yield from _fewer_bits_line(comparison)
        return
    built, ideal = built_and_ideal(scenario, list(best))
    for title, each in best.items():
        if title not in (built, ideal):
            opening = f"With {title}" if title != OWN else "With no delay"
            yield f"{opening}: {_verdict(each, scenario)}.{_coding_apart(comparison, each.row)}"
    yield from _fewer_bits_line(comparison)
    sentences = []
    if built in best:
        sentences.append(
            f"Saving over the best periodic feedback: {_verdict(best[built], scenario)}."
        )
    if built in best and ideal in best:
        links = (link_of(best[title].row.candidate, scenario) for title in (built, ideal))
        sentences.append(f"{_contrast(*links)}: {_verdict(best[ideal], scenario)}.")
    doubts = [*scenario.trace.account.doubts, *_too_brief(comparison)]
    if built in best:
        doubts += _cold_start(comparison, best[built])
    sentences += [*comparison.artefacts.sentences, *(f"In doubt: {doubt}." for doubt in doubts)]
    if sentences:
        yield " ".join(sentences)


def _contrast(built: Scenario, ideal: Scenario) -> str:
    """What the closing saving is for, and the start of a sentence on the ideal one."""
    slots = "one slot" if built.delay == 1 else f"{built.delay} slots"
    return (
        f"That is for whole-band reports, of {built.subbands} subbands, with {slots} of delay. "
        "In the ideal case, where each subband decides alone"
        + f" with the {PLAIN_QUANTIZER}" * (ideal.quantizer != built.quantizer)
        + " and reports arrive at once" * (not ideal.delay)
    )


def _verdict(best: Best, scenario: Scenario) -> str:
    """The best saving on a link, or why it does not count."""
    figure, variant = f"{best.saving} with {best.name}", best.row.candidate.variant
    if best.rivals > 1:
        figure += f" (the interval allows for picking the best of {best.rivals})"
    if variant and (doppler := variant.settings.get("predictor_doppler")) is not None:
        figure += f" and {option('predictor_doppler', doppler or 0)}"
        figure += "" if doppler else " (no predictor helped)"
    if best.row.overspent:
        figure += ", which overspent the budget"
    if reason := _why_not_shown(best.saving, scenario):
        return f"no saving is shown. The best is {figure}, {reason}"
    return figure


def _why_not_shown(saving: Saving, scenario: Scenario) -> str | None:
    if saving.interval[0] <= 0:
        return "which is not clearly above zero"
    return "but not on a channel that moves" if _is_no_channel(scenario) else None


def _is_no_channel(scenario: Scenario) -> bool:
    doubts = scenario.trace.account.doubts if scenario.trace else ()
    return any(isinstance(doubt, Fatal) for doubt in doubts)


def _coding_apart(comparison: "Comparison", row: Row) -> str:
    """If ``row`` has another coding, sentences that split its saving into its causes."""
    variant, rows = row.candidate.variant, {each.name: each for each in comparison.rows}
    if variant is None or "coding" not in variant.settings:
        return ""
    plain = rows.get(f"periodic, {PLAIN_QUANTIZER}", rows["periodic"])
    coded = rows[f"periodic, {variant.title}"]
    coding = coded.saving_over(plain)
    timing = row.savings["timing_saving"]
    sentence = f" The coding alone saves {coding}, and timing {timing} of the rest."
    if plain.name != "periodic":
        sentence = (
            f" Its codebook is an ideal one, which saves {plain.savings['saving']} by itself. "
            f"The coding saves {coding} of the rest, and timing {timing} of what is then left."
        )
    assert comparison.scenario.trace is not None
    # The units of a trace are blocks of time, unless it is many short sequences.
    later = Saving.between(coded.costs[1:], plain.costs[1:])
    if not comparison.scenario.trace.sequences and later.share - coding.share > _SLOW_START:
        sentence += (
            " Corrections are slow to start from nothing: after the first block of time, "
            f"the coding saves {later}."
        )
    return sentence + _starved(comparison, plain, coded)


def _own_coding(comparison: "Comparison", best: dict[str, Best]) -> Iterator[str]:
    """Under modelled fading, what the scenario's coding saves, apart from what timing does."""
    rows = {row.name: row for row in comparison.rows}
    if (plain := rows.get("periodic, absolute coding")) and OWN in best:
        yield (
            f"Under periodic feedback, {comparison.scenario.coding} coding saves "
            f"{rows['periodic'].saving_over(plain)} of the cost of absolute coding. "
            f"Timing saves {best[OWN].saving} of the rest, with {best[OWN].name}."
        ) + _starved(comparison, plain)


def _starved(comparison: "Comparison", *rows: Row) -> str:
    """A sentence if one of ``rows`` has absolute coding with too few bits to be a fair rival."""
    for row in rows:
        link = link_of(row.candidate, comparison.scenario)
        if not coding_of(link).starts_afresh:
            continue
        larger = larger_size_saving(link)
        if larger.saving > WORTH_A_WARNING:
            return (
                f" In doubt: {max(link.bits)} bits are too few for absolute coding here. Reports "
                f"of up to {max(larger.bits)} would cut its cost by about {larger.saving:.0%}, "
                "so only part of the difference is the coding's."
            )
    return ""


def _fewer_bits_line(comparison: "Comparison") -> Iterator[str]:
    found = comparison.fewer_bits
    if found is None or _is_no_channel(comparison.scenario):
        return
    row = comparison[found.policy]
    variant = row.candidate.variant
    name = f"{Best(row, 1).name} ({variant.title})" if variant else row.name
    if found.periodic_rate is None:
        yield f"No periodic feedback leaks as little as {name}, with any number of bits."
        return
    if found.share is None:
        yield f"Sending nothing leaks no more than {name} does."
        return
    rates, unit = [found.rate, found.periodic_rate], "bits a slot"
    if comparison.slot_seconds is not None:
        rates, unit = [rate / comparison.slot_seconds / 1000 for rate in rates], "kbit/s"
    line = (
        f"For the same leakage, {name} sends {abs(found.share):.0%} "
        f"{'fewer' if found.share >= 0 else 'more'} bits than periodic feedback: "
        f"{' against '.join(map(three_digits, rates))} {unit}."
    )
    if comparison.scenario.trace:
        line += " The period was picked on the scored slots, which favours periodic feedback."
    low, high = row.savings["saving"].interval
    if (found.share > 0 and low <= 0) or (found.share < 0 and high >= 0):
        line += " The difference may be chance, since the costs do not clearly bear it out."
    yield line


def _cold_start(comparison: "Comparison", best: Best) -> Iterator[str]:
    """A doubt if the slots before any report can arrive weigh on the saving of ``best``."""
    variant, link = best.row.candidate.variant, link_of(best.row.candidate, comparison.scenario)
    periodic = comparison[variant.against if variant else "periodic"]
    assert link.trace is not None
    if not link.delay or link.trace.sequences or periodic.evaluation.burn_in:
        return
    unavoidable = link.delay * silent_leakage(link) * link.weights.sum() / link.trace.shape[0]
    if unavoidable > _SLOW_START * periodic.cost:
        later = Saving.between(best.row.costs[1:], periodic.costs[1:]).as_best_of(best.rivals)
        yield (
            f"about {min(unavoidable / periodic.cost, 1):.0%} of periodic feedback's cost arises "
            f"before the first report can arrive; after the first block of time, the saving is "
            f"{later}"
        )


def _too_brief(comparison: "Comparison") -> Iterator[str]:
    assert comparison.scenario.trace is not None
    slots = comparison.scenario.trace.shape[0]
    for row in comparison.rows:
        if row.name == "periodic":
            period = np.max(row.candidate.policy.period)
            if period > slots / _FEWEST_PERIODS:
                yield (
                    f"the best period is {period:.0f} of only {slots} slots, so the channel barely "
                    "ages in the recording, and one feedback more or less decides the saving"
                )
