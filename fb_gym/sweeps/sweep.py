"""``fb_gym.sweep``: algorithms by scenarios by seeds."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fb_gym import checks, storage
from fb_gym.descriptions import short_name
from fb_gym.doubts import Doubt
from fb_gym.presentation.tables import to_csv
from fb_gym.problem import DEFAULT_SPLIT, Problem, make_problem
from fb_gym.scenario import Scenario, user_sources
from fb_gym.solvers.yardsticks import yardstick
from fb_gym.suite import SUITE, scenario_or_named
from fb_gym.sweeps import folder as store
from fb_gym.sweeps.code import Code, Function, by_name
from fb_gym.sweeps.jobs import grouped_warnings
from fb_gym.sweeps.running import RunOptions, run_jobs, seed_range
from fb_gym.sweeps.summary import Sweep, summarise
from fb_gym.sweeps.training import TrainingJob
from fb_gym.terminal import option, working
from fb_gym.training.recipes import RECIPES, Recipe
from fb_gym.user_code import import_function, is_function
from fb_gym.user_code.signatures import Parameters

TITLE, CSV, LATEX = "sweep", "summary.csv", "summary.tex"


def sweep(
    algorithms: Any = ("ppo", "dqn"),
    scenarios: Any = "default",
    seeds: int = 5,
    *,
    seed: int = 0,
    steps: int | None = None,
    history: int | None = None,
    budget: float | None = None,
    split: float = DEFAULT_SPLIT,
    slot_ms: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Train each algorithm on each scenario with each seed, and summarise over the seeds.

    The same call again does only what is missing, failed or edited.

    Each result records a digest of your learner, your models, and every module of yours that they
    import. Yours means outside the standard library and ``site-packages``, and the learner's own
    package.

    - An edit to one of those files moves the results that rest on it to ``earlier/N/``, and does
      those jobs again. So does a change to a function or class in a notebook, or to a value that it
      reads. Undoing the edit takes those results back.
    - After an edit while the sweep runs, it warns of the jobs that ran the old code, and the next
      call does them again.
    - Moving the project, editing another file or restarting the kernel redoes nothing.
    - A change to a data file, to a file that you ``exec`` or to a library's version is not noticed.

    Args:
        algorithms: ``"ppo"``, ``"dqn"``, ``"sb3-ppo"``, ``"sb3-dqn"``, ``"sb3-a2c"`` or a recipe;
            or your ``train(scenario, seed)``, as a function or as ``"file.py:train"``. It returns
            a policy, an ``Actor`` or an ``(agent, env)``. Pass several in a list, or in a dict that
            names them.
        scenarios: a ``Scenario``, a name in the suite, or ``"all"``; or a list or a dict of them.
        seeds: how many to train.
        seed: the first of them.
        steps: for every recipe, and for each function that takes ``steps``.
        history: for every recipe.
        budget: mean bits per slot, in place of the bit price. A function must take ``budget``.
        split: the share of a trace to train on. The rest is scored.
        slot_ms: the length of a slot, for reports a second and kbit/s.
        out: the folder for the results; by default one in ``results/``, named after the jobs.
        overwrite: run every job again, in place of what ``out`` holds.
        workers: local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there.
        progress: whether to show a progress bar.

    Returns:
        The ``Sweep``. A job that fails is listed in its ``failed``, and raises nothing.

    Examples:
        >>> def train(scenario, seed):
        ...     return lambda g, delta: 28 * (g * delta > 0.06)
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as out:
        ...     result = sweep(train, seeds=1, out=out, progress=False)
        >>> f"{result.summary[0]['gap']:.0%}"
        '1%'
    """
    options = RunOptions(out, overwrite, workers, scheduler, progress)
    named = by_name("scenarios", SUITE if scenarios == "all" else scenarios, _scenario_name)
    asked: dict[str, Any] = {"budget": budget, "split": split, "slot_ms": slot_ms}
    problems = {
        name: make_problem(scenario_or_named(it), {}, sizing="kept", **asked)
        for name, it in named.items()
    }
    return finish(plan(algorithms, problems, seed_range(seed, seeds), steps, history), options)


def plan(
    algorithms: Any,
    problems: Mapping[str, Problem],
    seeds: range,
    steps: int | None,
    history: int | None,
) -> list[TrainingJob]:
    """The jobs of a sweep, with all of its input checked. The arguments are those of ``sweep``."""
    if steps is not None:
        steps = checks.integer("steps", steps, 1)
    named = by_name("algorithms", algorithms, _recipe_name)
    for setting, given in (("algorithms", named), ("scenarios", problems)):
        if not given:
            checks.refuse(setting, (), "at least one name")
    learners = {name: _algorithm(each, steps, history) for name, each in named.items()}
    jobs = []
    for title, problem in problems.items():
        keywords = {
            name: _keywords(name, each, problem.budget, steps) for name, each in learners.items()
        }
        price = yardstick(problem.parts[0], problem.budget).price
        for name, algorithm in learners.items():
            own = {} if isinstance(algorithm, Recipe) else {name: algorithm}
            code = Code.of(own | _models(problem.scenario))
            work = algorithm, problem, price, *keywords[name]
            jobs += [TrainingJob(name, title, seed, code, *work) for seed in seeds]
    return jobs


def finish(jobs: Sequence[TrainingJob], options: RunOptions) -> Sweep:
    """Run those of ``jobs`` that their folder does not hold yet, and write the summary."""
    jobs = _as_begun(jobs, options)
    needs_torch = any(isinstance(job.algorithm, Recipe) for job in jobs)
    with run_jobs(TITLE, jobs, options, (CSV, LATEX), needs_torch) as done:
        with working("finding the yardsticks"):
            done.summary = summarise(done.results)
        doubts = grouped_warnings(
            ("every row", j.problem, text) for j in jobs for text in j.posed.warnings
        )
        names = [job.name for job in jobs]
        failed = {name: str(failure) for name, failure in done.failed.items()}
        result = Sweep(done.summary, names, failed, doubts + done.warnings, done.folder)
        storage.write_text(done.folder / CSV, to_csv(result.summary))
        storage.write_text(done.folder / LATEX, result.table().latex())
    return result


def _as_begun(jobs: Sequence[TrainingJob], options: RunOptions) -> Sequence[TrainingJob]:
    """``jobs``, or those of version 0.2 if it began this sweep: it told no function the steps."""
    untold = [replace(job, told={}, steps=None) if "steps" in job.told else job for job in jobs]
    folder = options.folder(TITLE, untold)
    stored = (
        store.read(folder, job) for job, new in zip(untold, jobs, strict=True) if job is not new
    )
    if options.overwrite or not any(each and each.result.training is None for each in stored):
        return jobs
    warnings.warn(
        Doubt(
            "ignored",
            f"{folder} was begun without telling your function {option('steps')}, so it goes on "
            "without; choose another folder to have it told",
        ),
        stacklevel=3,
    )
    return untold


def _scenario_name(given: Any) -> str | None:
    """A scenario's name in the suite, or else what sets it apart from the default."""
    if not isinstance(given, Scenario):
        return None
    return next((name for name, each in SUITE.items() if each == given), short_name(given))


def _recipe_name(given: Any) -> str | None:
    return given.algorithm if isinstance(given, Recipe) else None


def _algorithm(given: Any, steps: int | None, history: int | None) -> Recipe | Function:
    if isinstance(given, str) and not is_function(given):
        given = RECIPES[checks.choice("algorithm", given, [*RECIPES, "module:function"])]()
    if isinstance(given, Recipe):
        shared: dict[str, Any] = {"steps": steps, "history": history}
        return replace(
            given, **{name: value for name, value in shared.items() if value is not None}
        )
    if not (isinstance(given, str) or callable(given)):
        checks.refuse("algorithm", given, "a name, a recipe or a function train(scenario, seed)")
    return given


def _keywords(
    name: str, algorithm: Recipe | Function, budget: float | None, steps: int | None
) -> tuple[dict[str, Any], int | None]:
    """The keywords that ``algorithm`` is told, and the steps that it trains for, if known."""
    if isinstance(algorithm, Recipe):
        algorithm.check_budget(budget)
        return {}, algorithm.steps
    function = import_function(algorithm) if isinstance(algorithm, str) else algorithm
    takes = Parameters(function)
    told: dict[str, Any] = {}
    for key, value, usual in (("budget", budget, None), ("steps", steps, Recipe.steps)):
        if value is not None and (key in takes.names or takes.any_keyword):
            told[key] = value
        elif takes.needs(key):
            told[key] = usual
    if budget is not None and "budget" not in told:
        raise ValueError(
            f"{name} cannot be told {option('budget')}; let it take a keyword budget, or give the "
            f"scenario a {option('bit_price')} instead"
        )
    if steps is not None and "steps" not in told:
        warnings.warn(
            Doubt("ignored", f"{name} takes no keyword steps, so it trains as long as it likes"),
            stacklevel=4,
        )
    if not takes.accepts("scenario", "seed", **told):
        checks.refuse("algorithm", name, "a function train(scenario, seed)")
    own = told.get("steps", takes.defaults.get("steps"))
    return told, own if isinstance(own, int) else None


def _models(scenario: Scenario) -> dict[str, Any]:
    """The user's own models in ``scenario``, as ``Code.of`` takes them."""
    if not (sources := user_sources(scenario)):
        return {}
    models = {"the fading model": scenario.fading, "the quantizer": scenario.quantizer}
    objects = {name: model for name, model in models.items() if not isinstance(model, str)}
    spelt = " ".join(model for model in models.values() if isinstance(model, str))
    return {source: source for source in sources if source in spelt} | objects
