"""A card's figures in words, and the sentences that must go wherever they do."""

from collections.abc import Iterable, Sequence

import fb_gym
from fb_gym.scorecards.curves import GRACE, LearningCurve
from fb_gym.scorecards.learners import spelt
from fb_gym.scorecards.summary import FAULTS, Row, grouped, tasks_of
from fb_gym.scorecards.tasks import TASKS


def percent(share: float) -> str:
    """A gap to about two figures.

    >>> [percent(share) for share in (0.00314, 0.0314, 0.314, 314)]
    ['0.31%', '3.1%', '31%', '31,400%']
    """
    size = abs(share)
    return f"{share:z,.{2 if size < 0.00995 else 1 if size < 0.0995 else 0}%}"


def listed(words: Iterable[str]) -> str:
    """``words`` in a sentence.

    >>> listed(["PPO"]), listed(["PPO", "A2C", "DQN"])
    ('PPO', 'PPO, A2C and DQN')
    """
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def marks(row: Row, names: Iterable[str] = FAULTS) -> list[str]:
    """The faults of the runs behind a row of the summary or of the ranking, or other ``names``."""
    words = FAULTS | {
        "declared": "steps declared",
        "uncounted": "no steps counted",
        "retried": "retried",
    }
    return [
        words[name] + f" in {row[name]} of {row['runs']}" * (row[name] < row["runs"])
        for name in names
        if row[name]
    ]


def step_marks(row: Row) -> list[str]:
    """What stands against the count of steps behind ``row``."""
    return marks(row, ("declared", "uncounted", "retried"))


def tuning(rows: Iterable[Row]) -> list[str]:
    """Sentences on what our learners among ``rows`` were given, and on others' settings."""
    names: dict[str, dict[str, None]] = {}
    for row in sorted(rows, key=lambda row: row["learner"]):
        for given in row["tuning"], row["settings"] and f"run with {spelt(row['settings'])}":
            if given:
                names.setdefault(given, {})[row["learner"]] = None
    return [f"{listed(who)} {'were' if len(who) > 1 else 'was'} {x}." for x, who in names.items()]


def unequal_steps(summary: Sequence[Row]) -> list[str]:
    """A warning, if the learners on some task were not all allowed the same steps."""
    allowed = {(row["task"], row["allowed_steps"]) for row in summary}
    if len(allowed) == len({task for task, _ in allowed}):
        return []
    return [
        "Learners were allowed different steps, so this is no fair ranking. Nor is the start of a "
        "long run's curve a fair rival, since a short run anneals sooner."
    ]


def method(runs: Sequence[LearningCurve], overall: Sequence[Row], summary: Sequence[Row]) -> str:
    """A paragraph for a paper, on how the card of ``runs`` came about, stored ones included."""
    tasks = tasks_of(runs)
    which = (
        "its ten tasks"
        if tasks == list(TASKS)
        else f"the {'tasks' if tasks[1:] else 'task'} {listed(tasks)}"
    )
    protocols: dict[str, list[str]] = {}
    for row in sorted(overall, key=lambda row: (row["stored"], row["learner"])):
        own = [run for run in runs if run.learner == row["learner"]]
        protocols.setdefault(_protocol(own, tasks), []).append(row["learner"])
    remarks = [
        f"Of the runs of {row['learner']}: {'; '.join(said)}."
        for row in overall
        if (said := marks(row) + step_marks(row))
    ]
    stored = sorted(row["learner"] for row in overall if row["stored"])
    return " ".join(
        [
            f"We used the score card of fb-gym {fb_gym.__version__}, on {which}. The problem is "
            'that of Huang, Lau and Kim, "Stochastic Control of Event-Driven Feedback in '
            'Multi-Antenna Interference Channels".',
            *(f"{listed(learners)} ran {how}." for how, learners in protocols.items()),
            *unequal_steps(summary),
            "A run's gap is the share by which its final agent's long-run cost exceeds the optimum"
            + " (on adaptation, a lower bound)" * ("adaptation" in tasks)
            + ". Its score is 1/(1 + gap), and at most 1. A run scores 0 if it failed, timed out, "
            f"took over {GRACE:.0%} more steps than allowed or overspent its budget, as does a "
            "task that was left out. The overall score is the mean over tasks of the mean over "
            "seeds. Its interval, where there are several seeds, is the 95% percentile interval "
            "of a bootstrap of the n seeds within each task, widened by the square root of "
            "n/(n−1) and by the ratio of Student's quantile to the normal one. Gaps are "
            "given as interquartile means over seeds.",
            *remarks,
            *[f"The runs of {listed(stored or [''])} are stored with fb-gym."] * bool(stored),
            *tuning(overall),
        ]
    )


def _protocol(runs: Sequence[LearningCurve], all_tasks: Sequence[str]) -> str:
    """The seeds and the steps of one learner's ``runs``."""
    by_steps: dict[int, list[str]] = {}
    for (task, _), seeds in grouped(runs).items():
        by_steps.setdefault(seeds[0].allowed_steps, []).append(task)
    usual, *others = sorted(by_steps, key=lambda steps: (-len(by_steps[steps]), -steps))
    exceptions = "".join(f" ({steps:,} on {listed(by_steps[steps])})" for steps in others)
    first, *later = sorted({run.seed for run in runs})
    in_a_row = len(later) > 1 and later[-1] - first == len(later)
    seeds_run = f"{first} to {later[-1]}" if in_a_row else listed(map(str, [first, *later]))
    tasks = tasks_of(runs)
    only = f", on {listed(tasks)} only" * (tasks != all_tasks)
    steps = f"for up to {usual:,} steps a task{exceptions}"
    return f"with seed{'s' * bool(later)} {seeds_run}, {steps}{only}"
