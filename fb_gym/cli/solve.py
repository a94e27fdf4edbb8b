"""``fb-gym solve``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks, storage
from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, parse
from fb_gym.terminal import emit, say, working

Method = Literal[
    "policy-iteration",
    "best",
    "optimum",
    "fitted",
    "water-filling",
    "threshold",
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
    optimum where one is known, and otherwise whichever solver costs the least.
    water-filling takes block fading unless told otherwise."""
    gains: int = 16
    """Gain cells of policy iteration."""
    errors: Annotated[int | None, arg(metavar="INT")] = None
    """Error cells of policy iteration: by default 16, or 48 on a trace, a band or a model
    such as Rician."""
    discount: Annotated[float | None, arg(metavar="FLOAT")] = None
    """Have policy iteration solve the discounted problem."""
    nr_periods: bool = False
    """Hold --method periodic to the periods that 5G NR allows."""
    frontier: bool = False
    """Also write leakage against rate, with the simple rules, as CSV and a picture."""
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
    from fb_gym import solving
    from fb_gym.solvers import NR_PERIODS

    options: dict[str, Any] = {}
    grid = {"gains": flags.gains, "errors": flags.errors, "discount": flags.discount}
    method = flags.method or solving.default_method(fitted)
    if method == "policy-iteration":
        options = grid
    elif grid != {name: getattr(Solve, name) for name in grid}:
        raise ValueError("--gains, --errors and --discount are for --method policy-iteration")
    if flags.nr_periods:
        if method != "periodic":
            raise ValueError("--nr-periods is for --method periodic")
        options = {"periods": NR_PERIODS}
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
                files |= solving.write_frontier(fitted, folder)
        if flags.output.json:
            record = {name: value for name, value in solved.record.items() if name != "policy"}
            paths = {name: str(path) for name, path in files.items()}
            emit(storage.to_json("solution", record | {"files": paths}))
        else:
            say("", *(f"{name + ':':<13}{path}" for name, path in files.items()))
