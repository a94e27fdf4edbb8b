"""A comparison as a table, and the lines that explain it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from fb_gym.comparisons.closing import closing_lines
from fb_gym.comparisons.rows import Row, link_of
from fb_gym.presentation.tables import OVERSPENT, Table, training_length, with_interval
from fb_gym.traces import Recording
from fb_gym.units import unit_cells

if TYPE_CHECKING:
    from fb_gym.comparisons.comparison import Comparison


def table(comparison: "Comparison", notes: Sequence[str] = ()) -> Table:
    """A line for each row. A column that would be empty is left out."""
    lines = [_cells(row, comparison) for row in comparison.rows]
    header = [title for title in lines[0] if any(line[title] for line in lines)]
    return Table(header, [[line[title] for title in header] for line in lines], notes=notes)


def warning_lines(comparison: "Comparison") -> list[str]:
    """For a page or a notebook. A command has printed them as they arose."""
    return [f"Warning: {warning}." for warning in comparison.warnings]


def captions(comparison: "Comparison") -> list[str]:
    """What a reader needs to know about the table, and then the closing lines."""
    lines = [*_about_yardsticks(comparison), *comparison.notes]
    if comparison.periods is not None:
        periods = ", ".join(map(str, comparison.periods))
        lines.append(f"Periodic feedback is held to NR's periods: {periods} slots.")
    if comparison.slot_seconds is not None:
        lines.append(f"A slot is {1000 * comparison.slot_seconds:.4g} ms.")
    if comparison.scenario.trace is None:
        own = (row for row in comparison.rows if row.candidate.kind != "yours")
        channels = next(own, comparison.rows[0]).evaluation.channels
        lines.append(f"± is a 95% interval over {channels} channels, the same for every policy.")
    else:
        lines += _about_trace(comparison.scenario.trace)
        lines += _about_variants(comparison)
    return [*lines, *closing_lines(comparison)]


def _cells(row: Row, comparison: "Comparison") -> dict[str, str]:
    """A row's cells by the title of their column. Every row has the same titles."""
    candidate, result = row.candidate, row.evaluation
    label, on_trace = comparison.yardstick.label, comparison.scenario.trace is not None

    def gap(name: str, with_spread: bool = True) -> str:
        if candidate.variant or name not in row.gaps:
            return ""
        cell = with_interval(*row.gaps[name], percent=True)
        return cell if with_spread else cell.partition(" ")[0]

    saving = row.savings.get("saving") if on_trace else None
    # A bound for the very slots that were scored does not scatter against their cost.
    sampled = comparison.hindsight is not None and np.ptp(comparison.hindsight[1]) > 0
    kept = {None: "", True: "kept", False: OVERSPENT}[result.feasible]
    return {
        "policy": row.name + " (baseline)" * (row.name == "knapsack"),
        "cost": with_interval(result.cost, result.cost_interval),
        "leakage": f"{result.leakage:#.4g}",
        "bits/slot": f"{result.rate:.3f}",
        f"gap to {label}": gap("gap"),
        **({"gap to best known": gap("best_known_gap")} if label == "bound" else {}),
        "saving over periodic": str(saving or ""),
        "gap to hindsight": gap("bound_gap", with_spread=bool(sampled)),
        "budget": kept,
        "leakage gap": gap("leakage_gap"),
        "trained": training_length(candidate.steps, candidate.seconds),
        **unit_cells(asdict(result), comparison.slot_seconds),
    }


def _about_yardsticks(comparison: "Comparison") -> Iterator[str]:
    yardstick, best = comparison.yardstick, comparison.best_known
    line = f"Yardstick: {yardstick}, cost {yardstick.cost:.5g}."
    if yardstick.label == "optimum":
        line += " Gaps are mean regret, which is more precise than the costs."
    if yardstick.label == "bound":
        line += (
            f" The optimum lies between that and the {best}, {best.cost:.5g}, so a row's true gap "
            "lies between its two."
        )
    yield line
    if comparison.hindsight is not None:
        cost, interval = comparison.hindsight
        figure = f"{cost:.4g}" if interval[0] == interval[1] else with_interval(cost, interval)
        room = max(0, 1 - cost / best.cost) if best.cost else 0
        yield (
            f"Hindsight bound: even knowing the future, no controller costs less than "
            f"{figure}, which is {room:.1%} below the best known."
        )
    if comparison.budget is not None:
        least = "optimum" if yardstick.label == "optimum" else "best known"
        yield (
            f"Budget: {comparison.budget:g} bits a slot. Costs are at its bit price, "
            f"{comparison.scenario.bit_price:.4g}. Those that kept it come first, by their leakage "
            f"gap: their leakage above the {least}'s."
        )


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


def _about_variants(comparison: "Comparison") -> Iterator[str]:
    scenario = comparison.scenario
    links = [link_of(row.candidate, scenario) for row in comparison.rows if row.candidate.variant]
    if not links:
        return
    line = (
        "The last rows change the link. A coding's saving is over the periodic feedback above, "
        "and any other over periodic feedback on the same link."
    )
    if any(link.subbands != scenario.subbands for link in links):
        line += " Costs and bits are sums over the subbands that one report covers."
    yield line
