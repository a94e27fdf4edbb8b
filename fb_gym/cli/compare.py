"""``fb-gym compare``."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from tyro.conf import OmitArgPrefixes, Positional, arg

from fb_gym import checks, storage
from fb_gym.cli.flags import CommonFlags, OutputFlags, Problem, ScenarioFlags, parse
from fb_gym.terminal import emit, note, say, working
from fb_gym.training.recipes import PPORecipe

if TYPE_CHECKING:
    from fb_gym.studies.comparisons.candidates import Candidate


@dataclass(frozen=True)
class Compare(CommonFlags):
    """Score policies beside the optimum, the baselines and the pretrained agents.

    It prints a table and writes an HTML report. With --trace and no POLICY, it also trains PPO on
    the earlier part of the recording.
    """

    policies: Annotated[Positional[tuple[str, ...]], arg(metavar="POLICY")] = ()
    """A run's or solution's folder, pretrained:NAME, an SB3 model's .zip, or module:function:
    a policy(g, delta), or a function of (scenario, seed) that returns one or an (agent, env)."""
    channels: Annotated[int | None, arg(metavar="INT")] = None
    """Channels to score on. More give narrower intervals."""
    slots: Annotated[int | None, arg(metavar="INT")] = None
    """Slots to score on each channel."""
    steps: int = PPORecipe.steps
    """Steps for the PPO agent that is trained on a trace. 0 trains none."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    flags = parse(Compare, arguments, "compare")
    checks.integer("seed", flags.seed, 0)
    checks.integer("steps", flags.steps, 0)
    from fb_gym.simulation.sampling import check_sizes
    from fb_gym.studies.comparisons import candidates
    from fb_gym.training.loading import is_sb3_model, load_named
    from fb_gym.training.sb3_evidence import suite_name

    sources = list(dict.fromkeys(flags.policies))
    stored = next(filter(candidates.is_stored, sources), None)
    name = flags.scenario
    if name is None and stored is None:
        models = [Path(source).expanduser() for source in sources if is_sb3_model(source)]
        name = next(filter(None, map(suite_name, models)), None)
    problem = flags.problem.problem(name, load_named(stored)[1] if stored else None)
    fitted, scored = problem.parts
    check_sizes(scored, flags.channels, flags.slots, None)
    yours = [candidates.user_candidate(source, scored, fitted, flags.seed) for source in sources]
    with flags.output.held("results/compare") as folder:
        if scored.trace and not yours and flags.steps:
            from fb_gym.training import train

            agent = train(
                PPORecipe(steps=flags.steps),
                fitted,
                folder / "ppo",
                seed=flags.seed,
                budget=problem.budget,
                overwrite=flags.output.overwrite,
            )
            yours = [candidates.user_candidate(str(agent.folder), scored)]
        sizes = {"channels": flags.channels, "slots": flags.slots}
        compare_and_report(
            yours,
            problem,
            flags.seed,
            folder,
            flags.output.json,
            {},
            variants=bool(scored.trace),
            **sizes,
        )


def compare_and_report(
    yours: Sequence["Candidate"],
    problem: Problem,
    seed: int,
    folder: Path,
    as_json: bool,
    places: dict[str, Path],
    variants: bool = False,
    **sizes: Any,
) -> None:
    """Print the table, write the report into ``folder``, and name it along with ``places``."""
    from fb_gym.evaluation.yardsticks import budget_price
    from fb_gym.studies.comparisons import baselines, candidates, summary
    from fb_gym.studies.comparisons.comparison import compare
    from fb_gym.studies.comparisons.variants import variant_candidates
    from fb_gym.studies.forking import beside
    from fb_gym.threads import one_thread

    (fitted, scored), budget = problem.parts, problem.budget
    note("fitting the baselines and scoring")
    with one_thread():
        with working("comparing") as show:
            show(0, "fitting the baselines")
            scored = replace(scored, bit_price=budget_price(fitted, budget, seed))
            others = variant_candidates(fitted, scored.bit_price, budget, seed) if variants else ()
            # Matplotlib loads while the other core fits.
            rules, agents, optimal, more, _ = beside(
                [partial(list, baselines.fitted_candidates(fitted, budget, seed))],
                [
                    partial(candidates.line_up, yours, scored, seed),
                    partial(list, baselines.optimal_candidates(fitted, budget, seed)),
                    partial(list, others),
                    lambda: import_module("fb_gym.studies.comparisons.report").plots.warm_up(),
                ],
                fitted,
            )
            show(0, "scoring")
            comparison = compare([*agents, *optimal, *rules, *more], scored, budget, seed, **sizes)
        if not as_json:
            summary.summary(comparison).show()
            say("", *summary.captions(comparison))
        from fb_gym.studies.comparisons import report

        with working("drawing"):
            report.write_report(comparison, fitted, folder)
    places = places | {"picture": folder / report.PICTURE, "report": folder / report.PAGE}
    if as_json:
        files = {name: str(path) for name, path in places.items()}
        emit(storage.to_json("comparison", report.comparison_record(comparison) | {"files": files}))
    else:
        say("", *(f"{name + ':':<13}{path}" for name, path in places.items()))
