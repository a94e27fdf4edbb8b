"""The card as a sweep, its figures over seeds, and its files."""

import csv
import json
import math
import re
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym.scorecards import card as cards
from fb_gym.scorecards import curves, learning, pictures, scoring, summary
from fb_gym.scorecards.curves import LearningCurve, Point
from fb_gym.scorecards.tasks import TASKS

SAMPLE = Path(__file__).parents[1] / "samples" / "scorecard-v1"
LEARNER = """
import pathlib

def learn(task, seed, report):
    if task.name == "memory":
        task.decline("no memory")
    if pathlib.Path(f"fail{seed}").exists():
        raise RuntimeError("diverged")
    env = task.make_vec(16)
    seen, _ = env.reset(seed=seed)
    for level in 0.2, 0.06:
        rule = lambda seen: 14 * (seen[:, 0] * seen[:, 1] > level)
        for _ in range(task.steps // 32):
            seen, *_ = env.step(rule(seen))
        report(rule, env)
"""
LINE = "scorecard mine.py:learn --tasks basic memory --seeds 2 --steps 640 --out o"


def run_of(gaps, learner="a", task="basic", seed=0, feasible=None, every=100):
    points = tuple(
        Point(
            steps=every * number,
            cpu_seconds=number,
            gap=gap,
            gap_interval=(gap, gap),
            rate=2.0,
            feasible=feasible,
        )
        for number, gap in enumerate(gaps, 1)
    )
    names = {"learner": learner, "task": task, "seed": seed}
    return LearningCurve(
        **names, allowed_steps=1000, steps=points[-1].steps, cpu_seconds=1, points=points
    )


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.fixture
def cheap(monkeypatch, tmp_path, jobs_run_here):
    """Jobs run here with little scoring, nothing is drawn, and there is one stored baseline."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(learning, "_CURVE_EFFORT", 0.05)
    monkeypatch.setattr(learning, "_FINAL_EFFORT", 0.05)
    monkeypatch.setattr(learning, "_load_simulator", lambda task: None)
    monkeypatch.setattr(cards.Card, "_images", {"overview": b"", "curves": b""})
    monkeypatch.setattr(scoring, "baseline_runs", lambda: [run_of([0.5, 0.005], "PPO")])
    Path("mine.py").write_text(LEARNER)
    return jobs_run_here


def test_the_card_resumes_survives_a_failed_job_and_notices_an_edit(command, cheap):
    Path("fail1").touch()
    out, errors = command(LINE, status=1)
    assert "failed in 1 of 2" in out and "declined: no memory" in out
    assert 'mine.py", line' in Path(errors.split("traceback: ")[1].strip()).read_text()
    assert "failed with RuntimeError: diverged" in Path("o/report.html").read_text()

    Path("fail1").unlink()
    record, _ = command(LINE, "--json")
    assert [(job.problem, job.seed) for job in cheap[4:]] == [("basic", 1)]
    curves = rows_of("o/curves.csv")
    assert [(row["learner"], row["task"], row["seed"], row["steps"]) for row in curves] == [
        ("mine.py:learn", "basic", seed, steps) for seed in "01" for steps in ("320", "640")
    ]
    assert [float(row["gap"]) for row in curves] == pytest.approx([0.76, 0.011] * 2, rel=0.3)
    assert [row["learner"] for row in record["summary"]] == ["PPO", *["mine.py:learn"] * 2]
    assert {row["learner"] for row in rows_of("o/baselines.csv")} == {"PPO"}

    Path("mine.py").write_text(LEARNER.replace("0.06", "0.1"))
    assert "mine.py changed" in command(LINE)[1]
    assert rows_of("o/earlier/1/curves.csv") == curves != rows_of("o/curves.csv")


def test_the_quick_form_has_one_seed_and_fewer_steps(cheap):
    card = fb_gym.scorecard(lambda task, *_: task.decline(str(task.steps)), quick=True)
    assert [(run.task, run.seed, run.declined) for run in card.runs] == [
        (name, 0, str(task.steps // 8)) for name, task in TASKS.items()
    ]
    assert "allowed different steps" in repr(card)
    assert (card.folder / "curves.csv").read_text() == "learner,task,seed,steps,gap\n"


def test_cards_are_laid_together_and_no_two_learners_share_a_name(command, cheap):
    curves.write_runs(Path("one.json"), [run_of([0.3]), run_of([0.1], "PPO")])
    Path("two").mkdir()
    curves.write_runs(Path("two/scorecard.json"), [run_of([0.2])])
    record, _ = command("scorecard one.json two --json")
    names = [row["learner"] for row in record["summary"]]
    assert names == ["PPO (stored)", "PPO", "a (two)", "a (one.json)"]
    assert Path(record["folder"]) != Path(command("scorecard two --json")[0]["folder"])

    first = fb_gym.scorecard({"old": "two"})
    both = fb_gym.scorecard([first, "mine.py:learn"], "basic", 1, steps=64)
    assert [run.learner for run in both.runs] == ["mine.py:learn", "old"]
    assert "is not empty" in command("scorecard one.json --out two", status=2)[1]
    assert "another --out" in command("scorecard two --out two --overwrite", status=2)[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mine.py:learn --tasks basik", "did you mean 'basic'"),
        ("mine.py:learn --seeds 0", "seeds must be"),
        ("mine.py:learn --steps 0", "steps must be"),
        ("mine.py:learn --workers 2 --scheduler x", "--workers counts local processes"),
        ("mine.py", "as in mine.py:learn"),
        ("mine.py:train", "has no function 'train'"),
        ("sac", "a learner must be"),
        ("math:sqrt", "learn(task, seed, report)"),
        ("a=ppo a=dqn", "both named 'a'"),
        (".", "cannot read scorecard.json"),
    ],
)
def test_bad_input_is_refused_before_any_job(command, cheap, line, message):
    assert message in command(f"scorecard {line}", status=2)[1]
    assert not cheap and not Path("results").exists()


def test_a_damaged_card_is_named(cheap):
    curves.write_runs(Path("card.json"), [run_of([0.25])])
    Path("card.json").write_text(Path("card.json").read_text().replace('"gap": 0.25', '"gap": "x"'))
    with pytest.raises(ValueError, match=r"card\.json is damaged: gap must be"):
        fb_gym.scorecard("card.json")


def test_the_figures_are_interquartile_means_and_a_goal_may_never_be_reached():
    curves = [0.04, 0.009], [0.2, 0.008], [0.2, 0.02], [0.2, 0.03], [9, 9]
    (row,) = summary.summarise([run_of(c, seed=seed) for seed, c in enumerate(curves)], [])
    assert row["gap"] == pytest.approx((0.009 + 0.02 + 0.03) / 3)
    assert row["gap_interval"][0] < row["gap"] < row["gap_interval"][1]
    assert (row["steps_to_5_percent"], row["steps_to_1_percent"]) == (200, None)
    assert summary.table([row]).rows[0][5:7] == ["200 (133 to never)", "never (200 to never)"]


@given(st.lists(st.tuples(st.floats(-0.9, 50), st.booleans()), min_size=2, max_size=6))
def test_an_infeasible_learner_never_ranks_above_a_feasible_one(learners):
    made = [run_of([gap], str(n), "constraint", 0, ok) for n, (gap, ok) in enumerate(learners)]
    rows = summary.summarise(made[::2], made[1::2])
    order = [(row["infeasible"], row["gap"]) for row in rows]
    assert order == sorted(order)
    for row in rows:
        assert bool(row["infeasible"]) == ("over budget" in summary.marks(row))
        assert not row["infeasible"] or row["steps_to_5_percent"] is None


def test_a_band_takes_each_seeds_latest_report():
    steps, gaps = pictures.band([run_of([0.4, 0.2, 0.1]), run_of([0.8, 0.6], seed=1, every=150)])
    assert steps.tolist() == [150, 200, 300]
    assert gaps == pytest.approx(np.array([[0.6, 0.5, 0.35], [0.4, 0.2, 0.1], [0.8, 0.8, 0.6]]))
    assert pictures.band([run_of([-0.2], feasible=False)])[1].tolist() == [[math.inf]] * 3


def test_the_page_stands_alone_and_keeps_names_as_text(tmp_path):
    name = r"=<script>$\x$ & 5%"
    own = (
        replace(run_of([0.5, 0.0], name), steps=2000),
        run_of([-0.2], name, "constraint", feasible=False, every=0),
        LearningCurve(
            learner=name, task="memory", seed=0, allowed_steps=9, declined="<b>no</b>\x1b"
        ),
    )
    card = cards.Card(own, (run_of([0.1], "PPO"),), tmp_path, ("<i>a doubt</i>",))
    card.write()
    assert {path.name for path in tmp_path.iterdir()} == set(cards.FILES)
    page = (tmp_path / "report.html").read_text()
    for text in page, card._repr_html_():
        assert not re.search("<script|<b>|<i>|\x1b", text)
        assert re.findall('src="(.{10})', text) == ["data:image"] * 2
        assert all(mark in text for mark in ("overran", "over budget", "declined"))
    assert r"\$\textbackslash{}x\$ \& 5\%" in (tmp_path / "summary.tex").read_text()
    assert rows_of(tmp_path / "summary.csv")[0]["learner"] == "'" + name
    assert curves.read_runs(tmp_path) == list(own)


def test_a_stored_card_opens_and_needs_no_job_again(command, cheap):
    shutil.copytree(SAMPLE, "o")
    stored = json.loads((SAMPLE / "scorecard.json").read_text())["runs"]
    stored = [run | {"warning_codes": ["other"] * len(run["warnings"])} for run in stored]
    assert command("scorecard o --json")[0]["runs"] == stored
    Path("mine.py").write_bytes((SAMPLE / "mine.py.txt").read_bytes())
    line = "scorecard mine.py:learn --tasks memory generalisation constraint --seeds 1 --steps 640"
    assert (command(line, "--out", "o", "--json")[0]["runs"], cheap) == (stored, [])


def test_in_a_job_scoring_has_numpys_global_draws_to_itself_as_in_a_script(cheap):
    """A worker has other threads, for whose sake scoring would otherwise leave them alone."""

    def learn(task, seed, report):
        before = np.random.get_state()[1:3]  # noqa: NPY002
        report(lambda seen: np.random.randint(16, size=len(seen)), task.make_vec(16))  # noqa: NPY002
        np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002

    alone = learning.run_learner(learn, TASKS["basic"], 0)
    ended = threading.Event()
    threading.Thread(target=ended.wait, daemon=True).start()
    card = fb_gym.scorecard(learn, "basic", seeds=1, progress=False)
    ended.set()
    assert not card.failed and card.curves[0]["gap"] == alone.points[0].gap
