"""``fb-gym train``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks, storage
from fb_gym.cli.compare import compare_and_report
from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, parse
from fb_gym.terminal import note
from fb_gym.training.recipes import RECIPES, DQNRecipe, PPORecipe, recipe_for


@dataclass(frozen=True)
class _Train(CommonFlags):
    resume: Annotated[tuple[Path, ...] | None, arg(metavar="[RUN]")] = None
    """Go on with an interrupted run, with its own settings: RUN, --out, or the latest one."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


@dataclass(frozen=True)
class TrainPPO(_Train):
    """Train a PPO agent, save it as a run, and measure it against the optimum and the baselines."""

    recipe: OmitArgPrefixes[PPORecipe] = field(default_factory=PPORecipe)


@dataclass(frozen=True)
class TrainDQN(_Train):
    """Train a DQN agent, save it as a run, and measure it against the optimum and the baselines."""

    recipe: OmitArgPrefixes[DQNRecipe] = field(default_factory=DQNRecipe)


_FLAGS: dict[str, type[TrainPPO | TrainDQN]] = {"ppo": TrainPPO, "dqn": TrainDQN}


def run(arguments: Sequence[str]) -> None:
    algorithm, *rest = arguments or [""]
    if algorithm in ("-h", "--help"):
        print("usage: fb-gym train {ppo,dqn} [--help] [flags]")
        return
    kind, command = _FLAGS[checks.choice("the algorithm", algorithm, RECIPES)], f"train {algorithm}"
    flags = parse(kind, rest, command)
    from fb_gym.studies.comparisons.candidates import user_candidate
    from fb_gym.training import runs

    folder, record = None, None
    if flags.resume is not None:
        folder = _run_to_resume(flags, algorithm)
        record = runs.load_run(folder).record
        checks.choice(f"the algorithm for {folder}", algorithm, [record.algorithm])
        # The run's own settings become the defaults, so that only a contradiction is an error.
        saved = replace(kind(), seed=record.seed, recipe=recipe_for(algorithm, **record.recipe))  # type: ignore[arg-type]
        flags = parse(kind, rest, command, saved)
    problem = flags.problem.problem(flags.scenario, vars(record) if record else None)
    fitted, scored = problem.parts
    checks.integer("seed", flags.seed, 0)
    from fb_gym.training import train

    folder = folder or flags.output.folder(f"runs/{algorithm}")
    options = {"resume": record is not None, "overwrite": flags.output.overwrite}
    try:
        train(flags.recipe, fitted, folder, seed=flags.seed, budget=problem.budget, **options)
    except KeyboardInterrupt:
        if (folder / runs.RECORD).exists():
            note(f"The run is saved. To go on: fb-gym {command} --resume {folder}")
        raise
    places = {"run": folder, "tensorboard": folder / runs.EVENTS}
    with storage.output_folder(folder, reuse=True):
        yours = [user_candidate(str(folder), scored)]
        compare_and_report(yours, problem, flags.seed, folder, flags.output.json, places)


def _run_to_resume(flags: _Train, algorithm: str) -> Path:
    named = [*(flags.resume or ()), *filter(None, [flags.output.out])]
    if len(set(named)) > 1:
        checks.refuse("--resume", [str(path) for path in named], "given one folder")
    records = sorted(
        Path("runs").glob(f"{algorithm}*/run.json"), key=lambda path: path.stat().st_mtime
    )
    return named[0] if named else records[-1].parent if records else Path("runs", algorithm)
