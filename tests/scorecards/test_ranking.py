"""The card's figures over seeds and tasks, and what counts against a learner in them."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fb_gym.scorecards import overall, pictures, summary, tables, wording
from fb_gym.scorecards.card import Card
from fb_gym.scorecards.overall import Scores
from fb_gym.scorecards.tasks import TASKS

FAULTS = {
    "failed": {"failed": "FloatingPointError"},
    "overran": {"steps": 20_000},
    "infeasible": {"feasible": False},
    "declined": {"declined": "too hard"},
    "unfinished": {"unfinished": True},
}


def test_the_figures_are_interquartile_means_and_a_goal_may_never_be_reached(run_of):
    curves = [0.04, 0.009], [0.2, 0.008], [0.2, 0.02], [0.2, 0.03], [9, 9]
    (row,) = summary.summarise([run_of(c, seed=seed) for seed, c in enumerate(curves)], [])
    assert row["gap"] == row["ranked_gap"] == pytest.approx((0.009 + 0.02 + 0.03) / 3)
    assert row["gap_interval"][0] < row["gap"] < row["gap_interval"][1]
    assert (row["steps_to_5_percent"], row["steps_to_1_percent"]) == (200, None)
    assert tables.long([row]).rows[0][5:7] == ["200 (133 to never)", "never (200 to never)"]


@pytest.mark.parametrize(
    ("gaps", "steps"), [([0.01, 0.7], None), ([0.01, 0.7, 0.04, 0.02], 300), ([0.05, 0.01], 100)]
)
def test_a_goal_is_reached_where_the_curve_stays_there(run_of, gaps, steps):
    assert summary.summarise([run_of(gaps)], [])[0]["steps_to_5_percent"] == steps


@pytest.mark.parametrize("fault", FAULTS)
def test_a_run_with_a_fault_counts_against_its_learner_everywhere(run_of, fault):
    sound = [run_of([0.3, 0.04], "sound", seed=seed) for seed in range(5)]
    flawed = [
        run_of([0.01, 0.001], "flawed", seed=n, **FAULTS[fault] if n > 1 else {}) for n in range(5)
    ]
    card = Card((*flawed, *sound), (), Path())
    assert [(row["learner"], row["score"], row[fault]) for row in card.overall] == [
        ("sound", pytest.approx(1 / 1.04), 0),
        ("flawed", pytest.approx(0.4 / 1.001), 3),
    ]
    assert card.overall[0]["improves_on"]["flawed"]["probability"] == pytest.approx(0.6)
    first, last = card.summary
    assert (first["learner"], last["ranked_gap"], last["steps_to_5_percent"]) == (
        "sound",
        None,
        None,
    )
    assert [row[0] for row in card.short_table().rows] == ["sound", "flawed"]
    for text in repr(card), card.short_table().latex(), card.table().text(), card.method:
        assert f"{summary.FAULTS[fault]} in 3 of 5" in text
    assert pictures.band(flawed)[1][0, -1] == math.inf
    profiles = {x.get_label(): x.get_ydata()[-1] for x in card.profile_picture().axes[0].lines}
    assert profiles == {"sound": 1, "flawed": 0.4}
    assert "0.10%" not in [text.get_text() for text in card.overview_picture().axes[0].texts]


def test_a_task_that_was_not_run_scores_nothing(run_of):
    runs = [run_of([0], "narrow"), run_of([0.25], "wide"), run_of([0.25], "wide", "credit")]
    rows = overall.ranking(runs, [])
    assert [(x["learner"], x["score"], x["tasks_not_run"]) for x in rows] == [
        ("wide", 0.8, 0),
        ("narrow", 0.5, 1),
    ]


def test_the_rate_in_a_remark_is_the_one_that_was_over_the_budget(run_of):
    runs = [run_of([0.1], task="constraint", seed=n, feasible=n > 0) for n in range(5)]
    assert "over budget in 1 of 5, at 2.4 bits" in tables.long(summary.summarise(runs, [])).text()


def test_declared_and_uncounted_steps_are_marked(run_of):
    card = Card((run_of([0.1], "a", declared=True), run_of([0.1], "b", every=0)), (), Path())
    texts = repr(card), card.short_table().latex(), card.table().text(), card.method
    for text in *texts, card.profile_picture().get_supxlabel():
        assert "steps declared" in text and "no steps counted" in text


@given(st.lists(st.tuples(st.floats(-0.9, 50), st.booleans()), min_size=2, max_size=6))
def test_an_infeasible_learner_never_ranks_above_a_feasible_one(run_of, learners):
    made = [run_of([gap], str(n), "constraint", 0, ok) for n, (gap, ok) in enumerate(learners)]
    rows = summary.summarise(made[::2], made[1::2])
    order = [(row["infeasible"], row["gap"]) for row in rows]
    assert order == sorted(order)
    for row in rows:
        assert bool(row["infeasible"]) == ("over budget" in wording.marks(row))
        assert not row["infeasible"] or row["steps_to_5_percent"] is None
        assert (row["score"] == 0) == bool(row["infeasible"]) and row["score"] <= 1


def test_a_band_takes_each_seeds_latest_report(run_of):
    steps, gaps = pictures.band([run_of([0.4, 0.2, 0.1]), run_of([0.8, 0.6], seed=1, every=150)])
    assert steps.tolist() == [150, 200, 300]
    assert gaps == pytest.approx(np.array([[0.6, 0.5, 0.35], [0.4, 0.2, 0.1], [0.8, 0.8, 0.6]]))
    assert pictures.band([run_of([-0.2], feasible=False)])[1].tolist() == [[math.inf]] * 3


def test_the_statistics_match_a_plain_calculation(run_of):
    rng = np.random.default_rng(0)
    gaps = dict(zip("xy", rng.lognormal(-2, 1, (2, 10, 5)).round(1) - 0.05, strict=True))
    runs = [
        run_of([gaps[name][row, seed]], name, task, seed)
        for name, (row, task), seed in itertools.product(gaps, enumerate(TASKS), range(5))
    ]
    x, y = (np.minimum(1 / (1 + each), 1) for each in gaps.values())

    def figures(x, y):
        pairs = x[:, :, None] - y[:, None, :]
        return x.mean(), np.sort(x, None)[12:38].mean(), np.mean((pairs > 0) + 0.5 * (pairs == 0))

    def resampled(scores):
        return np.take_along_axis(scores, rng.integers(5, size=(10, 5)), axis=1)

    plain = np.array(figures(x, y))
    ends = np.percentile([figures(resampled(x), resampled(y)) for _ in range(4000)], [2.5, 97.5], 0)
    (row,) = (row for row in overall.ranking(runs, []) if row["learner"] == "x")
    over_y = row["improves_on"]["y"]
    assert [row["score"], row["iqm"], over_y["probability"]] == pytest.approx(plain)
    found = np.transpose([row["interval"], row["iqm_interval"], over_y["interval"]])
    variances = x.var(axis=1)
    student = stats.t.ppf(0.975, 4 * variances.sum() ** 2 / np.sum(variances**2)) / 1.96
    assert found - plain == pytest.approx((ends - plain) * math.sqrt(5 / 4) * student, rel=0.06)
    within = overall.scores_of(runs)["x"].profile(np.array([0.1, 0.3]))
    assert within == pytest.approx([np.mean(gaps["x"] <= limit) for limit in (0.1, 0.3)])


def test_one_seed_gets_no_interval(run_of):
    runs = [run_of([0.1], "one", task) for task in TASKS]
    runs += [run_of([0.1 * seed], "two", task, seed) for task in TASKS for seed in (0, 1)]
    two, one = overall.ranking(runs, [])
    assert one["interval"] is one["iqm_interval"] is two["improves_on"]["one"]["interval"] is None
    assert two["interval"][0] < two["score"] < two["interval"][1]


@pytest.mark.slow
@pytest.mark.parametrize("tasks", [1, 10])
def test_the_overall_interval_covers_the_truth_with_five_seeds(tasks):
    rng, medians = np.random.default_rng(0), np.geomspace(0.03, 0.3, tasks)[:, None]

    def card(seeds):
        return 1 / (1 + medians * rng.lognormal(0, 0.3, (tasks, seeds)))

    truth = card(10**6).mean()
    intervals = [Scores(card(5), stream).mean()[1] for stream in range(2000)]
    assert 0.93 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.97


def test_the_parts_of_a_tasks_gap_add_up_to_it(run_of):
    runs = []
    for seed, gap in enumerate([0.5, 0.01, 0.02, 0.06, 0.04]):
        run = run_of([gap], seed=seed, discount=0.9, discount_gap=0.03)
        point = replace(run.points[0], late=gap - 0.01, early=0.0, size=0.01)
        runs.append(replace(run, points=(point,)))
    card = Card(tuple(runs), (), Path())
    (row,) = card.summary
    assert [row[x] for x in ("gap", "late", "early", "size")] == pytest.approx(
        [0.04, 0.03, 0, 0.01]
    )
    assert "3.0% at γ = 0.9" in repr(card) and "3.0% at γ = 0.9" in card.table().text()
