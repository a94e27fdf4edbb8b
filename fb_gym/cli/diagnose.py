"""``fb-gym diagnose``."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from tyro.conf import OmitArgPrefixes, Positional, arg

from fb_gym import checks, storage
from fb_gym.cli.compare import problem_for
from fb_gym.cli.flags import CommonFlags, OutputFlags, ScenarioFlags, emit_result, file_lines, parse
from fb_gym.cli.trace_flags import optional
from fb_gym.doubts import collected_warnings, warn_of
from fb_gym.problem import Problem
from fb_gym.terminal import command_line, note, say, working

if TYPE_CHECKING:
    from fb_gym.diagnosis.result import Diagnosis

_RECORD, _PICTURE = "diagnosis.json", "diagnosis.png"


@dataclass(frozen=True, kw_only=True)
class Diagnose(CommonFlags):
    """Say why an agent is off: late or early reports, wrong sizes, its discount or its critic.

    It prints a few sentences and draws a picture.
    """

    run: Annotated[Positional[str], arg(metavar="RUN")]
    """A run's folder, or any other POLICY that fb-gym compare takes."""
    discount: Annotated[float | None, optional("FLOAT", "the one it was trained with")] = None
    """Say what this discount alone costs. From 0 to 0.9999."""
    sampled: bool = False
    """Let a stock PPO or A2C draw its actions, as it did in training."""
    problem: OmitArgPrefixes[ScenarioFlags] = field(default_factory=ScenarioFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> None:
    flags = parse(Diagnose, arguments, "diagnose")
    from fb_gym.comparisons import candidates
    from fb_gym.diagnosis import interface, stored
    from fb_gym.presentation import plots
    from fb_gym.solvers.discounted.values import check_discount
    from fb_gym.solvers.yardsticks import yardstick

    source, seed = flags.run, checks.integer("seed", flags.seed, 0)
    given = None if flags.discount is None else check_discount(flags.discount)
    problem = problem_for([source], flags.scenario, flags.problem)
    interface.check_diagnosable(best := yardstick(problem.scenario, problem.budget))
    with flags.output.held("results/diagnose") as folder:
        told = candidates.TrainingArguments(best.priced, seed, problem.budget)
        candidate = candidates.user_candidate(source, problem.scenario, told)
        if flags.sampled and not candidates.sampled_policy(candidate.policy, seed):
            raise ValueError(f"--sampled is for a PPO or A2C of stock SB3, and {source} is none")
        warn_of(candidate.warnings)
        own = stored.discount_of(source)
        # A critic has learnt the values of one discount and one problem.
        fits = given in (None, own) and not candidate.warnings and problem.budget is None
        options = stored.critic_of(source, problem.scenario) if fits else {}
        options |= {"seed": seed, "deterministic": not flags.sampled}
        with working("diagnosing"), candidate.entered():
            why = _diagnosed(candidate.policy, problem, own if given is None else given, options)
        record = why.record() | {"warnings": [*candidate.warnings, *why.warnings]}
        storage.write_bytes(folder / _PICTURE, plots.image(why.picture()))
        storage.write_record(folder / _RECORD, "diagnosis", record)
    files = {"picture": folder / _PICTURE, "record": folder / _RECORD}
    if flags.output.json:
        emit_result("diagnosis", record, files)
    else:
        say(*why.sentences(), "", *file_lines(files))


def say_first_line(policy: Any, problem: Problem, folder: Path) -> None:
    """End a training with what ``fb-gym diagnose`` says first, where there is a diagnosis."""
    from fb_gym.diagnosis import interface, stored
    from fb_gym.solvers.yardsticks import yardstick

    if not interface.why_no_diagnosis(yardstick(problem.scenario, problem.budget)):
        with working("diagnosing"):
            why = _diagnosed(policy, problem, stored.discount_of(str(folder)), {})
        for each in why.warnings:
            note(f"warning: {each}")
        command = command_line("fb-gym", "diagnose", folder)
        say(*file_lines({"diagnosis": command}), "", why.sentences()[0])


def _diagnosed(
    policy: Any, problem: Problem, discount: float | None, options: dict[str, Any]
) -> "Diagnosis":
    """A policy plays in the native vector env, and an (agent, env) in its own."""
    import gymnasium as gym

    from fb_gym.diagnosis.interface import diagnose
    from fb_gym.envs.interface import env_arguments
    from fb_gym.evaluation.pairs import Pair, as_pair
    from fb_gym.evaluation.stacks import USUAL_COPIES
    from fb_gym.threads import one_thread

    pair = as_pair(policy) or Pair(
        policy, gym.make_vec(num_envs=USUAL_COPIES, **env_arguments(problem.scenario))
    )
    with one_thread(), collected_warnings() as doubts:
        why = diagnose(pair.agent, pair.env, discount, budget=problem.budget, **options)
    warn_of(each for each in doubts if each not in why.warnings)  # its sentences have its own
    return why
