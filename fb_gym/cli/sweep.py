"""``fb-gym sweep``."""

import io
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks, storage
from fb_gym.cli.flags import OutputFlags, ScenarioFlags, parse
from fb_gym.suite import SUITE
from fb_gym.terminal import emit, note, say
from fb_gym.training.recipes import (
    RECIPES,
    DQNRecipe,
    PPORecipe,
    Recipe,
    SB3A2CRecipe,
    SB3DQNRecipe,
    SB3PPORecipe,
)

if TYPE_CHECKING:
    from fb_gym.studies.sweeps.jobs import Job

MAX_SEEDS = 1000
MAX_WORKERS = 256


@dataclass(frozen=True)
class Sweep:
    """Train algorithms x scenarios x seeds, and summarise by interquartile mean over the seeds.

    Run the same command again to finish an interrupted sweep. The problem's flags change every
    scenario.
    """

    algorithms: Annotated[tuple[str, ...], arg(metavar="NAME ...")] = ("ppo", "dqn")
    """Our ppo and dqn; the stock sb3-ppo, sb3-dqn and sb3-a2c; or module:function for your own
    train(scenario, seed), which returns a policy or an (agent, env) pair."""
    scenarios: Annotated[tuple[str, ...], arg(metavar="NAME ...")] = ("default",)
    """Scenarios of the suite, or all."""
    seeds: int = 5
    """How many seeds to train."""
    seed: int = 0
    """The first of them."""
    steps: Annotated[int | None, arg(metavar="INT")] = None
    """Steps for every recipe."""
    history: Annotated[int | None, arg(metavar="INT")] = None
    """History for every recipe."""
    workers: Annotated[int | None, arg(metavar="INT")] = None
    """Local processes. By default one for each core."""
    scheduler: Annotated[str | None, arg(metavar="ADDRESS")] = None
    """Run on this Dask scheduler, not locally."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)
    ppo: PPORecipe = field(default_factory=PPORecipe)
    dqn: DQNRecipe = field(default_factory=DQNRecipe)
    sb3_ppo: SB3PPORecipe = field(default_factory=SB3PPORecipe)
    sb3_dqn: SB3DQNRecipe = field(default_factory=SB3DQNRecipe)
    sb3_a2c: SB3A2CRecipe = field(default_factory=SB3A2CRecipe)


def run(arguments: Sequence[str]) -> int:
    flags = parse(Sweep, arguments, "sweep")
    first = checks.integer("seed", flags.seed, 0)
    seeds = range(first, first + checks.integer("seeds", flags.seeds, 1, MAX_SEEDS))
    if flags.workers is not None and flags.scheduler is not None:
        raise ValueError("--workers counts local processes; with --scheduler, start Dask workers")
    from fb_gym.studies import executors

    workers = min(executors.cores(), MAX_WORKERS) if flags.workers is None else flags.workers
    checks.integer("workers", workers, 1, MAX_WORKERS)
    from fb_gym.studies.sweeps import sweep as sweeps
    from fb_gym.studies.sweeps.jobs import run_job
    from fb_gym.studies.sweeps.results import failure_file

    recipes = {
        algorithm: _recipe(algorithm, flags) for algorithm in _names("algorithms", flags.algorithms)
    }
    jobs, folder = _plan(flags, flags.problem, recipes, seeds)
    if (trace := jobs[0].fitted.trace) and trace.account.changes and not flags.output.overwrite:
        jobs, folder = _begun_on_raw_data(flags, recipes, seeds) or (jobs, folder)
    execute = partial(executors.run_locally, run_job, workers=workers, preload=_preload(recipes))
    if flags.scheduler is not None:
        execute = partial(executors.run_on_dask, run_job, address=flags.scheduler)
    record = sweeps.sweep(jobs, folder, execute, flags.output.overwrite)
    if flags.output.json:
        emit(storage.to_json("sweep", record | {"folder": str(folder)}))
    else:
        sweeps.summary_table(record).show()
        say("", "Cost and gap are interquartile means over seeds, with a bootstrap interval.")
        say(f"results: {folder}")
    for name, reason in record["failed"].items():
        note(f"failed: {name}: {reason}")
        note(f"  traceback: {failure_file(folder, name)}")
    return int(bool(record["failed"]))


def _plan(
    flags: Sweep, given: ScenarioFlags, recipes: dict[str, Recipe | None], seeds: range
) -> tuple[list["Job"], Path]:
    from fb_gym.evaluation.yardsticks import budget_price
    from fb_gym.studies.sweeps.jobs import Job, digest

    names, jobs = _names("scenarios", flags.scenarios), []
    problems = {name: given.problem(name) for name in (SUITE if names == ["all"] else names)}
    for name, problem in problems.items():
        fitted, scored = problem.parts
        scored = replace(scored, bit_price=budget_price(fitted, problem.budget, 0))
        title = name if fitted == SUITE[name] else f"{name} (changed)"
        for algorithm, recipe in recipes.items():
            jobs += [
                Job(algorithm, recipe, title, fitted, scored, problem.budget, s) for s in seeds
            ]
    return jobs, flags.output.out or Path("results", f"sweep-{digest([job.name for job in jobs])}")


def _begun_on_raw_data(
    flags: Sweep, recipes: dict[str, Recipe | None], seeds: range
) -> tuple[list["Job"], Path] | None:
    """The plan without cleaning, if its folder holds some of its jobs: a sweep is never redone."""
    from fb_gym.studies.sweeps.results import job_file

    try:
        with redirect_stderr(io.StringIO()):
            jobs, folder = _plan(flags, replace(flags.problem, raw=True), recipes, seeds)
    except ValueError:  # the raw data are unusable
        return None
    if not any(job_file(folder, job).exists() for job in jobs):
        return None
    note(f"warning: {folder} was begun on the raw data, so it goes on without those changes")
    return jobs, folder


def _preload(recipes: dict[str, Recipe | None]) -> list[str]:
    """The slow imports that the jobs have in common. torch's optimizers import its compiler."""
    modules = ["fb_gym.studies.sweeps.jobs"]
    if any(recipes.values()) or "torch" in sys.modules:
        modules += ["fb_gym.training.session", "torch._dynamo"]
    return modules


def _names(flag: str, words: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(name for word in words for name in word.split(",") if name))
    if not names:
        checks.refuse(flag, words, "at least one name")
    return names


def _recipe(algorithm: str, flags: Sweep) -> Recipe | None:
    from fb_gym.user_code import import_function, is_function

    if is_function(algorithm):
        if flags.problem.budget is not None:
            raise ValueError(f"{algorithm} cannot be told --budget; give it --bit-price")
        import_function(algorithm)
        return None
    checks.choice("algorithm", algorithm, [*RECIPES, "module:function"])
    shared: dict[str, Any] = {name: getattr(flags, name) for name in ("steps", "history")}
    recipe: Recipe = getattr(flags, algorithm.replace("-", "_"))
    recipe.check_budget(flags.problem.budget)
    return replace(recipe, **{name: value for name, value in shared.items() if value is not None})
