"""The card as a sweep, and its files."""

import csv
import json
import re
import shutil
import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fb_gym
from fb_gym.evaluation.isolation import global_generators_owned
from fb_gym.scorecards import card as cards
from fb_gym.scorecards import curves, learning, scoring
from fb_gym.scorecards.curves import LearningCurve
from fb_gym.scorecards.tasks import TASKS

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE = SAMPLES / "scorecard-v1"
LINE = "scorecard mine.py:learn --tasks basic memory --seeds 2 --steps 640 --out o"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.slow
def test_the_card_resumes_survives_a_failed_job_and_notices_an_edit(command, cheap):
    Path("fail1").touch()
    out, errors = command(LINE, "--long", status=1)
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

    Path("mine.py").write_text(Path("mine.py").read_text().replace("0.06", "0.1"))
    assert "mine.py changed" in command(LINE)[1]
    assert rows_of("o/earlier/1/curves.csv") == curves != rows_of("o/curves.csv")


def test_the_quick_form_has_one_seed_and_fewer_steps(cheap):
    card = fb_gym.scorecard(lambda task, *_: task.decline(str(task.steps)), quick=True)
    assert [(run.task, run.seed, run.declined) for run in card.runs] == [
        (name, 0, str(task.steps // 8)) for name, task in TASKS.items()
    ]
    assert "allowed different steps" in repr(card)
    assert (card.folder / "curves.csv").read_text() == "learner,task,seed,steps,gap\n"


def test_cards_are_laid_together_and_no_two_learners_share_a_name(command, cheap, run_of):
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
        ("mine.py:learn --time-limit 0", "--time-limit must be"),
        ("mine.py:learn --settings lr=1", "takes no --settings"),
        ("mine.py:learn --settings lr", "such as lr=3e-4"),
        ("general --settings discont=0.9", "did you mean 'discount'"),
        ("general --settings discount=0.9 discount=0.9", "different from each other"),
        ("general --settings discount=1e999", "finite numbers"),
        ("--settings lr=1", "none to run"),
        (".", "cannot read scorecard.json"),
    ],
)
def test_bad_input_is_refused_before_any_job(command, cheap, line, message):
    assert message in command(f"scorecard {line}", status=2)[1]
    assert not cheap and not Path("results").exists()


def test_a_damaged_card_is_named(cheap, run_of):
    curves.write_runs(Path("card.json"), [run_of([0.25])])
    Path("card.json").write_text(Path("card.json").read_text().replace('"gap": 0.25', '"gap": "x"'))
    with pytest.raises(ValueError, match=r"card\.json is damaged: gap must be"):
        fb_gym.scorecard("card.json")


def test_the_page_stands_alone_and_keeps_names_as_text(tmp_path, run_of):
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
        assert re.findall('src="(.{10})', text) == ["data:image"] * 3
        assert all(mark in text for mark in ("overran", "over budget", "declined"))
    assert r"\$\textbackslash{}x\$ \& 5\%" in (tmp_path / "summary.tex").read_text()
    assert "'" + name in [row["learner"] for row in rows_of(tmp_path / "summary.csv")]
    for picture in tmp_path.glob("*.pdf"):
        assert picture.read_bytes().startswith(b"%PDF") and b"Type3" not in picture.read_bytes()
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

    with global_generators_owned():  # an earlier test may have left a thread
        alone = learning.run_learner(learn, TASKS["basic"], 0)
    ended = threading.Event()
    threading.Thread(target=ended.wait, daemon=True).start()
    card = fb_gym.scorecard(learn, "basic", seeds=1, progress=False)
    ended.set()
    assert not card.failed and card.curves[0]["gap"] == alone.points[0].gap


def test_cards_of_each_version_are_laid_beside_a_new_one(cheap):
    samples = {"first": SAMPLE, "second": SAMPLES / "scorecard-v2"}
    card = fb_gym.scorecard(samples | {"new": "mine.py:learn"}, "constraint", 1, steps=64)
    assert {row["learner"] for row in card.overall} == {"first", "second", "new"}
    (second,) = (run for run in card.runs if run.learner == "second")
    assert (second.settings, second.discount, second.declared) == ({"level": 0.08}, 0.95, True)
    assert second.points[-1].late > 0 and second.score == pytest.approx(0.91, abs=0.02)


@given(
    st.lists(st.sampled_from(["a", "b", "a (a)", "a (b)"]), min_size=5, max_size=5), st.booleans()
)
def test_no_two_learners_are_pooled_however_they_are_named(run_of, names, renamed):
    laid = {"a": [run_of([0], names[0], seed=0)], "b": [run_of([0], names[1], seed=1)]}
    laid["c"] = [run_of([0], name, seed=2 + n) for n, name in enumerate(dict.fromkeys(names[2:4]))]
    runs = scoring._laid_together(laid, names[4:], ["a", "b"] * renamed)
    assert len({names[4], *(run.learner for run in runs)}) == 1 + len(runs)


def test_a_name_may_hold_an_equals_sign_and_so_may_a_path(command, cheap):
    Path("lr=1").mkdir()
    shutil.copy("mine.py", "lr=1")
    words = "lr=3e-4=mine.py:learn a=b=lr=1/mine.py:learn lr=1/mine.py:learn"
    record, _ = command(f"scorecard {words} --tasks memory --seeds 1 --json")
    assert [run["learner"] for run in record["runs"]] == ["lr=3e-4", "a=b", "lr=1/mine.py:learn"]


def test_settings_reach_the_learner_and_each_value_makes_a_learner(command, cheap):
    Path("tuned.py").write_text(
        "def learn(task, seed, report, lr, **more):\n    task.decline(repr((lr, more)))"
    )
    line = "scorecard x=tuned.py:learn --tasks basic --seeds 1 --out o --json"
    record, _ = command(line, "--settings", "lr=3e-4", "net=tanh", "--settings", "lr=(1,2)")
    assert [(run["learner"], run["declined"], run["settings"]) for run in record["runs"]] == [
        ("x (lr=0.0003)", "(0.0003, {'net': 'tanh'})", {"lr": 3e-4, "net": "tanh"}),
        ("x (lr=(1, 2))", "((1, 2), {'net': 'tanh'})", {"lr": [1, 2], "net": "tanh"}),
    ]
    for name in "report.html", "table.tex", "summary.tex", "method.txt":
        assert "lr=0.0003, net=tanh" in Path("o", name).read_text()
    assert "another sweep" in command(line, "--settings", "lr=1", status=2)[1]


def test_other_settings_are_other_jobs(cheap):
    def learn(task, seed, report, width=0):
        task.decline(str(width))

    made = [fb_gym.scorecard(learn, "basic", 1, settings={"width": np.int64(n)}) for n in (1, 2, 1)]
    assert [card.runs[0].declined for card in made] == ["1", "2", "1"] and len(cheap) == 2
    with pytest.raises(ValueError, match="the setting 'width' must be"):
        fb_gym.scorecard(learn, settings={"width": print})


@pytest.mark.parametrize(("length", "steps"), [({"quick": True}, 2**17), ({"steps": 64}, 2**20)])
def test_a_quick_card_is_laid_over_runs_of_its_own_length(cheap, monkeypatch, length, steps):
    monkeypatch.setattr(scoring, "baseline_runs", curves.baseline_runs)
    card = fb_gym.scorecard(lambda task, *_: task.decline(), "basic", 1, **length)
    assert {run.allowed_steps for run in card.baselines} == {steps}
    assert ("different steps" in repr(card)) == ("steps" in length)
    assert fb_gym.scorecard(card).baselines == card.baselines


@pytest.mark.slow
def test_the_printed_card_is_short_and_every_output_says_what_was_tuned(tmp_path, run_of, undrawn):
    own = tuple(run_of([12.5], "agents/card_learner.py:learn", task) for task in TASKS)
    card = cards.Card(own, tuple(curves.baseline_runs()), tmp_path)
    lines = repr(card).split("\n")
    assert max(map(len, lines)) <= 100 and lines[2].startswith(card.overall[0]["learner"])
    assert len(card.short_table().rows) == 7
    card.write()
    outputs = [" ".join(lines), card.table().text(), card._repr_html_(), json.dumps(card.record())]
    files = "report.html table.tex summary.tex method.tex overall.csv summary.csv baselines.csv"
    outputs += [(tmp_path / name).read_text() for name in files.split()]
    drawn = card.overview_picture(), card.profile_picture(), card.curves_picture()
    outputs += [figure.get_supxlabel().replace("\n", " ") for figure in drawn]
    for text in outputs:
        assert "tuned for each task" in text and "features that show its state" in text
    for fact in fb_gym.__version__, "seeds 0 to 4", "1,048,576", "524,288 on memory", "seed 0,":
        assert fact in card.method


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_the_latex_compiles_whatever_the_names_hold(tmp_path, run_of, undrawn):
    signs = "".join(map(chr, [*range(32, 0x250), *range(0x370, 0x400), *range(0x2010, 0x2030)]))
    names = "[γ=0.9] λ_Δ & 5% #1 中 🙂", "*" + signs
    cards.Card(tuple(run_of([0.1], name) for name in names), (), tmp_path).write()
    body = "".join(rf"\input{{{name}}}\par " for name in ("table", "summary", "method"))
    paper = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}"
    (tmp_path / "paper.tex").write_text(paper + r"\end{document}")
    line = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    assert r"$\gamma$=0.9] $\lambda$\_$\Delta$" in (tmp_path / "table.tex").read_text()
