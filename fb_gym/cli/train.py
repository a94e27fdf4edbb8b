"""``fb-gym train``."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar

from tyro.conf import OmitArgPrefixes, arg

from fb_gym import checks, storage
from fb_gym.cli.compare import compare_and_report
from fb_gym.cli.diagnose import say_first_line
from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, parse
from fb_gym.terminal import command_line, note
from fb_gym.training.recipes import RECIPES, Recipe, recipe_for

R = TypeVar("R", bound=Recipe)


@dataclass(frozen=True, kw_only=True)
class TrainFlags(CommonFlags, Generic[R]):
    """Train an agent, save the run, compare it with the baselines, and say why it is off."""

    resume: Annotated[tuple[Path, ...] | None, arg(metavar="[RUN]")] = None
    """Go on with an interrupted run, with its own settings: RUN, --out, or the latest one."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)
    recipe: OmitArgPrefixes[R]


def run(arguments: Sequence[str]) -> None:
    algorithm, *rest = arguments or [""]
    if algorithm in ("-h", "--help"):
        print(f"usage: fb-gym train {{{','.join(RECIPES)}}} [--help] [flags]")
        return
    recipe = recipe_for(checks.choice("the algorithm", algorithm, RECIPES))
    flags = _parse(rest, TrainFlags(recipe=recipe))
    from fb_gym.comparisons.candidates import user_candidate
    from fb_gym.comparisons.plan import Plan
    from fb_gym.training import runs

    folder, record = None, None
    if flags.resume is not None:
        folder = _run_to_resume(flags, algorithm)
        record = runs.load_run(folder).record
        checks.choice(f"the algorithm for {folder}", algorithm, [record.algorithm])
        # The run's own settings become the defaults, so that only a contradiction is an error.
        recipe = recipe_for(algorithm, **record.recipe)
        flags = _parse(rest, TrainFlags(seed=record.seed, recipe=recipe))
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
        plan = Plan(problem, flags.seed, variants=False)
        compare_and_report(plan, yours, folder, flags.output.json, places)
    if not flags.output.json:
        say_first_line(yours[0].policy, problem, folder)


def _parse(arguments: Sequence[str], defaults: TrainFlags[Any]) -> TrainFlags[Any]:
    """The flags, among which is one for each setting of the recipe in ``defaults``."""
    generic: Any = TrainFlags  # its parameter is known only now
    kind = generic[type(defaults.recipe)]
    return parse(kind, arguments, f"train {defaults.recipe.algorithm}", defaults)


def _run_to_resume(flags: TrainFlags[Any], algorithm: str) -> Path:
    """The folder after ``--resume`` or ``--out``, or else the algorithm's latest under runs/."""
    named = [*(flags.resume or ()), *filter(None, [flags.output.out])]
    if len(set(named)) > 1:
        checks.refuse("--resume", [str(path) for path in named], "given one folder")
    records = sorted(
        Path("runs").glob(f"{algorithm}*/run.json"), key=lambda path: path.stat().st_mtime
    )
    return named[0] if named else records[-1].parent if records else Path("runs", algorithm)
