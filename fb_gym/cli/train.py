"""``fb-gym train``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks, storage
from fb_gym.cli.compare import compare_and_report
from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, parse
from fb_gym.terminal import command_line, note
from fb_gym.training.recipes import (
    DQNRecipe,
    PPORecipe,
    SB3A2CRecipe,
    SB3DQNRecipe,
    SB3PPORecipe,
    recipe_for,
)


@dataclass(frozen=True)
class _Train(CommonFlags):
    resume: Annotated[tuple[Path, ...] | None, arg(metavar="[RUN]")] = None
    """Go on with an interrupted run, with its own settings: RUN, --out, or the latest one."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


@dataclass(frozen=True)
class TrainPPO(_Train):
    """Train our PPO, which builds in Theorem 1's structure and a pilot, and measure it."""

    recipe: OmitArgPrefixes[PPORecipe] = field(default_factory=PPORecipe)


@dataclass(frozen=True)
class TrainDQN(_Train):
    """Train our DQN, which builds in Theorem 1's structure and a pilot, and measure it."""

    recipe: OmitArgPrefixes[DQNRecipe] = field(default_factory=DQNRecipe)


@dataclass(frozen=True)
class TrainSB3PPO(_Train):
    """Train Stable-Baselines3's own PPO under VecNormalize, and measure it."""

    recipe: OmitArgPrefixes[SB3PPORecipe] = field(default_factory=SB3PPORecipe)


@dataclass(frozen=True)
class TrainSB3DQN(_Train):
    """Train Stable-Baselines3's own DQN under VecNormalize, and measure it."""

    recipe: OmitArgPrefixes[SB3DQNRecipe] = field(default_factory=SB3DQNRecipe)


@dataclass(frozen=True)
class TrainSB3A2C(_Train):
    """Train Stable-Baselines3's own A2C under VecNormalize, and measure it."""

    recipe: OmitArgPrefixes[SB3A2CRecipe] = field(default_factory=SB3A2CRecipe)


_FLAGS: dict[str, Any] = {
    kind().recipe.algorithm: kind
    for kind in (TrainPPO, TrainDQN, TrainSB3PPO, TrainSB3DQN, TrainSB3A2C)
}


def run(arguments: Sequence[str]) -> None:
    algorithm, *rest = arguments or [""]
    if algorithm in ("-h", "--help"):
        print(f"usage: fb-gym train {{{','.join(_FLAGS)}}} [--help] [flags]")
        return
    kind, command = _FLAGS[checks.choice("the algorithm", algorithm, _FLAGS)], f"train {algorithm}"
    flags = parse(kind, rest, command)
    from fb_gym.studies.comparisons.candidates import user_candidate
    from fb_gym.training import runs

    folder, record = None, None
    if flags.resume is not None:
        folder = _run_to_resume(flags, algorithm)
        record = runs.load_run(folder).record
        checks.choice(f"the algorithm for {folder}", algorithm, [record.algorithm])
        # The run's own settings become the defaults, so that only a contradiction is an error.
        saved = replace(kind(), seed=record.seed, recipe=recipe_for(algorithm, **record.recipe))
        flags = parse(kind, rest, command, saved)
    problem = flags.problem.problem(flags.scenario, vars(record) if record else None)
    fitted, scored = problem.parts
    checks.integer("seed", flags.seed, 0)
    flags.recipe.check_budget(problem.budget)
    from fb_gym.training import train

    folder = folder or flags.output.folder(f"runs/{algorithm}")
    options = {"resume": record is not None, "overwrite": flags.output.overwrite}
    try:
        train(flags.recipe, fitted, folder, seed=flags.seed, budget=problem.budget, **options)
    except KeyboardInterrupt:
        if (folder / runs.RECORD).exists():
            hint = command_line("fb-gym", "train", algorithm, "--resume", folder)
            note(f"The run is saved. To go on: {hint}")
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
