"""The captions of a comparison on a recording, which close with the saving and its doubts."""

from collections.abc import Iterator

import numpy as np

from fb_gym.comparisons.best_rows import Best, best_by_link, built_and_ideal
from fb_gym.comparisons.candidates import key_of
from fb_gym.comparisons.closing import (
    cost_steps,
    fewer_bits_line,
    sgcs_line,
    starved_sentence,
    why_not_shown,
)
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.rows import Row, link_of
from fb_gym.comparisons.savings import Saving
from fb_gym.comparisons.variants import PLAIN_QUANTIZER
from fb_gym.scenario import Scenario
from fb_gym.terminal import option
from fb_gym.traces import Recording

_SLOW_START = 0.05  # of a saving, owed to the start without CSI: enough to mislead
_FEWEST_PERIODS = 2.5  # in a scored part. With fewer, a single report decides the saving
_PICKED = " The period was picked on the scored slots, which favours periodic feedback."


def captions(results: Results) -> Iterator[str]:
    """What was scored, and each link's saving. The last line has every doubt about its own."""
    scenario, best = results.scenario, best_by_link(results.rows)
    trace = Recording.of(scenario.trace)
    yield from _about_trace(trace)
    yield from _about_variants(results)
    built, ideal = built_and_ideal(scenario, best)
    for link, each in best.items():
        if link not in (built, ideal):
            variant, causes = each.row.candidate.variant, _coding_apart(results, each.row, trace)
            title = variant.title if variant else "no delay"
            yield f"With {title}: {_verdict(each, scenario)}.{causes}"
    yield from fewer_bits_line(results, _PICKED)
    sentences = []
    if built in best:
        in_sgcs = results.by_sgcs is not None and results.by_sgcs.gain.sgcs_gain_interval[0] > 0
        verdict = _verdict(best[built], scenario, gains_sgcs=in_sgcs)
        sentences.append(f"Saving over the best periodic feedback: {verdict}.")
    sentences += sgcs_line(results)
    if built in best and ideal in best:
        links = (link_of(best[link].row.candidate, scenario) for link in (built, ideal))
        sentences.append(f"{_contrast(*links)}: {_verdict(best[ideal], scenario)}.")
    doubts = [*trace.account.doubts, *_too_brief(results, trace)]
    sentences += [*results.artefacts.sentences, *(f"In doubt: {doubt}." for doubt in doubts)]
    if sentences:
        yield " ".join(sentences)


def _about_trace(trace: Recording) -> Iterator[str]:
    yield f"Trace: {trace.account.layout}."
    yield from (f"Changed: {change}." for change in trace.account.changes)
    yield (
        f"Fitted on {trace.noun} 0 to {trace.start - 1} and scored on {trace.start} to "
        f"{trace.stop - 1}. ± is a 95% interval over blocks of "
        f"{'streams' if trace.sequences else 'time'}."
    )
    if trace.sequences:
        yield (
            f"Each stream is {trace.shape[0]} slots that start without CSI, scaled to their own "
            "mean gain. Every policy pays for that start, so a long link would save another share."
        )


def _about_variants(results: Results) -> Iterator[str]:
    scenario = results.scenario
    links = [link_of(row.candidate, scenario) for row in results if row.candidate.variant]
    if not links:
        return
    line = (
        "The last rows change the link. A coding's saving is over the periodic feedback above, "
        "and any other over periodic feedback on the same link."
    )
    if any(link.subbands != scenario.subbands for link in links):
        line += (
            f" In every row, costs and bits are for all {scenario.subbands} subbands together."
            if scenario.subbands > 1
            else " In every row, costs and bits are for one subcarrier. The whole band has "
            f"{max(link.subbands for link in links)} times as much, as its rates below do."
        )
    yield line


def _contrast(built: Scenario, ideal: Scenario) -> str:
    """What the closing saving is for, and the start of a sentence on the ideal one."""
    slots = "one slot" if built.delay == 1 else f"{built.delay} slots"
    return (
        f"That is for whole-band reports, of {built.subbands} subbands, with {slots} of delay. "
        "In the ideal case, where each subband decides alone"
        + " with the sphere-cap quantizer" * (ideal.quantizer != built.quantizer)
        + " and reports arrive at once" * (not ideal.delay)
    )


def _verdict(best: Best, scenario: Scenario, gains_sgcs: bool = False) -> str:
    """The best saving on a link, or why it does not count."""
    figure, variant = f"{best.saving} with {best.name}", best.row.candidate.variant
    if best.rivals > 1:
        figure += f" (the interval allows for picking the best of {best.rivals})"
    if variant and (doppler := variant.settings.get("predictor_doppler")) is not None:
        figure += f" and {option('predictor_doppler', doppler or 0)}"
        figure += "" if doppler else " (no predictor helped)"
    if best.row.overspent:
        figure += ", which overspent the budget"
    if reason := why_not_shown(best.saving, scenario):
        denial = "none is shown in cost" if gains_sgcs else "no saving is shown"
        return f"{denial}. The best is {figure}, {reason}"
    return figure


def _coding_apart(results: Results, row: Row, trace: Recording) -> str:
    """If ``row`` has another coding, sentences that split its saving into its causes."""
    variant, rows = row.candidate.variant, results.by_key
    if variant is None or "coding" not in variant.settings:
        return ""
    plain = rows.get(key_of("periodic", PLAIN_QUANTIZER), rows["periodic"])
    coded = rows[key_of("periodic", variant.key)]
    coding = coded.saving_over(plain)
    steps = (
        {"an ideal codebook": (plain, plain.savings["saving"])} if plain.candidate.variant else {}
    )
    steps[variant.title] = coded, coding
    steps[f"reports timed by {Best(row, 1).name}"] = row, row.savings["timing_saving"]
    sentence = " " + cost_steps("The periodic feedback of the table", rows["periodic"], steps)
    # The units of a trace are blocks of time, unless it is many short sequences.
    later = Saving.between(coded.costs[1:], plain.costs[1:])
    if not trace.sequences and later.share - coding.share > _SLOW_START:
        sentence += (
            " The coding takes several reports to catch up from nothing; without the first of the "
            f"{len(coded.costs)} blocks of time, its step is {later.in_words()}."
        )
    return sentence + starved_sentence(results, plain, coded)


def _too_brief(results: Results, trace: Recording) -> Iterator[str]:
    row, slots = results.by_key.get("periodic"), trace.shape[0]
    if row and (period := np.max(row.candidate.policy.period)) > slots / _FEWEST_PERIODS:
        yield (
            f"the best period is {period:.0f} of only {slots} slots, so the channel barely "
            "ages in the recording, and one feedback more or less decides the saving"
        )
