"""Jobs that fail, hang, die or are interrupted lose no report and no step."""

import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fb_gym
from fb_gym.scorecards import attempts, jobs
from fb_gym.workers import executors

SAMPLE = Path(__file__).parents[1] / "samples" / "scorecard-v1"
pytestmark = pytest.mark.tolerates("skewed", "unsettled", "retried", "failed", "unfinished")

SCRIPTED = """
import os, pathlib, subprocess, time
import numpy as np

def learn(task, seed, report):
    '''Does what the next line of the seed's script says.'''
    script = pathlib.Path(f"script{seed}")
    line, *rest = script.read_text().splitlines()
    script.write_text("\\n".join(rest))
    env = task.make_vec(16)
    env.reset(seed=seed)
    for word in line.split():
        if word.isdigit():
            for _ in range(int(word) // 16):
                env.step(np.zeros(16, int))
        elif word == "report":
            report(lambda seen: 14 * (seen[:, 0] * seen[:, 1] > 0.06), env)
        elif word == "hang":
            pathlib.Path("child").write_text(str(subprocess.Popen(["sleep", "60"]).pid))
            time.sleep(60)
        elif word == "die":
            os._exit(3)
        else:
            raise OSError("disk full")
"""


def card_of(*scripts, **options):
    """A card whose seeds follow ``scripts``, with an attempt on each line."""
    Path("scripted.py").write_text(SCRIPTED)
    for seed, script in enumerate(scripts):
        Path(f"script{seed}").write_text(script)
    options = {"steps": 640, "out": "o", "progress": False} | options
    return fb_gym.scorecard({"x": "scripted.py:learn"}, "basic", len(scripts), **options)


def steps_of(run):
    return (
        [point.steps for point in run.points],
        run.steps,
        [x.code for x in run.warnings if x.code == "retried"],
    )


@pytest.mark.parametrize("shared_disk", [True, False])
def test_reports_survive_a_later_error(cheap, brief, monkeypatch, shared_disk):
    if not shared_disk:
        work = jobs.CardJob.work
        elsewhere = {"folder": Path("nowhere").resolve()}
        monkeypatch.setattr(jobs.CardJob, "work", lambda job: work(replace(job, **elsewhere)))
    card = card_of("160 report 160 report 32 raise")
    (run,) = card.failed
    assert steps_of(run) == ([160, 320], 352, []) and "disk full" in run.failed
    assert [row["faults"] for row in card.curves] == [["failed"]] * 2
    assert fb_gym.scorecard("o").runs == (run,) and card.overall[-1]["score"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("earlier", "last", "points"),
    [
        (["320 report raise"], "320 report", [320, 640]),
        (["160 raise", "160 raise"], "320 report", [640]),
        (["6400 raise"], "report", [6400]),
        (["480 report raise"], "640 report", [640]),
        (["640 report raise"] * 2, "640 report", [640]),
        (["400 raise", "320 raise"], "640 report", [640]),
    ],
)
def test_steps_of_earlier_calls_count_unless_the_run_began_anew(
    cheap, brief, earlier, last, points
):
    for script in earlier:
        assert card_of(script).failed
    card = card_of(last)
    assert steps_of(card.runs[0]) == (points, points[-1], ["retried"])
    assert "retried" in repr(card) and not Path("o", attempts.FOLDER).exists()


@pytest.mark.parametrize("change", ["edit", "overwrite"])
def test_attempts_from_before_an_edit_or_an_overwrite_are_forgotten(
    cheap, brief, monkeypatch, change
):
    card_of("320 raise")
    if change == "edit":
        monkeypatch.setitem(globals(), "SCRIPTED", SCRIPTED + "# mended\n")
    assert steps_of(card_of("160 report", overwrite=change == "overwrite").runs[0]) == (
        [160],
        160,
        [],
    )


@pytest.mark.slow
def test_steps_before_a_workers_death_count_and_reports_outlive_it(undrawn):
    again, dead = card_of("640 die\n640 report", "160 report 32 die\ndie").runs
    assert steps_of(again) == ([1280], 1280, ["retried"]) and again.faults == ["overran"]
    assert steps_of(dead) == ([160], 192, []) and "died 2 times" in dead.failed


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_time_limit_ends_a_stuck_job_with_its_children_and_names_it(undrawn, capsys):
    stuck, sound = card_of("320 report hang", "640 report", time_limit=12).runs
    assert steps_of(stuck) == ([320], 320, []) and "12 s" in stuck.failed and sound.score > 0.98
    assert "x-basic-seed0" in capsys.readouterr().err
    time.sleep(0.2)
    status = Path("/proc", Path("child").read_text(), "status")
    assert not status.exists() or "zombie" in status.read_text()


@pytest.mark.slow
def test_on_a_default_dask_cluster_a_job_may_start_processes_and_be_ended(undrawn):
    from distributed import LocalCluster

    def learn(task, seed, report):
        env = task.make_vec(2, vectorization_mode="async")
        env.reset(seed=seed)
        env.step(np.zeros(2, int))
        env.close()
        report(lambda seen: 14 * (seen[:, 0] * seen[:, 1] > 0.06))
        time.sleep(60 * seed)

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster:
        where = {"scheduler": cluster.scheduler_address, "progress": False}
        (sound,) = fb_gym.scorecard(learn, "basic", 1, **where).runs
        (stuck,) = fb_gym.scorecard(learn, "basic", 1, seed=1, time_limit=15, **where).runs
    assert (sound.steps, sound.faults) == (2, [])
    assert steps_of(stuck) == ([2], 2, []) and "15 s" in stuck.failed


@pytest.mark.slow
def test_an_interrupted_folder_opens_with_what_finished_and_then_resumes(
    cheap, brief, monkeypatch, command
):
    card_of("640 report")  # the card of this shorter sweep must not hide the later jobs
    run_here = executors.run_locally

    def interrupted(run, pending, **_):
        yield from run_here(run, pending[:2])
        next(run_here(run, pending[2:]))  # which ran, but was not stored
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(executors, "run_locally", interrupted)
        card_of("", "640 report", "16 raise", "320 report", "")
    record, errors = command("scorecard o --json", status=1)
    assert [(run["steps"], run["failed"], run.get("unfinished")) for run in record["runs"]] == [
        *[(640, None, None)] * 2,
        (16, "OSError: disk full", None),
        (320, None, True),
        (0, None, True),
    ] and "interrupted" in errors
    resumed = card_of("", "", *["640 report"] * 3)
    assert [(run.steps, run.faults) for run in resumed.runs] == [(640, [])] * 5


def test_a_folder_that_an_earlier_version_left_unfinished_opens(cheap):
    shutil.copytree(SAMPLE, "o")
    Path("o/scorecard.json").unlink()
    next(Path("o/jobs").glob("*memory*")).unlink()
    with pytest.warns(UserWarning):
        card = fb_gym.scorecard("o")
    assert [run.task for run in card.runs] == ["generalisation", "constraint"]
    assert any(x.code == "unfinished" and "1 unfinished" in x for x in card.warnings)


def test_steps_that_a_learners_module_takes_as_it_is_imported_count(cheap, brief):
    collect = "import fb_gym\nDATA = fb_gym.offline.collect('random', fb_gym.Scenario(), 4, 25)\n"
    Path("mine.py").write_text(collect + Path("mine.py").read_text())
    assert fb_gym.scorecard("mine.py:learn", "basic", 1, steps=64).runs[0].steps == 164
