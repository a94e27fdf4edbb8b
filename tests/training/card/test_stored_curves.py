"""What the manual says of the stored curves."""

import itertools

import pytest

from fb_gym.scorecards.curves import baseline_runs
from fb_gym.scorecards.overall import ranking
from fb_gym.scorecards.summary import summarise
from fb_gym.scorecards.tasks import TASKS

OURS = ("General", "Tailored")


@pytest.fixture(scope="module")
def rows():
    return summarise((), baseline_runs())


@pytest.mark.parametrize("quick", [False, True])
def test_every_baseline_has_five_whole_curves_on_each_of_its_tasks(quick):
    expected = [*itertools.product(("PPO", "A2C", "DQN", "General", "Tailored"), TASKS, range(5))]
    expected += itertools.product(["RecurrentPPO"], ("memory", "adaptation"), range(5))
    runs = baseline_runs(quick)
    assert sorted((run.learner, run.task, run.seed) for run in runs) == sorted(expected)
    for run in runs:
        assert (
            run.points[-1].steps
            == run.allowed_steps
            == TASKS[run.task].steps // (8 if quick else 1)
        )
        assert len(run.points) >= 5 and run.ours and run.discount_gap is not None


def test_general_scores_098_in_at_most_five_times_ppos_time():
    runs = baseline_runs()
    scores = {row["learner"]: row["score"] for row in ranking((), runs)}
    assert scores["General"] >= 0.98 and scores["A2C"] == pytest.approx(0.89, abs=0.01)
    general, ppo = (sum(x.cpu_seconds for x in runs if x.learner == y) for y in ("General", "PPO"))
    assert general <= 5 * ppo


def test_the_tailored_learner_solves_every_task(rows):
    for row in rows:
        if row["learner"] == "Tailored":
            assert row["gap"] < 0.05 and not row["infeasible"], row["task"]
            assert max(row["gaps"]) <= 0.05, row["task"]


def test_five_tasks_tell_stock_learners_apart(rows):
    stock = [row for row in rows if row["learner"] not in OURS and not row["infeasible"]]
    telling = {
        better["task"]
        for better, worse in itertools.permutations(stock, 2)
        if better["task"] == worse["task"]
        and worse["gap"] > better["gap"] + 0.03
        and worse["gap_interval"][0] > better["gap_interval"][1]
    }
    assert len(telling) >= 5
