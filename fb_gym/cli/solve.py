"""``fb-gym solve``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks
from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, emit_result, file_lines, parse
from fb_gym.terminal import say, working

Method = Literal[
    "policy-iteration",
    "best",
    "optimum",
    "fitted",
    "water-filling",
    "threshold",
    "when-better",
    "periodic",
    "every-slot",
    "never",
    "knapsack",
    "lower-bound",
]


@dataclass(frozen=True)
class Solve(CommonFlags):
    """Solve a scenario, simulate the policy, and save it with a picture."""

    method: Method | None = None
    """The solver: by default policy-iteration, or under another coding best. That is the
    optimum where one is known, and otherwise whichever solver on (g, δ) costs the least.
    when-better needs a fixed codebook.
    water-filling takes block fading unless told otherwise."""
    gains: int = 16
    """Gain cells of policy iteration."""
    errors: Annotated[int | None, arg(metavar="INT")] = None
    """Error cells of policy iteration: by default 16, or 48 on a trace, a band or a model
    such as Rician."""
    discount: Annotated[float | None, arg(metavar="FLOAT")] = None
    """Have policy iteration solve the discounted problem."""
    nr_periods: bool = False
    """Hold --method periodic, and periodic feedback on the frontier, to the periods of 5G NR."""
    frontier: bool = False
    """Also write leakage and SGCS against rate, with the simple rules, as CSV and pictures."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    """Run the command on the ``arguments`` that follow its name."""
    flags = parse(Solve, arguments, "solve")
    given = flags.problem
    no_channel = (given.fading, given.doppler, given.trace, flags.scenario) == (None,) * 4
    if flags.method == "water-filling" and no_channel:
        given = replace(given, fading="block")
    problem = given.problem(flags.scenario)
    fitted, _ = problem.parts
    from fb_gym import frontiers, solving
    from fb_gym.solvers import NR_PERIODS

    options: dict[str, Any] = {}
    grid = {"gains": flags.gains, "errors": flags.errors, "discount": flags.discount}
    method = flags.method or solving.default_method(fitted)
    if method == "policy-iteration":
        options = grid
    elif grid != {name: getattr(Solve, name) for name in grid}:
        raise ValueError("--gains, --errors and --discount are for --method policy-iteration")
    periods = NR_PERIODS if flags.nr_periods else None
    if periods and method == "periodic":
        options = {"periods": periods}
    elif periods and not flags.frontier:
        raise ValueError("--nr-periods is for --method periodic, or for --frontier")
    checks.integer("seed", flags.seed, 0)
    with flags.output.held("results/solve") as folder:
        with working("solving"):
            solved = solving.solve(method, problem, flags.seed, options)
        files = solving.write_solution(solved, folder)
        if not flags.output.json:
            solving.summary(solved).show()
            say("", *solving.captions(solved))
        if flags.frontier:
            with working("tracing the frontier"):
                frontier = frontiers.traced(fitted, flags.seed, periods, problem.slot_seconds)
            files |= frontiers.write_frontier(frontier, folder)
            if frontier.gains and not flags.output.json:
                say(
                    "",
                    f"The frontier{', fitted and scored on the earlier part' * problem.is_split}:",
                )
                frontiers.gains_table(frontier).show()
        if flags.output.json:
            record = {name: value for name, value in solved.record.items() if name != "policy"}
            emit_result("solution", record, files)
        else:
            say("", *file_lines(files))
