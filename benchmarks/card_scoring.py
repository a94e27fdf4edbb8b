"""What scoring adds to a learner's time on the score card, and what General takes."""

from collections.abc import Iterator

from measuring import Ratio

from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import TASKS
from fb_gym.training.card import general, ppo


def overhead() -> Iterator[Ratio]:
    """Stock PPO on the whole card, one seed. Scoring's time includes solving for each optimum."""
    runs = [run_learner(ppo, task, seed=0) for task in TASKS.values()]
    scoring = sum(run.scoring_seconds for run in runs)
    learning = sum(run.cpu_seconds for run in runs)
    worst = max(runs, key=lambda run: run.scoring_seconds / run.cpu_seconds)
    detail = (
        f"{scoring:.0f} s / {learning:.0f} s; "
        f"most on {worst.task}, {worst.scoring_seconds / worst.cpu_seconds:.2f}"
    )
    name = "score card: scoring / stock PPO's learning"
    yield Ratio(name, scoring / learning, most=0.35, detail=detail)
    own = sum(run_learner(general, task, seed=0).cpu_seconds for task in TASKS.values())
    detail = f"{own:.0f} s / {learning:.0f} s"
    yield Ratio("score card: General's learning / stock PPO's", own / learning, None, 5, detail)
