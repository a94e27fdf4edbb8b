"""A comparison as a table, and the lines that explain it."""

from fb_gym.studies.comparisons.comparison import Comparison
from fb_gym.studies.tables import Table, with_interval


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
            with_interval(row.gap, row.gap_interval, percent=True),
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
    if (trace := comparison.scenario.trace) is None:
        lines.append(
            f"± is a 95% interval over {sizes.channels} channels, the same for every policy."
        )
        return lines
    lines.append(
        f"Fitted on slots 0 to {trace.start - 1} and scored on {trace.start} to {trace.stop - 1}. "
        "± is a 95% interval over blocks of time."
    )
    if (best := comparison.rows[0]).saving is not None:
        lines.append(
            f"Saving over the best periodic feedback: {best.saving:.1%} with {best.candidate.name}."
        )
    return lines
