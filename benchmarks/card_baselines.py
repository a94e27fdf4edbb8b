"""Run the score card's own learners again, and store their curves in the package.

    python benchmarks/card_baselines.py             # all, in about two hours of one core
    python benchmarks/card_baselines.py DQN A2C     # some
    python benchmarks/card_baselines.py --stored    # run nothing

It ends with the table of docs/baselines.md, and the tasks on which two stock learners differ.
A run that was stopped resumes. RecurrentPPO needs the ``recurrent`` extra.
"""

import argparse
import itertools
from pathlib import Path

import fb_gym
from fb_gym import checks
from fb_gym.scorecards.curves import BASELINES, QUICK_BASELINES, baseline_runs, write_runs
from fb_gym.scorecards.overall import ranking
from fb_gym.scorecards.summary import Row, summarise
from fb_gym.scorecards.tasks import TASKS
from fb_gym.scorecards.wording import marks, percent
from fb_gym.training.card.settings import RECURRENT_PPO

STOCK = {"PPO": "ppo", "A2C": "a2c", "DQN": "dqn", "RecurrentPPO": "recurrent_ppo"}
LEARNERS = STOCK | {"General": "general", "Tailored": "tailored"}
LEAST_DIFFERENCE = 0.03
"""Two gaps must differ by more than this, and their intervals must not meet."""


def store(name: str, quick: bool, workers: int | None) -> None:
    """Run one learner on seeds 0 to 4 of the full or the quick card, and replace those curves."""
    function = LEARNERS[name]
    tasks = RECURRENT_PPO if name == "RecurrentPPO" else TASKS
    source = f"fb_gym.training.card:{function}"  # named so, an edit to it is noticed
    out = Path("results/baselines", function + "-quick" * quick)
    card = fb_gym.scorecard({name: source}, list(tasks), 5, quick=quick, out=out, workers=workers)
    if card.failed:
        raise SystemExit(f"{name} was not stored: {card.failed[0].failed}")
    write_runs((QUICK_BASELINES if quick else BASELINES) / f"{function}.json", card.runs)


def beats(first: Row, second: Row) -> bool:
    """Whether ``first`` is clearly the better. A gap that was over budget proves nothing."""
    return (
        not (first["infeasible"] or second["infeasible"])
        and second["gap"] - first["gap"] > LEAST_DIFFERENCE
        and second["gap_interval"][0] > first["gap_interval"][1]
    )


def cell(row: Row | None) -> str:
    """A final gap with its interval and marks."""
    if row is None:
        return ""
    figures = row["ranked_gap"], *row["ranked_gap_interval"]
    gap, low, high = ("∞" if x is None else percent(x).removesuffix("%") for x in figures)
    return ", ".join([f"{gap} ({low}–{high})", *marks(row)])


def score(row: Row) -> str:
    """An overall score with its interval."""
    return "{:.3f} ({:.3f}–{:.3f})".format(row["score"], *row["interval"])


def print_stored() -> None:
    """Print the stored gaps and scores in Markdown, and the stock learners that they tell apart."""
    rows = {(row["task"], row["learner"]): row for row in summarise((), baseline_runs())}
    print(f"| task | {' | '.join(LEARNERS)} |\n|{'---|' * (len(LEARNERS) + 1)}")
    for task in TASKS:
        print(f"| `{task}` | {' | '.join(cell(rows.get((task, name))) for name in LEARNERS)} |")
    for title, quick in ("**score**", False), ("quick score", True):
        scores = {row["learner"]: score(row) for row in ranking((), baseline_runs(quick))}
        print(f"| {title} | {' | '.join(scores.get(name, '') for name in LEARNERS)} |")
    for task in TASKS:
        stock = [rows[task, name] for name in STOCK if (task, name) in rows]
        pairs = [pair for pair in itertools.permutations(stock, 2) if beats(*pair)]
        said = [f"{first['learner']} beats {second['learner']}" for first, second in pairs]
        print(f"{task}: {', '.join(said) or 'no clear difference'}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Regenerate the score card's stored curves.")
    parser.add_argument("learners", nargs="*", default=list(LEARNERS), help=", ".join(LEARNERS))
    parser.add_argument("--stored", action="store_true", help="only print what is stored")
    parser.add_argument("--workers", type=int, help="by default one for each core")
    flags = parser.parse_args()
    checks.known("learner", flags.learners, LEARNERS)
    for name, quick in itertools.product(() if flags.stored else flags.learners, (False, True)):
        store(name, quick, flags.workers)
    print_stored()


if __name__ == "__main__":
    main()
