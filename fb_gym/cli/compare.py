"""``fb-gym compare``."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tyro.conf import OmitArgPrefixes, Positional, arg

from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, emit_result, file_lines, parse
from fb_gym.cli.trace_flags import optional
from fb_gym.problem import Problem
from fb_gym.terminal import note, say, working

if TYPE_CHECKING:
    from fb_gym.comparisons.candidates import Candidate
    from fb_gym.comparisons.plan import Plan


@dataclass(frozen=True)
class Compare(CommonFlags):
    """Score policies beside the optimum, the baselines and the pretrained agents.

    It prints a table and writes an HTML report. With --trace and no POLICY, it also trains PPO on
    the earlier part of the recording.
    """

    policies: Annotated[Positional[tuple[str, ...]], arg(metavar="POLICY")] = ()
    """A run's or solution's folder, pretrained:NAME, an SB3 model's .zip, or module:function:
    a policy(g, delta), or a function that returns one or an (agent, env). That function is given
    scenario, seed, budget and steps, as far as it takes them."""
    channels: Annotated[int | None, arg(metavar="INT")] = None
    """Channels to score on. More give narrower intervals."""
    slots: Annotated[int | None, arg(metavar="INT")] = None
    """Slots to score on each channel."""
    steps: Annotated[int | None, optional("INT", "1000000, or your function's own")] = None
    """Steps for your function, or for the PPO agent that is trained on a trace. 0 trains no PPO."""
    nr_periods: bool = False
    """Hold periodic feedback to the periods that 5G NR allows, from 4 to 320 slots."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    flags = parse(Compare, arguments, "compare")
    from fb_gym.comparisons.plan import Plan

    sources = list(dict.fromkeys(flags.policies))
    problem = problem_for(sources, flags.scenario, flags.problem)
    plan = Plan(problem, flags.seed, flags.steps, flags.channels, flags.slots, flags.nr_periods)
    with flags.output.held("results/compare") as folder:
        yours = [plan.candidate(source, source) for source in sources]
        if not yours and plan.trains_ppo:
            home = folder / "ppo"
            yours = [plan.trained_ppo(str(home), home, overwrite=flags.output.overwrite)]
        compare_and_report(plan, yours, folder, flags.output.json, {})


def problem_for(sources: Sequence[str], name: str | None, flags: ScenarioFlags) -> Problem:
    """``flags`` laid over the suite's scenario ``name``, or over that of the policies."""
    from fb_gym.comparisons import candidates
    from fb_gym.training.loading import load_named

    stored = next(filter(candidates.is_stored, sources), None)
    if name is None and stored is None:
        name = candidates.suite_name_among(sources)
    record = load_named(stored)[1] if stored else None
    return flags.problem(name, record, candidates.sizing_for(sources))


def compare_and_report(
    plan: "Plan",
    yours: Sequence["Candidate"],
    folder: Path,
    as_json: bool,
    places: dict[str, Path],
) -> None:
    """Print the table, write the report into ``folder``, and name it along with ``places``."""
    from fb_gym.comparisons import summary
    from fb_gym.comparisons.shown import PAGE
    from fb_gym.presentation.rules import RULES
    from fb_gym.threads import one_thread

    def load_matplotlib() -> None:
        import_module("fb_gym.comparisons.report").plots.warm_up()

    note("fitting the baselines and scoring")
    with one_thread():
        with working("comparing") as show:
            comparison = plan.run(yours, show, meanwhile=[load_matplotlib])
        if not as_json:
            summary.table(comparison, summary.captions(comparison)).show()
        from fb_gym.comparisons import report

        with working("drawing"):
            report.write_report(comparison, folder)
    places = places | {
        "rules": folder / RULES,
        "picture": folder / report.PICTURE,
        "report": folder / PAGE,
    }
    if as_json:
        emit_result("comparison", comparison.record(), places)
    else:
        say("", *file_lines(places))
