"""A comparison as a table with the lines that explain it, and as JSON values."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.comparisons.closing import closing_savings
from fb_gym.comparisons.kinds import kind_of
from fb_gym.comparisons.results import Results
from fb_gym.comparisons.rows import Row
from fb_gym.descriptions import describe
from fb_gym.doubts import with_codes
from fb_gym.presentation import rules
from fb_gym.presentation.tables import OVERSPENT, Table, training_length, with_interval
from fb_gym.solvers.best import title_of
from fb_gym.units import unit_cells


def table(comparison: Results, notes: Sequence[str] = ()) -> Table:
    """A line for each row. A column that would be empty is left out."""
    lines = [_cells(row, comparison) for row in comparison.rows]
    header = [title for title in lines[0] if any(line[title] for line in lines)]
    return Table(header, [[line[title] for title in header] for line in lines], notes=notes)


def captions(comparison: Results) -> list[str]:
    """What a reader needs to know about the table, and then the closing lines."""
    lines = [*_about_yardsticks(comparison), *comparison.notes]
    if comparison.periods is not None:
        periods = ", ".join(map(str, comparison.periods))
        lines.append(f"Periodic feedback is held to NR's periods: {periods} slots.")
    if comparison.slot_seconds is not None:
        lines.append(f"A slot is {1000 * comparison.slot_seconds:.4g} ms.")
    return [*lines, *_about_rules(comparison), *kind_of(comparison.scenario).captions(comparison)]


def record(comparison: Results) -> dict[str, Any]:
    """Everything as JSON values."""
    hindsight = comparison.hindsight and dict(
        zip(("cost", "cost_interval"), comparison.hindsight, strict=True)
    )
    figures = {
        "scenario": describe(comparison.scenario),
        "budget": comparison.budget,
        "seed": comparison.seed,
        "yardstick": asdict(comparison.yardstick),
        "best_known": asdict(comparison.best_known),
        "hindsight": hindsight,
        "slot_seconds": comparison.slot_seconds,
        "periods": comparison.periods,
        "policies": [row.record(comparison.slot_seconds) for row in comparison.rows],
        "savings": closing_savings(comparison),
        "fewer_bits": comparison.fewer_bits and comparison.fewer_bits.record(),
        "by_sgcs": comparison.by_sgcs and comparison.by_sgcs.record(),
        "artefacts": comparison.artefacts.record,
        "notes": list(comparison.notes),
        "warnings": [*comparison.warnings, *fading_of(comparison.scenario).doubts],
        "captions": captions(comparison),
    }
    return dict(with_codes(figures))


def _cells(row: Row, comparison: Results) -> dict[str, str]:
    """A row's cells by the title of their column. Every row has the same titles."""
    candidate, result = row.candidate, row.evaluation

    def gap(name: str, with_spread: bool = True) -> str:
        if candidate.variant or name not in row.gaps:
            return ""
        cell = with_interval(*row.gaps[name], percent=True)
        return cell if with_spread else cell.partition(" ")[0]

    saving = row.savings.get("saving") if kind_of(comparison.scenario).shows_savings else None
    # A bound for the very slots that were scored does not scatter against their cost.
    sampled = comparison.hindsight is not None and np.ptp(comparison.hindsight[1]) > 0
    kept = {None: "", True: "kept", False: OVERSPENT}[result.feasible]
    return {
        "policy": row.name + " (baseline)" * (row.key == "knapsack"),
        "cost": with_interval(result.cost, result.cost_interval),
        "leakage": f"{result.leakage:#.4g}",
        "bits/slot": f"{result.rate:.3f}",
        f"gap to {comparison.yardstick.label}": gap("gap"),
        # Left out altogether, since the yardstick's own column may have this title.
        **(
            {"gap to best known": gap("best_known_gap")}
            if _has(comparison, "best_known_gap")
            else {}
        ),
        "saving over periodic": str(saving or ""),
        "gap to hindsight": gap("bound_gap", with_spread=bool(sampled)),
        "budget": kept,
        "leakage gap": gap("leakage_gap"),
        "trained": training_length(candidate.steps, candidate.seconds),
        **unit_cells(asdict(result), comparison.slot_seconds),
    }


def _has(comparison: Results, gap: str) -> bool:
    return any(gap in row.gaps for row in comparison)


def _about_rules(comparison: Results) -> Iterator[str]:
    """A line with the rules of each link, and one on the scale of their gain."""
    by_link: dict[str, list[str]] = {}
    for row in comparison:
        method, variant = row.candidate.method, row.candidate.variant
        if method and method != "never" and (words := rules.in_words(row.candidate.policy)):
            heading = f"Rules ({variant.title})" if variant else "Rules"
            if subbands := variant and variant.settings.get("subbands"):
                heading += " for each subband" if subbands == 1 else f" for {subbands} subbands"
            by_link.setdefault(heading, []).append(f"{title_of(method)}: {words}")
    yield from (f"{heading}. {'; '.join(texts)}." for heading, texts in by_link.items())
    if by_link:
        yield f"{rules.scale_in_words(comparison.scenario)} {rules.RULES} has every rule in full."


def _about_yardsticks(comparison: Results) -> Iterator[str]:
    yardstick, best = comparison.yardstick, comparison.best_known
    line = f"Yardstick: {yardstick}, cost {yardstick.cost:.5g}."
    by_regret = any(
        row.evaluation.regret is not None for row in comparison if not row.candidate.variant
    )
    if by_regret:
        line += " Gaps are mean regret, which is more precise than the costs."
    if _has(comparison, "best_known_gap"):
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
        least = "optimum" if by_regret else "best known"
        yield (
            f"Budget: {comparison.budget:g} bits a slot. Costs are at its bit price, "
            f"{comparison.scenario.bit_price:.4g}. Those that kept it come first, by their leakage "
            f"gap: their leakage above the {least}'s."
        )
