"""A comparison as a table, and the lines that explain it."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from fb_gym.simulation.replay import BLOCKS
from fb_gym.studies.comparisons.comparison import Comparison, Row
from fb_gym.studies.tables import Table, with_interval
from fb_gym.traces import Recording
from fb_gym.traces.health import Fatal

_SCHEDULES = ("periodic", "every slot", "never")


def summary(comparison: Comparison) -> Table:
    traced = comparison.scenario.trace is not None
    header = ["policy", "cost", "leakage", "bits/slot", f"gap to {comparison.yardstick.label}"]
    rows = []
    for row in comparison.rows:
        result = row.evaluation
        cells = [
            row.candidate.name + " (baseline)" * (row.candidate.name == "knapsack"),
            with_interval(result.cost, result.cost_interval),
            f"{result.leakage:#.4g}",
            f"{result.rate:.3f}",
            "" if row.candidate.variant else with_interval(row.gap, row.gap_interval, percent=True),
        ]
        if traced and row.saving is not None and row.saving_interval is not None:
            cells.append(with_interval(row.saving, row.saving_interval, percent=True))
        rows.append(cells)
    return Table(header + ["saving over periodic"] * (len(rows[0]) - len(header)), rows)


def captions(comparison: Comparison) -> list[str]:
    """What a reader needs to know about the table."""
    yardstick, sizes = comparison.yardstick, comparison.rows[0].evaluation
    lines = [f"Yardstick: {yardstick}, cost {yardstick.cost:.5g}."]
    if yardstick.label == "optimum":
        lines[0] += " Gaps are mean regret, which is more precise than the costs."
    if comparison.budget is not None:
        price = comparison.scenario.bit_price
        lines.append(
            f"Budget: {comparison.budget:g} bits a slot. Costs are at its bit price, {price:.4g}."
        )
    lines += comparison.notes
    if (trace := comparison.scenario.trace) is None:
        lines.append(
            f"± is a 95% interval over {sizes.channels} channels, the same for every policy."
        )
        return lines
    account = trace.account
    lines.append(f"Trace: {account.layout}.")
    lines += [f"Changed: {change}." for change in account.changes]
    lines.append(
        f"Fitted on {trace.noun} 0 to {trace.start - 1} and scored on {trace.start} to "
        f"{trace.stop - 1}. ± is a 95% interval over blocks of "
        f"{'streams' if trace.sequences else 'time'}."
    )
    if trace.sequences:
        lines.append(
            f"Each stream is {trace.shape[0]} slots that start without CSI, scaled to their own "
            "mean gain. Every policy pays for that start, so a long link would save another share."
        )
    doubts = [f"In doubt: {doubt}." for doubt in (*account.doubts, *_too_brief(comparison, trace))]
    savings = _savings(comparison, trace)
    own = savings.pop("", None)
    if savings:
        lines.append(
            "The last rows change the link. A coding's saving is over the periodic feedback above, "
            "and a saving under delay is over periodic feedback with the same delay."
        )
    lines += [f"With {title}: {figure}." for title, figure in savings.items()]
    closing = [f"Saving over the best periodic feedback: {own}."] if own else []
    return [*lines, " ".join([*closing, *doubts])]


def _savings(comparison: Comparison, trace: Recording) -> dict[str, str]:
    """The best saving on the scenario's own link, under the key "", and on each variant's."""
    groups: dict[str, list[Row]] = {}
    for row in comparison.rows:
        variant, name = row.candidate.variant, row.candidate.name
        if row.saving is not None and name not in (*_SCHEDULES, variant and variant.against):
            groups.setdefault(variant.title if variant else "", []).append(row)
    return {title: _best(rivals, trace) for title, rivals in groups.items()}


def _best(rivals: list[Row], trace: Recording) -> str:
    """The best row is picked on the scored part, so its interval is widened."""
    best = max(rivals, key=lambda row: row.saving or 0)
    assert best.saving is not None and best.saving_interval is not None
    # Bonferroni: at this level the intervals of all the rivals hold together.
    alone, together = (special.stdtrit(BLOCKS - 1, 1 - 0.025 / n) for n in (1, len(rivals)))
    half = (best.saving_interval[1] - best.saving) * together / alone
    name, variant = best.candidate.name, best.candidate.variant
    figure = f"{best.saving:.1%} ±{100 * half:.1f} with "
    figure += name.removesuffix(f", {variant.title}") if variant else name
    if len(rivals) > 1:
        figure += f" (± allows for picking the best of {len(rivals)})"
    if variant and (doppler := variant.settings.get("predictor_doppler")) is not None:
        figure += f" and --predictor-doppler {doppler:g}" + " (no predictor helped)" * (not doppler)
    if best.saving <= half:
        return f"no saving is shown. The best is {figure}, which is not clearly above zero"
    if any(isinstance(doubt, Fatal) for doubt in trace.account.doubts):
        return f"no saving is shown. The best is {figure}, but not on a channel that moves"
    return figure


def _too_brief(comparison: Comparison, trace: Recording) -> Iterator[str]:
    for row in comparison.rows:
        period = np.max(getattr(row.candidate.policy, "period", 0))
        if row.candidate.name == "periodic" and period > trace.shape[0] / 2.5:
            yield (
                f"the best period is {period:.0f} of only {trace.shape[0]} slots, so the channel "
                "barely ages in the recording, and one feedback more or less decides the saving"
            )
