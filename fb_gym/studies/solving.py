"""One solver's answer, checked by simulation and written out."""

import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import solvers, storage
from fb_gym.evaluation.costs import evaluate
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario
from fb_gym.solvers import stored
from fb_gym.solvers.reference import reference
from fb_gym.studies import plots
from fb_gym.studies.comparisons.candidates import Candidate
from fb_gym.studies.comparisons.report import PICTURE, policy_picture
from fb_gym.studies.tables import Table, to_csv

_SEEDED = ("policy-iteration", "fitted", "threshold", "periodic", "every-slot", "knapsack")
_TITLES = {
    "policy-iteration": "policy iteration",
    "water-filling": "integer optimum",
    "fitted": "fitted controller",
    "knapsack": "knapsack (baseline)",
    "lower-bound": "lower bound",
}


@dataclass(frozen=True)
class Solved:
    title: str
    solution: solvers.Solution
    scored: Scenario
    record: dict[str, Any]


def default_method(scenario: Scenario) -> str:
    """The paper's controller where it applies, and otherwise the best solver that does."""
    if not coding_of(scenario).refines:
        return "policy-iteration"
    return {"optimum": "optimum", "bound": "knapsack"}.get(reference(scenario).standing, "fitted")


def solve(
    method: str,
    fitted: Scenario,
    scored: Scenario,
    budget: float | None,
    seed: int,
    options: dict[str, Any],
) -> Solved:
    """Run the solver named ``method`` on ``fitted``, and simulate its policy on ``scored``."""
    seeded = {"seed": seed} if method in _SEEDED else {}
    solution = getattr(solvers, method.replace("-", "_"))(fitted, budget, **options, **seeded)
    scored = replace(scored, bit_price=solution.bit_price)
    record = {"method": method, "options": options, "budget": budget, "seed": seed}
    record |= stored.solution_record(solution, fitted)
    # The bound's policy breaks the cap, so simulating it would say nothing about the bound.
    if method != "lower-bound":
        record["simulated"] = asdict(evaluate(solution.policy, scored, seed))
    if method == "water-filling":
        record |= _water_filling_extras(fitted, budget, solution.rate)
    return Solved(_TITLES.get(method, method.replace("-", " ")), solution, scored, record)


def _water_filling_extras(scenario: Scenario, budget: float | None, rate: float) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "water-filling assumes")
        bound = solvers.water_filling(scenario, budget, integer=False)
        rounded = solvers.rounded_water_filling(scenario, budget)
    return {
        "real_valued_bound": stored.figures(bound),
        "rounded_down": stored.figures(rounded),
        "large_budget": {
            "leakage": solvers.large_budget_leakage(scenario, rate),
            "rates": solvers.two_tier_split(scenario, rate).tolist(),
        },
    }


def summary(solved: Solved) -> Table:
    record = solved.record
    simulated = "  simulated on the later part" if solved.scored.trace else "  simulated"
    parts = {
        solved.title: record,
        simulated: record.get("simulated"),
        "real-valued bound": record.get("real_valued_bound"),
        "rounded down": record.get("rounded_down"),
        "large-budget approximation": record.get("large_budget"),
    }

    def cells(figures: dict[str, Any]) -> list[str]:
        numbers = [figures.get(name) for name in ("cost", "leakage", "bit_price")]
        cost, leakage, price = ("" if x is None else f"{x:.5g}" for x in numbers)
        rates = figures["rates"]
        split = f" ({' + '.join(f'{rate:.2f}' for rate in rates)})" if 1 < len(rates) <= 4 else ""
        return [cost, leakage, f"{sum(rates):.3f}{split}", price]

    rows = [[title, *cells(figures)] for title, figures in parts.items() if figures]
    return Table(["", "cost", "leakage", "bits/slot", "bit price"], rows)


def captions(solved: Solved) -> list[str]:
    record, lines = solved.record, []
    if simulated := record.get("simulated"):
        low, high = simulated["cost_interval"]
        lines.append(f"The simulated cost has the 95% interval {low:.5g} to {high:.5g}.")
        if simulated["gap"] is not None:
            lines.append(f"Gap to the optimum, by regret: {simulated['gap']:.2%}.")
    if "iterations" in record:
        lines.append(f"Policy iteration converged in {record['iterations']} iterations.")
    if "error" in record:
        lines.append(f"The solver puts its own error at {record['error']:.1e}.")
    if "real_valued_bound" in record:
        levels = ", ".join(f"{level:.2f}" for level in record["real_valued_bound"]["water_level"])
        lines.append(f"Water level in bits: {levels}.")
    if record["method"] in ("threshold", "periodic") and "bits" in (policy := record["policy"]):
        name, words = ("level", "above g·δ =") if "level" in policy else ("period", "with period")
        rules = (
            f"{b} bits {words} {x:.4g}" for b, x in zip(policy["bits"], policy[name], strict=True)
        )
        lines.append(f"Rule: {'; '.join(dict.fromkeys(rules))}.")
    if record["slack"]:
        lines.append(
            f"Slack: {record['slack']:.4g} bits a slot of the budget cannot be put to use."
        )
    return lines


def write_solution(solved: Solved, folder: Path) -> dict[str, Path]:
    storage.write_record(folder / stored.RECORD, "solution", solved.record)
    picture = policy_picture(
        [Candidate(solved.title, "yours", solved.solution.policy)], solved.scored
    )
    storage.write_bytes(folder / PICTURE, plots.image(picture))
    return {"solution": folder / stored.RECORD, "picture": folder / PICTURE}


def write_frontier(scenario: Scenario, folder: Path) -> dict[str, Path]:
    frontier = solvers.frontier(scenario)
    records = [
        {"policy": name, "budget": budget, "leakage": leakage}
        for name, column in frontier.leakage.items()
        for budget, leakage in zip(frontier.budgets, column, strict=True)
        if np.isfinite(leakage)
    ]
    storage.write_text(folder / "frontier.csv", to_csv(records))
    curves = {name: (frontier.budgets, column) for name, column in frontier.leakage.items()}
    storage.write_bytes(folder / "frontier.png", plots.image(plots.frontier(curves, {})))
    return {"frontier": folder / "frontier.png", "its data": folder / "frontier.csv"}
