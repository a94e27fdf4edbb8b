"""JAX learners on the score card."""

import runpy
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from gymnax.wrappers import LogWrapper

import fb_gym
from fb_gym.jax import FiveValues, make
from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import TASKS

SCRIPT = Path(__file__).parents[2] / "agents" / "jax_learner.py"
BASIC = TASKS["basic"]


@pytest.fixture(scope="module")
def learn():
    return runpy.run_path(SCRIPT)["learn"]


@jax.jit
def rule(seen):
    return 14 * (seen[:, 0] * seen[:, 1] > 0.06)


def test_a_task_gives_its_own_problem_and_no_other(cache_folder):
    assert TASKS["credit"].make_jax()[1].doppler == 0.002
    assert TASKS["constraint"].make_jax()[0].budget == 2
    assert BASIC.make_jax(max_episode_steps=50)[1].max_steps_in_episode == 50
    with pytest.raises(ValueError, match="doppler"):
        BASIC.make_jax(doppler=0.02)
    assert not cache_folder.exists()  # JAX is left as it was, since no learner runs


def test_a_jax_policy_is_scored_on_our_simulator_at_its_declared_steps():
    def learner(task, seed, report):
        env, _ = task.make_jax(max_episode_steps=-1)
        report(rule, steps=jax.numpy.int32(100))
        report(rule, env, steps=200)
        report(rule, FiveValues(env), steps=300)
        others = make(task.env_id, doppler=0.02), make("FeedbackControlVectors-v0")
        for other in (LogWrapper(env), *(other for other, _ in others)):
            with pytest.raises(ValueError, match="gymnax"):
                report(rule, other, steps=300)

    run = run_learner(learner, BASIC, 0)
    assert run.declared and not run.warnings
    assert [point.steps for point in run.points] == [100, 200, 300]
    assert [point.gap for point in run.points] == pytest.approx([0.011] * 3, abs=0.002)


def test_undeclared_steps_are_warned_of_even_beside_counted_ones():
    def learner(task, seed, report):
        task.make_jax()
        env = task.make()
        env.reset(seed=0)
        env.step(0)
        report(rule)

    assert [doubt.code for doubt in run_learner(learner, BASIC, 0).warnings] == ["uncounted-steps"]


def test_work_that_jax_has_begun_ends_before_scorings_clock_starts():
    finished = []

    def learner(task, seed, report):
        def agent(seen):
            finished.append(pending.is_ready())
            return 14 * (seen[:, 0] * seen[:, 1] > 0.06)

        task.make_jax()
        report(rule, steps=0)  # the optimum is now solved
        slow = jax.jit(lambda x: jax.lax.fori_loop(0, 10_000, lambda _, x: jax.numpy.sin(x), x))
        pending = slow(jax.numpy.ones(10_000))
        report(agent, steps=1)

    run_learner(learner, BASIC, 0)
    assert finished[0]


def test_the_learner_is_within_one_percent_on_basic_and_its_next_seed_compiles_nothing(
    tmp_path, cache_folder
):
    def compiled():
        return {file.name: file.stat().st_mtime_ns for file in cache_folder.glob("*/*-cache")}

    options = {"out": tmp_path / "card", "workers": 1, "progress": False}
    fb_gym.scorecard(f"{SCRIPT}:learn", "basic", 1, **options)
    first = compiled()
    card = fb_gym.scorecard(f"{SCRIPT}:learn", "basic", 3, **options)
    assert any("train" in name for name in first) and compiled() == first
    assert len({run.points[-1].gap for run in card.runs}) == 3
    for run in card.runs:
        assert run.declared and run.steps == BASIC.steps and not run.faults
        assert run.points[-1].gap_interval[1] < 0.01


def test_a_users_own_cache_is_kept_and_one_that_cannot_be_made_is_done_without(
    tmp_path, cache_folder
):
    def learner(task, seed, report):
        task.make_jax()
        task.decline(str(jax.config.jax_compilation_cache_dir))

    cache_folder.parents[1].write_text("a file in the folder's place")
    assert run_learner(learner, BASIC, 0).declined == "None"
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    assert run_learner(learner, BASIC, 0).declined == str(tmp_path)


@pytest.mark.parametrize(
    ("task", "most"), [("links", 0.03), ("adaptation", 0.03), ("constraint", 0.1)]
)
def test_it_learns_with_several_links_with_memory_and_under_a_budget(learn, task, most):
    run = run_learner(learn, TASKS[task], 0)
    assert not run.faults and run.points[-1].gap < most


@pytest.mark.parametrize("task", TASKS)
def test_it_can_be_traced_on_every_task(learn, task):
    names, (env, params) = learn.__globals__, TASKS[task].make_jax()
    training = jax.eval_shape(lambda: names["start"](env, params, 8, jax.random.key(0)))
    assert (
        jax.eval_shape(lambda x: names["train"](env, params, 0.9, 8, 0, 8, x), training) == training
    )


def test_as_a_script_it_learns_on_the_quick_card(tmp_path):
    command = [sys.executable, SCRIPT, "--tasks", "basic", "--out", tmp_path / "card"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0 and "fork" not in done.stderr, done.stderr
    (run,) = fb_gym.scorecard(tmp_path / "card", out=tmp_path / "again").runs
    assert run.ended and run.steps == BASIC.steps // 8 and run.points[-1].gap < 0.05
