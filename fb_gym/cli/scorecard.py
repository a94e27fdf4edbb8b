"""``fb-gym scorecard``."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

from tyro.conf import OmitArgPrefixes, Positional, arg

from fb_gym import storage
from fb_gym.cli.flags import OutputFlags, parse
from fb_gym.cli.sweep import WorkerFlags, named, words
from fb_gym.terminal import emit, say


@dataclass(frozen=True)
class Scorecard:
    """Run a learner over ten tasks with known answers, and lay its curves over stored baselines.

    It prints a table and writes an HTML report. Run the same command again to finish an
    interrupted card.
    """

    learners: Annotated[Positional[tuple[str, ...]], arg(metavar="LEARNER")] = ()
    """Your learn(task, seed, report), as file.py:function or module:function; our ppo, a2c, dqn,
    recurrent_ppo or tailored; or an earlier card's folder. NAME=LEARNER names it in the report."""
    tasks: Annotated[tuple[str, ...], arg(metavar="NAME ...")] = ("all",)
    """Any of basic, credit, noise, links, representation, memory, generalisation, adaptation,
    constraint and planning."""
    seeds: Annotated[int | None, arg(metavar="INT")] = None
    """How many seeds to run. By default five."""
    seed: int = 0
    """The first of them."""
    steps: Annotated[int | None, arg(metavar="INT")] = None
    """Steps for every task, in place of its own."""
    quick: bool = False
    """One seed and an eighth of the steps. With no LEARNER, it runs stock PPO."""
    where: OmitArgPrefixes[WorkerFlags] = field(default_factory=WorkerFlags)
    output: OmitArgPrefixes[OutputFlags] = field(default_factory=OutputFlags)


def run(arguments: Sequence[str]) -> int:
    """Run the command. The status is 1 if a job failed."""
    flags = parse(Scorecard, arguments, "scorecard")
    from fb_gym.scorecards.card import PAGE
    from fb_gym.scorecards.scoring import scorecard

    card = scorecard(
        named(flags.learners),
        words("tasks", flags.tasks),
        flags.seeds,
        seed=flags.seed,
        steps=flags.steps,
        quick=flags.quick,
        out=flags.output.out,
        overwrite=flags.output.overwrite,
        workers=flags.where.workers,
        scheduler=flags.where.scheduler,
    )
    if flags.output.json:
        emit(storage.to_json("scorecard", card.record()))
    else:
        card.table().show()
        say("", f"report: {card.folder / PAGE}")
    return int(bool(card.failed))
