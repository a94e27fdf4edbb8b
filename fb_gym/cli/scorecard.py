"""``fb-gym scorecard``."""

import ast
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from tyro.conf import OmitArgPrefixes, Positional, UseAppendAction, arg

from fb_gym import checks, storage
from fb_gym.cli.flags import OutputFlags, parse
from fb_gym.cli.sweep import WorkerFlags, named, words
from fb_gym.terminal import emit, say


@dataclass(frozen=True)
class Scorecard:
    """Run a learner over ten tasks with known answers, and lay its curves over stored baselines.

    It prints a ranking, and writes an HTML report with files for a paper. Run the same command
    again to finish an interrupted card.
    """

    learners: Annotated[Positional[tuple[str, ...]], arg(metavar="LEARNER")] = ()
    """Your learn(task, seed, report), as file.py:function or module:function; our general, ppo,
    a2c, dqn, recurrent_ppo or tailored; or an earlier card's folder. NAME=LEARNER names it."""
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
    settings: Annotated[
        UseAppendAction[tuple[tuple[str, ...], ...]], arg(metavar="NAME=VALUE ...")
    ] = ()
    """Keywords for the learner, such as lr=3e-4. Give a name twice to run and rank both values."""
    time_limit: Annotated[float | None, arg(metavar="SECONDS")] = None
    """End a job that takes longer, and count it as failed."""
    long: bool = False
    """Print the long table too, with a row for each task and learner."""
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
        settings=_variants(itertools.chain(*flags.settings)),
        time_limit=flags.time_limit,
    )
    if flags.output.json:
        emit(storage.to_json("scorecard", card.record()))
    else:
        say(*repr(card).split("\n"), "")
        if flags.long:
            card.table().show()
            say("")
        say(f"report: {card.folder / PAGE}")
    return int(bool(card.failed))


def _variants(words: Iterable[str]) -> list[dict[str, Any]]:
    """The settings for each combination of the values in ``NAME=VALUE`` words.

    >>> _variants(["lr=1e-3", "lr=1e-2", "activation=tanh"])
    [{'lr': 0.001, 'activation': 'tanh'}, {'lr': 0.01, 'activation': 'tanh'}]
    """
    values: dict[str, list[Any]] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not (equals and name.isidentifier()):
            checks.refuse("--settings", word, "words such as lr=3e-4, after the learner")
        try:
            value = ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
        except (ValueError, SyntaxError):
            value = text
        values.setdefault(name, []).append(value)
    return [dict(zip(values, each, strict=True)) for each in itertools.product(*values.values())]
