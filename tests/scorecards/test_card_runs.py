"""One learner on one task: its steps are counted, and its reports get their true gaps."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import fb_gym
from fb_gym import SUITE, Scenario, evaluate, evaluate_agent, offline, parallel_env, solvers
from fb_gym.envs.task import HELD_OUT_BETWEEN, HELD_OUT_BEYOND
from fb_gym.scorecards.learning import run_learner
from fb_gym.scorecards.tasks import TASKS


def above(level):
    """An agent that sends 28 bits while the leakage is above ``level``."""
    return lambda seen: 14 * (seen[..., 0] * seen[..., 1] > level)


def true_gap(level, scenario):
    return evaluate(lambda g, delta: 28 * (g * delta > level), scenario, 9, channels=96).gap


def play(env, steps):
    """Steps ``env`` without sending, and returns its rewards."""
    return [env.step(np.zeros(env.action_space.shape, int))[1] for _ in range(steps)]


def reported(name, agent):
    """The point of a learner that only reports ``agent``."""
    run = run_learner(lambda task, _, report: report(agent, task.make_vec(128)), TASKS[name], 0)
    (point,) = run.points
    return point


def test_fixed_rules_get_their_true_gaps_at_the_steps_taken():
    def learn(task, seed, report):
        env = task.make_vec(64)
        env.reset(seed=seed)
        for steps, level in (0, 0.5), (10, 0.2), (1100, 0.06):
            play(env, steps)
            assert report(above(level), env) is None

    run = run_learner(learn, TASKS["basic"], 3)
    assert [point.steps for point in run.points] == [0, 640, 71_040]
    gaps = [true_gap(level, Scenario()) for level in (0.5, 0.2, 0.06)]
    assert [point.gap for point in run.points] == pytest.approx(gaps, rel=0.06)
    assert gaps[-1] == pytest.approx(0.011, abs=0.001)
    assert (run.steps, run.overran, run.warnings) == (71_040, False, ())


def from_vectors(seen):
    h, u = (seen[:, i : i + 4] + 1j * seen[:, i + 4 : i + 8] for i in (0, 8))
    leakage = np.sum(abs(h) ** 2, axis=1) - abs(np.sum(h * u.conj(), axis=1)) ** 2
    return 14 * (leakage > 0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "agent", "gap"),
    [
        ("credit", above(0.06), 1.11),
        ("representation", from_vectors, 0.011),
        ("adaptation", above(0.06), 0.40),
        ("planning", above(0.055), 0.34),
        ("planning", lambda seen: above(0.06)(seen) * (seen[:, 2] > 0), 0.085),
    ],
)
def test_a_rule_gets_its_known_gap(task, agent, gap):
    assert reported(task, agent).gap == pytest.approx(gap, rel=0.08)


def test_noise_and_links_are_the_suites_scenarios():
    noise = reported("noise", above(0.1)).gap
    assert noise == pytest.approx(true_gap(0.1, SUITE["imperfect"]), rel=0.05)
    links = reported("links", lambda seen: above(0.1)(seen.reshape(-1, 2, 2))).gap
    assert links == pytest.approx(true_gap(0.1, SUITE["unequal"]), rel=0.05)


def test_memory_is_measured_against_the_best_period():
    every_slot = 3 * 2 ** (-10 / 3) + 0.1  # the leakage and the price of 10 bits
    low, high = reported("memory", lambda seen: np.full(len(seen), 5)).gap_interval
    assert low < every_slot / solvers.periodic(Scenario()).cost - 1 < high < 1.1 * low


@pytest.mark.slow
def test_generalisation_is_scored_on_held_out_contexts_and_those_beyond_apart():
    point = reported("generalisation", above(0.06))
    between, beyond = (
        np.mean([true_gap(0.06, Scenario(**context)) for context in contexts])
        for contexts in (HELD_OUT_BETWEEN, HELD_OUT_BEYOND)
    )
    assert (point.gap, point.beyond_gap) == pytest.approx((between, beyond), rel=0.1)


def test_the_constraint_gives_a_verdict():
    thrifty, lavish = (reported("constraint", above(level)) for level in (0.08, 0.06))
    assert (thrifty.feasible, lavish.feasible) == (True, False)
    assert thrifty.gap == pytest.approx(0.097, abs=0.01)
    assert lavish.gap < 0 and lavish.rate == pytest.approx(2.48, abs=0.03)


MAKERS = {
    "single": (lambda task: task.make(), 1),
    "native": (lambda task: task.make_vec(3, autoreset_mode="SameStep"), 3),
    "sync": (lambda task: task.make_vec(2, vectorization_mode="sync"), 2),
    "async": (lambda task: task.make_vec(2, vectorization_mode="async"), 2),
    "its own": (lambda task: gym.make(task.env_id), 1),
    "its own, native": (lambda task: gym.make_vec(task.env_id, 3), 3),
    "its own, in workers": (lambda task: gym.make_vec(task.env_id, 2, "async"), 2),
    "in workers": (lambda task: gym.vector.AsyncVectorEnv([task.make] * 2, context="fork"), 2),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_every_kind_of_env_counts_its_steps_and_not_those_of_scoring(kind, brief):
    make, width = MAKERS[kind]

    def learn(task, seed, report):
        env = make(task)
        for steps in 5, 7:
            env.reset(seed=seed)
            play(env, steps)
            report(above(0.06), env)
        env.close()

    run = run_learner(learn, TASKS["basic"], 0)
    assert [point.steps for point in run.points] == [5 * width, 12 * width]
    assert run.steps == 12 * width


@pytest.mark.parametrize("mode", ["sync", gym.VectorizeMode.ASYNC])
def test_slots_that_a_looped_envs_wrappers_skip_are_counted(mode, brief):
    def learn(task, seed, report):
        skip = partial(gym.wrappers.MaxAndSkipObservation, skip=4)
        env = task.make_vec(2, vectorization_mode=mode, wrappers=[skip])
        env.reset(seed=seed)
        play(env, 5)
        report(above(0.06), env)
        env.close()

    assert run_learner(learn, TASKS["basic"], 0).steps == 2 * 5 * 4


def test_the_cpu_time_of_an_async_envs_workers_is_counted(brief, monkeypatch):
    here = os.getpid()
    monkeypatch.setattr(time, "process_time", lambda: 0.0 if os.getpid() == here else 7.0)
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("only a fork has the stand-in clock")

    def learn(task, seed, report):
        env = task.make_vec(2, vectorization_mode="async", vector_kwargs={"context": "fork"})
        env.reset(seed=seed)
        play(env, 1)
        report(above(0.06), env)
        env.close()

    assert run_learner(learn, TASKS["basic"], 0).cpu_seconds == 14


@pytest.mark.parametrize(("more", "warned"), [(5, False), (6, True)])
def test_training_after_the_last_report_is_warned_of(more, warned, brief):
    def learn(task, seed, report):
        env = task.make_vec(16)
        env.reset(seed=seed)
        play(env, 100)
        report(above(0.06), env)
        play(env, more)

    doubts = run_learner(learn, TASKS["basic"], 0).warnings
    assert any(doubt.code == "stale-report" for doubt in doubts) == warned


def test_steps_of_another_env_count_even_while_a_report_is_scored(brief):
    def learn(task, seed, report):
        actor = task.make()
        actor.reset(seed=seed)
        report(lambda seen: stepped.append(play(actor, 1)) or above(0.06)(seen), task.make_vec(16))
        stepped.append("the end")

    stepped = []
    assert run_learner(learn, TASKS["basic"], 0).steps == stepped.index("the end")


def test_scoring_is_not_in_the_cpu_time(brief, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: clock[0])

    def slow_agent(seen):
        clock[0] += 1
        return above(0.06)(seen)

    def learn(task, seed, report):
        env = task.make_vec(16)
        env.reset(seed=seed)
        for _ in range(2):
            play(env, 1)
            clock[0] += 5
            report(slow_agent, env)

    run = run_learner(learn, TASKS["basic"], 0)
    assert ([point.cpu_seconds for point in run.points], run.cpu_seconds) == ([5, 10], 10)
    assert run.scoring_seconds == clock[0] - 10 > 0


def test_a_report_leaves_the_training_env_where_it_stood(brief):
    def learn(task, seed, report):
        env, twin = task.make_vec(16), task.make_vec(16)
        env.reset(seed=seed), twin.reset(seed=seed)
        report(above(0.06), env)
        assert np.array_equal(play(env, 3), play(twin, 3))

    assert run_learner(learn, TASKS["basic"], 0).points


def test_an_agent_that_changes_after_its_last_report_keeps_that_reports_gap():
    def learn(task, seed, report):
        level = 0.06
        report(lambda seen: above(level)(seen), task.make_vec(64))
        level = 0.5

    assert run_learner(learn, TASKS["basic"], 0).points[-1].gap == pytest.approx(0.011, abs=0.002)


@pytest.mark.parametrize(("steps", "overran"), [(100, False), (105, False), (106, True)])
def test_an_overrun_is_marked_but_not_a_last_rollout(steps, overran, brief):
    def learn(task, seed, report):
        env = task.make_vec(16)
        env.reset(seed=seed)
        play(env, steps)
        report(above(0.06), env)

    assert run_learner(learn, replace(TASKS["basic"], steps=1600), 0).overran == overran


def test_a_learner_declines_by_saying_so_or_by_doing_nothing():
    task = TASKS["links"]
    assert (
        run_learner(lambda task, *_: task.decline("one action"), task, 0).declined == "one action"
    )
    idle = run_learner(lambda *_: None, task, 0)
    assert (idle.declined, [doubt.code for doubt in idle.warnings]) == ("", ["no-report"])
    assert not run_learner(lambda task, *_: task.decline(), task, 0).warnings


def never_reports(task, seed, report):
    env = task.make()
    env.reset()
    env.step(0)


def yields(task, seed, report):
    yield above(0.06)


async def awaits(task, seed, report):
    report(above(0.06))


@pytest.mark.parametrize(
    ("learn", "message"),
    [
        (never_reports, "took 1 steps and never called report"),
        (lambda task, *_: task.make_vec(2, doppler=0.0), "doppler= would change the task"),
        (lambda _, __, report: report(above(1), "FeedbackControl-slow-v0"), "not the task's"),
        (lambda _, __, report: report(above(1), "FeedbackControlVectors-v0"), "not the task's"),
        (yields, "is a generator"),
        (awaits, "async function"),
        (lambda task, *_: (above(1), task.make()), "returned a tuple"),
        (lambda _, __, report: report(above(1), steps=-1), "steps must be"),
        (lambda _, __, report: [report(above(1), steps=n) for n in (9, 8)], "all the steps so far"),
        (lambda _, __, report: report(above(1), discount=1.5), "discount must be"),
    ],
)
def test_what_would_give_a_false_curve_is_refused(learn, message, brief):
    with pytest.raises(ValueError, match=message):
        run_learner(learn, TASKS["basic"], 0)


def in_a_new_interpreter(task):
    code = f"import gymnasium as g; e = g.make('fb_gym:{task.env_id}'); e.reset(); e.step(0)"
    subprocess.run([sys.executable, "-c", code], check=True)


def in_a_network(task):
    env = parallel_env(users=3)
    env.reset(seed=0)
    env.step({agent: np.zeros(2, int) for agent in env.agents})


def branched(task):
    env = task.make()
    env.reset(seed=0)
    play(fb_gym.branch(env, 0), 4)


SIZES = {"channels": 4, "slots": 10, "burn_in": 2}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("take", "steps"),
    [
        pytest.param(in_a_new_interpreter, 1, marks=pytest.mark.slow),
        (in_a_network, 3),
        (branched, 4),
        (lambda task: offline.collect("random", Scenario(), episodes=3, slots=10), 30),
        (lambda task: evaluate(lambda g, delta: 28 * (g * delta > 0.06), Scenario(), **SIZES), 48),
        (lambda task: evaluate_agent(above(0.06), task.make_vec(4), **SIZES), 48),
    ],
)
def test_steps_count_however_they_were_taken(take, steps):
    def learn(task, seed, report):
        take(task)
        report(above(0.06), task.make_vec(16))

    run = run_learner(learn, replace(TASKS["basic"], steps=10), 0)
    assert (run.steps, run.points[0].steps, run.declared) == (steps, steps, False)
    assert ("own-scoring" in [doubt.code for doubt in run.warnings]) == (steps == 48)


def test_declared_steps_are_marked_and_cannot_hide_counted_ones(brief):
    def learn(task, seed, report):
        env = task.make_vec(16)
        env.reset(seed=seed)
        play(env, 10)
        report(above(0.06), steps=1)
        report(above(0.06), steps=np.array(1e3))
        play(env, 10)
        report(above(0.06))

    run = run_learner(learn, replace(TASKS["basic"], steps=1000), 0)
    assert [point.steps for point in run.points] == [160, 1000, 1160]
    assert run.declared and run.faults == ["overran"]


def test_reports_at_one_count_of_steps_are_all_kept():
    def learn(task, seed, report):
        for level in 0.2, 0.1, 0.06:
            report(above(level), task.make_vec(64))

    gaps = [point.gap for point in run_learner(learn, TASKS["basic"], 0).points]
    assert gaps == pytest.approx([0.77, 0.12, 0.011], rel=0.25)


def test_a_report_has_the_parts_of_its_gap_and_a_run_its_discounts_cost():
    def learn(task, seed, report):
        report(above(0.06), task.make_vec(64), discount=0.95)

    run = run_learner(learn, TASKS["credit"], 0)
    point = run.points[-1]
    assert point.late + point.early + point.size == pytest.approx(point.gap)
    assert point.late > 0.95 * point.gap and point.early == 0  # the optimum sends far sooner
    assert (run.discount, run.discount_gap) == (0.95, pytest.approx(0.123, abs=0.005))


def test_an_env_from_an_earlier_runs_checkpoint_counts_for_the_present_one(brief):
    def learn(task, seed, report):
        if not saved:
            saved.append(pickle.dumps(task.make_vec(16)))
        env = pickle.loads(saved[0])
        env.reset(seed=seed)
        play(env, 2)
        report(above(0.06), env)

    saved = []
    assert [run_learner(learn, TASKS["basic"], 0).steps for _ in range(2)] == [32, 32]
