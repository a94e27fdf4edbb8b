"""``fb-gym sweep``."""

import io
import itertools
import os
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks, storage
from fb_gym.cli.flags import OutputFlags, ScenarioFlags, parse
from fb_gym.problem import Sizing
from fb_gym.scenario import Scenario
from fb_gym.suite import SUITE
from fb_gym.terminal import emit, note, say
from fb_gym.training.recipes import (
    RECIPES,
    DQNRecipe,
    PPORecipe,
    SB3A2CRecipe,
    SB3DQNRecipe,
    SB3PPORecipe,
)

if TYPE_CHECKING:
    from fb_gym.sweeps.running import RunOptions
    from fb_gym.sweeps.training import TrainingJob


@dataclass(frozen=True)
class WorkerFlags:
    """Where the jobs run."""

    workers: Annotated[int | None, arg(metavar="INT")] = None
    """Local processes. By default one for each core."""
    scheduler: Annotated[str | None, arg(metavar="ADDRESS")] = None
    """Run on this Dask scheduler, not locally."""


@dataclass(frozen=True)
class Sweep:
    """Train algorithms x scenarios x seeds, and summarise by interquartile mean over the seeds.

    Run the same command again to finish an interrupted sweep. The problem's flags change every
    scenario.
    """

    algorithms: Annotated[tuple[str, ...], arg(metavar="NAME ...")] = ("ppo", "dqn")
    """Our ppo and dqn; the stock sb3-ppo, sb3-dqn and sb3-a2c; or module:function for your own
    train(scenario, seed), which returns a policy or an (agent, env) pair. NAME=ALGORITHM names it
    in the table."""
    scenarios: Annotated[tuple[str, ...], arg(metavar="NAME ...")] = ("default",)
    """Scenarios of the suite, or all."""
    seeds: int = 5
    """How many seeds to train."""
    seed: int = 0
    """The first of them."""
    steps: Annotated[int | None, arg(metavar="INT")] = None
    """Steps for every recipe, and for each function of yours that takes steps."""
    history: Annotated[int | None, arg(metavar="INT")] = None
    """History for every recipe."""
    where: OmitArgPrefixes[WorkerFlags] = field(default_factory=WorkerFlags)
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)
    ppo: PPORecipe = field(default_factory=PPORecipe)
    dqn: DQNRecipe = field(default_factory=DQNRecipe)
    sb3_ppo: SB3PPORecipe = field(default_factory=SB3PPORecipe)
    sb3_dqn: SB3DQNRecipe = field(default_factory=SB3DQNRecipe)
    sb3_a2c: SB3A2CRecipe = field(default_factory=SB3A2CRecipe)


def run(arguments: Sequence[str]) -> int:
    """Run the command. The status is 1 if a job failed."""
    flags = parse(Sweep, arguments, "sweep")
    from fb_gym.sweeps.running import RunOptions
    from fb_gym.sweeps.sweep import finish

    output, where = flags.output, flags.where
    options = RunOptions(output.out, output.overwrite, where.workers, where.scheduler)
    jobs = _plan(flags, flags.problem)
    if not output.overwrite:
        jobs = _as_begun(flags, jobs, options)
    result = finish(jobs, options)
    if output.json:
        emit(storage.to_json("sweep", result.record()))
    else:
        result.table().show()
        say(f"results: {result.folder}")
    return int(bool(result.failed))


def words(flag: str, given: Sequence[str]) -> list[str]:
    """The names given to a flag, apart by spaces or commas, each once."""
    names = list(dict.fromkeys(name for word in given for name in word.split(",") if name))
    if not names:
        checks.refuse(flag, given, "at least one name")
    return names


def named(given: Sequence[str]) -> dict[str, str]:
    """Words by their names. ``NAME=WORD`` gives one a name; a path is taken as it is.

    >>> named(["ppo", "mine=agent.py:learn", "lr=3e-4=agent.py:learn"])
    {'ppo': 'ppo', 'mine': 'agent.py:learn', 'lr=3e-4': 'agent.py:learn'}
    """
    found: dict[str, str] = {}
    for word in given:
        # Both a name and a path may hold "=". The word is the longest end that is a path.
        parts = word.split("=")
        ends = ["=".join(parts[first:]) for first in range(len(parts))]
        paths = (x for x in ends if os.path.exists(x) or os.path.isfile(x.rpartition(":")[0]))
        rest = next(paths, ends[-1])
        name = word.removesuffix(f"={rest}")
        if found.setdefault(name, rest) != rest:
            raise ValueError(f"{found[name]} and {rest} are both named {name!r}")
    return found


def _plan(flags: Sweep, given: ScenarioFlags, sizing: Sizing = "extended") -> list["TrainingJob"]:
    from fb_gym.sweeps.running import seed_range
    from fb_gym.sweeps.sweep import plan

    seeds = seed_range(flags.seed, flags.seeds)
    algorithms: dict[str, Any] = {
        name: getattr(flags, word.replace("-", "_")) if word in RECIPES else word
        for name, word in named(words("algorithms", flags.algorithms)).items()
    }
    names, problems = words("scenarios", flags.scenarios), {}
    for name in SUITE if names == ["all"] else names:
        problem = given.problem(name, sizing=sizing)
        problems[name if problem.scenario == SUITE[name] else f"{name} (changed)"] = problem
    return plan(algorithms, problems, seeds, flags.steps, flags.history)


def _as_begun(
    flags: Sweep, jobs: list["TrainingJob"], options: "RunOptions"
) -> list["TrainingJob"]:
    """The jobs of a sweep on a trace, as they were when its folder was begun.

    Earlier versions cleaned a trace less, and chose no sizes for it. A sweep is never redone.
    """
    from fb_gym.sweeps.folder import job_file
    from fb_gym.sweeps.sweep import TITLE

    def begun(plan: list["TrainingJob"]) -> bool:
        folder = options.folder(TITLE, plan)
        return any(job_file(folder, job).exists() for job in plan)

    if begun(jobs):
        return jobs
    readings = flags.problem.earlier_readings()
    sizings: tuple[Sizing, ...] = ("extended", "kept")
    for problem, sizing in list(itertools.product(readings, sizings))[1:]:
        try:
            with redirect_stderr(io.StringIO()):
                plan = _plan(flags, problem, sizing)
        except ValueError:  # such as raw data that are unusable
            continue
        if begun(plan):
            how = _how_begun(jobs[0].fitted, plan[0].fitted, problem.raw)
            note(f"warning: {options.folder(TITLE, plan)} was begun {how}, and goes on that way")
            return plan
    return jobs


def _how_begun(now: Scenario, then: Scenario, raw: bool) -> str:
    ways = []
    if then.trace != now.trace:
        ways.append("on the raw data" if raw else "on the trace as an earlier fb-gym cleaned it")
    if then.bits != now.bits:
        ways.append("with other sizes of report")
    return " and ".join(ways)
