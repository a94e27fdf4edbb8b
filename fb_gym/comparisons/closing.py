"""Closing lines that any comparison may have: what a coding saves, and how many bits are spared."""

from collections.abc import Iterator, Mapping
from typing import Any

from fb_gym.channel.fading import fading_of
from fb_gym.comparisons.best_rows import OWN, Best, best_by_link, built_and_ideal
from fb_gym.comparisons.candidates import key_of
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.rows import Row, link_of
from fb_gym.comparisons.savings import Saving
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.presentation.sgcs import (
    fewer_bits_in_words,
    gain_in_words,
    periodic_in_words,
    rates_in_words,
)
from fb_gym.scenario import Scenario
from fb_gym.solvers.sizes import WORTH_A_WARNING, larger_size_saving
from fb_gym.traces.health import FATAL


def model_captions(results: Results) -> Iterator[str]:
    """What the intervals are over, what the scenario's coding saves, and the bits spared."""
    ours = (row for row in results if row.candidate.kind != "yours")
    channels = next(ours, results.rows[0]).evaluation.channels
    yield f"± is a 95% interval over {channels} channels, the same for every policy."
    rows, best = results.by_key, best_by_link(results.rows)
    if (plain := rows.get(key_of("periodic", "absolute"))) and OWN in best:
        coded = rows["periodic"]
        steps = {
            f"{results.scenario.coding} coding": (coded, coded.saving_over(plain)),
            f"reports timed by {best[OWN].name}": (best[OWN].row, best[OWN].saving),
        }
        start = "Periodic feedback with absolute coding"
        yield cost_steps(start, plain, steps) + starved_sentence(results, plain)
    yield from fewer_bits_line(results)
    yield from sgcs_line(results)


def cost_steps(start: str, first: Row, steps: Mapping[str, tuple[Row, Saving]]) -> str:
    """Sentences that go from the cost of ``first`` through some changes, one after the other."""
    changes = (
        f"{change} makes it {row.cost:#.4g}, which is {saving.in_words()}"
        for change, (row, saving) in steps.items()
    )
    return f"{start} costs {first.cost:#.4g}. Changing to {'. Then changing to '.join(changes)}."


def closing_savings(results: Results) -> dict[str, Any]:
    """The savings of the last line as JSON values: the ``closing`` one, and any ``ideal`` one."""
    best = best_by_link(results.rows)

    def record(link: str | None) -> dict[str, Any] | None:
        if link not in best:
            return None
        row, saving = best[link].row, best[link].saving
        shown = why_not_shown(saving, results.scenario) is None
        figures = {"saving": saving.share, "saving_interval": saving.interval}
        return {"policy": row.name} | figures | {"shown": shown, "key": row.key}

    built, ideal = built_and_ideal(results.scenario, best)
    return {"closing": record(built), "ideal": record(ideal)}


def why_not_shown(saving: Saving, scenario: Scenario) -> str | None:
    """The end of a sentence on why ``saving`` does not count, if it does not."""
    if saving.interval[0] <= 0:
        return "which is not clearly above zero"
    return (
        "but the recording may hold no moving channel, as its doubts say"
        if _is_no_channel(scenario)
        else None
    )


def starved_sentence(results: Results, *rows: Row) -> str:
    """A sentence if one of ``rows`` has absolute coding with too few bits to be a fair rival."""
    for row in rows:
        link = link_of(row.candidate, results.scenario)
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


def fewer_bits_line(results: Results, caveat: str = "") -> Iterator[str]:
    """The line that needs no bit price, if there is one. ``caveat`` follows its figures."""
    found = results.fewer_bits
    if found is None or _is_no_channel(results.scenario):
        return
    row, periodic = results.by_key[found.key], periodic_in_words(results.periods)
    name = _name_with_link(row)
    if found.periodic_rate is None:
        shorter = " A shorter period might." * (results.periods is not None)
        yield f"No {periodic} leaks as little as {name}, with any of the sizes on offer.{shorter}"
        return
    if found.share is None:
        yield f"Sending nothing leaks no more than {name} does."
        return
    rates = rates_in_words([found.rate, found.periodic_rate], results.slot_seconds)
    line = (
        f"For the same leakage, {name} sends {fewer_bits_in_words(found.share)} than {periodic}: "
        f"{rates}.{caveat}"
    )
    low, high = row.savings["saving"].interval
    if (found.share > 0 and low <= 0) or (found.share < 0 and high >= 0):
        line += " The difference may be chance, since the costs do not clearly bear it out."
    yield line


def sgcs_line(results: Results) -> Iterator[str]:
    """The best event rule's gain in bits and in SGCS, if that was measured."""
    if (found := results.by_sgcs) and not _is_no_channel(results.scenario):
        name = _name_with_link(results.by_key[found.key])
        yield gain_in_words(name, found.gain, results.slot_seconds, results.periods)


def _name_with_link(row: Row) -> str:
    variant = row.candidate.variant
    return f"{Best(row, 1).name} ({variant.title})" if variant else row.name


def _is_no_channel(scenario: Scenario) -> bool:
    return any(doubt.code in FATAL for doubt in fading_of(scenario).doubts)
