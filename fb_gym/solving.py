"""One solver's answer, checked by simulation and written out."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fb_gym import solvers, storage
from fb_gym.channel import draws
from fb_gym.comparisons.baselines import codeword_rules
from fb_gym.comparisons.candidates import Candidate
from fb_gym.comparisons.report import PICTURE, policy_picture
from fb_gym.comparisons.savings import Saving
from fb_gym.doubts import Doubt, collected_warnings, warn_of
from fb_gym.evaluation.costs import score
from fb_gym.evaluation.feasibility import is_feasible
from fb_gym.evaluation.results import Evaluation
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.presentation import plots, rules
from fb_gym.presentation.tables import Table
from fb_gym.problem import Problem
from fb_gym.scenario import Scenario
from fb_gym.simulation.policies import Policy
from fb_gym.solvers import stored
from fb_gym.solvers.best import title_of
from fb_gym.solvers.block_fading import has_real_sizes
from fb_gym.solvers.budgets import brief_slots
from fb_gym.solvers.rules.schedules import tuned_schedule
from fb_gym.solvers.yardsticks import Reference, yardstick
from fb_gym.terminal import option
from fb_gym.units import per_second, unit_cells

_SEEDED = (
    "policy-iteration",
    "fitted",
    "threshold",
    "periodic",
    "every-slot",
    "knapsack",
    "when-better",
)
_TITLES = {  # where they are not those of a comparison's table
    "water-filling": "integer optimum",
    "knapsack": "knapsack (baseline)",
    "lower-bound": "lower bound",
}
_WORTH_TELLING = 0.01  # the least share of the cost by which periodic feedback must surely win
_UNIT_PHRASES = {"SGCS": "SGCS {}", "dB below gain": "leakage {} dB below the gain"}


@dataclass(frozen=True)
class Solved:
    """A ``solution``, the scenario that it was ``scored`` on, and the ``record`` that is stored."""

    title: str
    solution: solvers.Solution
    scored: Scenario
    record: dict[str, Any]
    on_later_part: bool


def default_method(scenario: Scenario) -> str:
    """The paper's controller where it applies, and otherwise the best policy that we can find."""
    if coding_of(scenario).starts_afresh:
        return "policy-iteration"
    return "optimum" if yardstick(scenario).has_regret else "best"


def solve(method: str, problem: Problem, seed: int, options: dict[str, Any]) -> Solved:
    """Run a solver, and simulate its policy. On a trace, those use its earlier and its later part.

    Args:
        method: the solver's name, as ``--method`` has it. For ``"best"``, its winner is stored.
        problem: the scenario, and any budget and slot length.
        seed: picks the channels of any search, and those of the simulation.
        options: further arguments of the solver.
    """
    (fitted, scored), budget = problem.parts, problem.budget
    wants_best = method == "best"
    if wants_best:
        method, solution = yardstick(fitted, budget, seed=seed).best
    else:
        seeded = {"seed": seed} if method in _SEEDED else {}
        solution = getattr(solvers, method.replace("-", "_"))(fitted, budget, **options, **seeded)
    scored = replace(scored, bit_price=solution.bit_price)
    record: dict[str, Any] = {"method": method, "options": options, "budget": budget, "seed": seed}
    record |= stored.solution_record(solution, fitted)
    record |= {"slot_seconds": problem.slot_seconds, "warnings": list(problem.warnings)}
    # The bound's policy breaks the cap, so simulating it would say nothing about the bound.
    if method != "lower-bound":
        result, costs = _played(solution.policy, scored, seed)
        doubts = [doubt for doubt in result.warnings if doubt not in problem.warnings]
        if budget is not None and not is_feasible(result.rate, result.rate_interval, budget):
            doubts.append(
                Doubt(
                    "overspent",
                    f"in simulation it overspent the budget, with {result.rate:.3g} bits a slot "
                    f"for {budget:g}",
                )
            )
        if method == "policy-iteration" and result.gap is None:
            doubts += _behind_periodic(
                costs, replace(fitted, bit_price=scored.bit_price), scored, seed
            )
        warn_of(doubts)
        record["simulated"] = asdict(result) | per_second(asdict(result), problem.slot_seconds)
        record["warnings"] += doubts
        stick = yardstick(scored, seed=seed)
        if stick.relaxed:
            record["bound"] = asdict(stick.relaxed)
        elif wants_best and stick.hindsight:  # it takes seconds, so it is only for those who ask
            record["bound"] = asdict(Reference("bound", stick.hindsight.cost, "hindsight"))
    if method == "water-filling" and has_real_sizes(fitted):
        record |= _water_filling_extras(fitted, budget, solution.rate)
    return Solved(_TITLES.get(method, title_of(method)), solution, scored, record, problem.is_split)


def _played(policy: Policy, scored: Scenario, seed: int) -> tuple[Evaluation, np.ndarray]:
    """What ``evaluate`` gives, and the cost on each of its channels or blocks of time, (units,)."""
    source = draws.generator(seed, draws.Purpose.EVALUATION)
    result, samples, _ = score(policy, scored, source, slots=brief_slots(scored))
    return result, samples.units["cost"].sum(axis=-1)


def _behind_periodic(
    costs: np.ndarray, fitted: Scenario, scored: Scenario, seed: int
) -> list[Doubt]:
    """A warning if periodic feedback clearly beats the paper's controller, which had ``costs``.

    Without an optimum, nothing else would show that its MDP is a poor model of the link.
    """
    if not len(coding_of(fitted).sizes):
        return []
    _, periodic_costs = _played(tuned_schedule(fitted, seed), scored, seed)
    saving = Saving.between(periodic_costs, costs)
    if saving.interval[0] <= _WORTH_TELLING:
        return []
    return [
        Doubt(
            "behind-periodic",
            f"policy iteration suits this link badly, for periodic feedback costs {saving} less; "
            f"try {option('method', 'best')}",
        )
    ]


def _water_filling_extras(scenario: Scenario, budget: float | None, rate: float) -> dict[str, Any]:
    """The paper's other answers for block fading, to set beside the integer optimum."""
    with collected_warnings():  # the integer optimum has given the same ones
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
    """The solver's own figures, with the simulated ones below them."""
    record = solved.record
    simulated = "  simulated on the later part" if solved.on_later_part else "  simulated"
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
    """The sentences that follow the ``summary``."""
    record, lines = solved.record, []
    if simulated := record.get("simulated"):
        low, high = simulated["cost_interval"]
        lines.append(f"The simulated cost has the 95% interval {low:.5g} to {high:.5g}.")
        if simulated["gap"] is not None:
            lines.append(f"Gap to the optimum, by regret: {simulated['gap']:.2%}.")
        if bound := record.get("bound"):
            above = f", which this is {simulated['cost'] / bound['cost'] - 1:.1%} above"
            lines.append(
                f"No policy can beat the bound of {bound['cost']:.5g} ({bound['source']})"
                f"{above if bound['cost'] > 0 else ''}."
            )
        lines.append(_in_units(simulated, record["slot_seconds"]))
    if "iterations" in record:
        lines.append(f"Policy iteration converged in {record['iterations']} iterations.")
    if "error" in record:
        lines.append(f"The solver puts its own error at {record['error']:.1e}.")
    if "real_valued_bound" in record:
        levels = ", ".join(f"{level:.2f}" for level in record["real_valued_bound"]["water_level"])
        lines.append(f"Water level in bits: {levels}.")
    if record["method"] != "never" and (words := rules.in_words(solved.solution.policy)):
        lines += [f"Rule: {words}.", rules.scale_in_words(solved.scored)]
    if record["method"] != "when-better" and codeword_rules(solved.scored):
        lines.append(
            f"With this codebook, {option('method', 'when-better')} may cost less: it also sees "
            "whether a report would help."
        )
    if record["slack"]:
        lines.append(
            f"Slack: {record['slack']:.4g} bits a slot of the budget cannot be put to use."
        )
    return lines


def _in_units(simulated: dict[str, Any], slot_seconds: float | None) -> str:
    """The simulated figures in an engineer's units, as a sentence."""
    cells = unit_cells(simulated, slot_seconds)
    phrases = (_UNIT_PHRASES.get(unit, "{} " + unit).format(x) for unit, x in cells.items() if x)
    return f"In other units: {', '.join(phrases)}."


def write_solution(solved: Solved, folder: Path) -> dict[str, Path]:
    """Store the record, the rule and its picture. Returns their paths, by what they are."""
    storage.write_record(folder / stored.RECORD, "solution", solved.record)
    picture = policy_picture(
        [Candidate(solved.title, "yours", solved.solution.policy)], solved.scored
    )
    storage.write_bytes(folder / PICTURE, plots.image(picture))
    names = {"name": solved.title, "key": solved.record["method"]}
    built = rules.write_rules(
        folder, solved.scored, [(names, solved.solution.policy, solved.scored)]
    )
    return {"solution": folder / stored.RECORD, "rules": built, "picture": folder / PICTURE}
