"""Sweeps: in this process, on real workers, and on a Dask scheduler on the loopback interface."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial, partialmethod
from pathlib import Path

import gymnasium as gym
import numpy as np
import psutil
import pytest

import fb_gym
from fb_gym import SUITE, Scenario, evaluate, load_policy, storage
from fb_gym.cli.flags import ScenarioFlags
from fb_gym.comparisons.candidates import Candidate
from fb_gym.solvers.yardsticks import Reference
from fb_gym.sweeps import summary, training
from fb_gym.traces.trace import Source
from fb_gym.training.runs import load_run
from fb_gym.workers import executors

SAMPLES = Path(__file__).parents[1] / "samples"
brief = partial(evaluate, channels=16, slots=20, burn_in=5)

# Makes another process score as briefly.
BRIEF = """
import functools, fb_gym.sweeps.training as jobs
jobs.evaluate = functools.partial(jobs.evaluate, channels=16, slots=20, burn_in=5)
"""
# A learner whose jobs are instant, and that fails, hangs or dies when a file tells it to. It hangs
# in a child process, as a learner on a SubprocVecEnv would.
LEARNER = f"""
import multiprocessing, os, pathlib, time

def train(scenario, seed):
    exec({BRIEF!r})
    print("Using cpu device")
    here, pid = pathlib.Path(__file__).parent, os.getpid()
    if hangs := (here / f"hang{{seed}}").exists():
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[200])
        child.start()
    with (here / "started").open("a") as log:
        log.write(f"{{seed}} {{pid}}\\n")
    if (here / f"fail{{seed}}").exists():
        raise RuntimeError("diverged")
    if (here / f"die{{seed}}").exists():
        (here / f"die{{seed}}").unlink()
        os._exit(9)
    if hangs:
        child.join()
    return lambda g, delta: 8 * (g * delta > 1 + seed / 10)
"""
SWEEP = "sweep --scenarios block --seeds 3 --json"
MINE = "sweep --scenarios block --seeds 2 --json --algorithms mine.py:train"
SENDS = "def train(scenario, seed):\n    import size\n    return lambda g, delta: size.BITS"


@pytest.fixture
def learner(tmp_path):
    (tmp_path / "learner.py").write_text(LEARNER)
    return ["--algorithms", f"{tmp_path / 'learner.py'}:train"]


@pytest.fixture
def inline(monkeypatch, jobs_run_here):
    """Runs local jobs briefly in this process, and lists them."""
    monkeypatch.setattr(training, "evaluate", brief)
    return jobs_run_here


def starts(folder):
    log = folder / "started"
    return (
        [tuple(map(int, line.split())) for line in log.read_text().splitlines()]
        if log.exists()
        else []
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def is_alive(other):
    with suppress(psutil.NoSuchProcess):
        return other.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def process(module, *arguments, **options):
    running = subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], **options)
    try:
        yield running
    finally:
        running.kill()
        running.wait()


@pytest.mark.slow
def test_a_failure_a_lost_worker_and_kill_9_cost_only_their_own_jobs(
    command, learner, tmp_path, request
):
    (tmp_path / "die0").touch()
    (tmp_path / "fail1").touch()
    part, errors = command(SWEEP, *learner, "--out", "a", "--workers", 1, status=1)
    assert part["summary"][0]["seeds"] == [0, 2]
    assert "RuntimeError: diverged" in errors
    kept = Path(errors.split("traceback: ")[1].strip())
    assert 'learner.py", line' in kept.read_text()
    (tmp_path / "fail1").unlink()
    request.getfixturevalue("inline")  # the jobs that are made good need no workers
    whole, _ = command(SWEEP, *learner, "--out", "a", "--workers", 1)
    assert [seed for seed, _ in starts(tmp_path)] == [0, 0, 1, 2, 1]
    assert not kept.exists()

    (tmp_path / "started").unlink()
    (tmp_path / "hang1").touch()
    line = [*SWEEP.split(), *learner, "--out", "b", "--workers", 1]
    with process("fb_gym", *line, stdout=subprocess.PIPE) as parent:
        wait_for(lambda: len(starts(tmp_path)) == 2)
        orphans = psutil.Process(parent.pid).children(recursive=True)
        assert psutil.Process(starts(tmp_path)[-1][1]).children()[0] in orphans
    wait_for(lambda: not any(map(is_alive, orphans)))
    with parent.stdout:
        assert parent.stdout.read() == b""  # what the learner printed is no part of the JSON
    (tmp_path / "hang1").unlink()
    restarted, _ = command(SWEEP, *learner, "--out", "b", "--workers", 1)
    assert [seed for seed, _ in starts(tmp_path)] == [0, 1, 1, 2]
    assert restarted["summary"] == whole["summary"]

    _, errors = command(SWEEP, *learner, "--out", "b", "--seed", 5, status=2)
    assert "holds another sweep" in errors


@pytest.mark.slow
def test_dask_gives_the_local_numbers_and_survives_a_lost_worker(
    command, learner, tmp_path, inline
):
    def report_a_rule(task, seed, report):
        report(lambda seen: 14 * (seen[:, 0] * seen[:, 1] > 0.06), task.make_vec(64))

    line = "sweep --scenarios block --seeds 2 --steps 3000 --json"
    local, _ = command(line, *learner, "dqn", "--out", "local", "--workers", 1)

    (tmp_path / "die1").touch()
    (tmp_path / "elsewhere").mkdir()
    contact = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    options = {
        "cwd": tmp_path / "elsewhere",
        "env": os.environ | {"TMPDIR": str(tmp_path / "elsewhere")},
    }
    with process(
        "dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", contact, **options
    ):
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ["dask", "worker", address, *loopback, "--nthreads", 1, "--no-nanny"]
        worker += ["--preload", BRIEF]
        with process(*worker, **options), process(*worker, **options):
            remote, _ = command(line, *learner, "dqn", "--out", "remote", "--scheduler", address)
            card = fb_gym.scorecard(report_a_rule, "basic", 1, scheduler=address)
    assert card.curves[-1]["gap"] == pytest.approx(0.011, abs=0.001)
    assert not (tmp_path / "die1").exists()
    assert remote["summary"] == local["summary"]
    assert [row["seeds"] for row in remote["summary"]] == [[0, 1], [0, 1]]
    assert load_policy(next((tmp_path / "remote" / "runs").iterdir())).history == 0


def rate(command, *more):
    record, errors = command(MINE, *more)
    return pytest.approx(record["summary"][0]["rate"]), Path(record["folder"]), errors


@pytest.mark.slow
@pytest.mark.parametrize("out", [(), ("--out", "here")])
def test_an_edit_makes_new_jobs_and_loses_no_earlier_result(command, inline, out):
    Path("mine.py").write_text(SENDS)
    Path("size.py").write_text("BITS = 4")
    first, folder, _ = rate(command, *out)
    before = {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}
    Path("unrelated.py").write_text("")
    assert (first, rate(command, *out)[0], len(inline)) == (4, 4, 2)

    Path("size.py").write_text("BITS = 8")
    second, _, errors = rate(command, *out)
    assert (second, len(inline)) == (8, 4)
    assert f"size.py changed, so the results of 2 jobs have moved to {folder}/earlier/1" in errors
    assert {name: (folder / "earlier/1" / name).read_bytes() for name in before} == before

    Path("size.py").write_text("BITS = 4")
    assert (rate(command, *out)[0], len(inline)) == (4, 4)
    Path("mine.py").write_text(SENDS + " + 2")
    assert (rate(command, *out)[0], len(inline)) == (6, 6)


def test_learners_of_one_name_get_a_row_each(command, inline):
    for folder, bits in ("a", 4), ("b", 8):
        Path(folder).mkdir()
        Path(folder, "mine.py").write_text(SENDS)
        Path(folder, "size.py").write_text(f"BITS = {bits}")
    line = MINE.replace("mine.py:train", "a/mine.py:train b/mine.py:train")
    assert [row["rate"] for row in command(line)[0]["summary"]] == pytest.approx([4, 8])
    Path("b/size.py").write_text("BITS = 2")
    assert [row["rate"] for row in command(line)[0]["summary"]] == pytest.approx([4, 2])
    assert [job.learner[0] for job in inline] == list("aabbbb")


def test_a_learner_may_change_the_folder(command, inline):
    Path("sub").mkdir()
    Path("mine.py").write_text("import os\ntrain = lambda *_: os.chdir('sub') or (lambda g, d: 4)")
    assert (rate(command)[0], rate(command)[0], len(inline)) == (4, 4, 2)


def test_workers_inherit_no_learners_path(command, tmp_path, monkeypatch):
    def spy(*_, **__):
        assert not [entry for entry in sys.path if entry.startswith(str(tmp_path))]
        yield from ()

    monkeypatch.setattr(executors, "run_locally", spy)
    Path("mine.py").write_text(f"import sys\nsys.path.append({str(tmp_path / 'lib')!r})\n{SENDS}")
    assert command(MINE)[0]["summary"] == []


PAIR = """
import types, gymnasium as gym, numpy as np

class Model:
    policy = types.SimpleNamespace(action_dist=None)  # as SB3's stochastic models have

    def predict(self, observations, state=None, episode_start=None, deterministic=False):
        return np.full(len(observations), 1 if deterministic else 3), None

def train(scenario, seed):
    env = gym.make_vec("FeedbackControl-v0", 16, scenario=scenario)
    return Model(), gym.wrappers.vector.NormalizeReward(env)
"""


def test_a_pair_is_scored_in_its_own_env_both_greedy_and_sampled(command, inline):
    Path("mine.py").write_text(PAIR)
    row = command(MINE)[0]["summary"][0]
    greedy, sampled = (brief(lambda g, d, bits=bits: bits, SUITE["block"]) for bits in (2, 6))
    assert row["rate"] == pytest.approx(2)
    assert row["gap"] == pytest.approx(greedy.gap, rel=0.2)
    assert row["sampled_gap"] == pytest.approx(sampled.gap, rel=0.2)
    assert "likeliest action" in row["note"]


@pytest.mark.slow
def test_an_edit_to_a_users_quantizer_makes_new_jobs(command, inline, monkeypatch):
    monkeypatch.setattr(
        summary, "_references", lambda job: {"gap": Reference("best known", 1, "one")}
    )
    Path("mine.py").write_text("train = lambda *_: lambda g, delta: 2")
    Path("q").mkdir()
    costs = []
    for u in "s", "s * 0 + [1, 0, 0, 0]":
        Path("q/exact.py").write_text(f"quantize = lambda s, bits: {u}")
        costs.append(command(MINE, "--quantizer", "q/exact.py:quantize")[0]["summary"][0]["cost"])
    assert costs == pytest.approx([0.2, 3.2], rel=0.1)


def test_an_edit_during_the_sweep_is_warned_of_and_then_made_good(command, inline):
    edit = "\n    open('size.py', 'w').write('BITS = 8')\n    return"
    Path("mine.py").write_text(SENDS.replace("\n    return", edit))
    Path("size.py").write_text("BITS = 4")
    record, errors = command(MINE)
    assert record["summary"][0]["rate"] == pytest.approx(6)
    assert record["warning_codes"] == ["code-changed"]
    assert "size.py" in errors
    mended, _, errors = rate(command)
    assert (mended, len(inline), "warning" in errors) == (8, 3, False)


def test_what_scoring_warned_of_stays_with_the_result(command, inline):
    warns = "warnings.warn('a doubt') or 4"
    Path("mine.py").write_text(f"import warnings\ntrain = lambda *_: lambda g, delta: {warns}")
    for _ in range(2):
        assert rate(command)[2].count("warning: mine.py:train on block: a doubt") == 1
    assert len(inline) == 2


def test_a_stored_sweep_whose_code_is_unknown_is_used_with_a_warning(command, inline):
    shutil.copytree(SAMPLES / "sweep-v1", "old")
    Path("sample_learner.py").write_text("def train(scenario, seed): pass")
    _, errors = command("sweep --algorithms sample_learner:train --seeds 2 --out old")
    assert (errors.count("without a record of its code"), inline) == (1, [])


def test_the_table_says_which_learners_are_stock_and_how_they_are_scored(
    command, inline, monkeypatch
):
    monkeypatch.setattr("fb_gym.training.session.CURVE_POINTS", 1)
    line = "sweep --scenarios block --seeds 1 --steps 3000 --out o --sb3-a2c.gamma 0.5"
    out, _ = command(line, "--algorithms", "ppo", "sb3-a2c")
    for text in out, Path("o/summary.tex").read_text(), Path("o/summary.csv").read_text():
        assert "Theorem 1's structure and" in text
        assert "likeliest action" in text
    ours, stock = storage.read_record(Path("o/sweep.json"), "sweep")["summary"]
    run = load_run(next(Path("o/runs").glob("sb3-a2c-*")))
    assert run.record.recipe["gamma"] == 0.5
    assert stock["gap"] == brief(run.policy, SUITE["block"]).gap
    assert stock["sampled_gap"] == brief(run.policy.sampling(), SUITE["block"], channels=4).gap
    assert f"{stock['sampled_gap']:.2%}" in out
    assert "sampled_gap" not in ours


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--algorithms sac", "algorithm must be"),
        ("--scenarios slo", "scenario must be"),
        ("--seeds 0", "seeds must be"),
        ("--workers 0", "workers must be"),
        ("--ppo.epochs 0", "epochs must be"),
        ("--sb3-dqn.tau 2", "tau must be"),
        ("--algorithms sb3-ppo --budget 3", "sb3-ppo learns from the env's own rewards"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(command, tmp_path, flags, message):
    assert message in command(f"sweep {flags}", status=2)[1]
    assert not list(tmp_path.iterdir())


def read_as(flags, file, **earlier):
    return Source(file, **{"cleaned": True} | earlier)


@pytest.mark.parametrize(
    ("then", "how"), [({"cleaned": False}, "on the raw data"), ({"revision": 1}, "cleaned it")]
)
def test_a_sweep_goes_on_with_its_trace_as_it_was_read(command, paths, monkeypatch, then, how):
    monkeypatch.setattr(
        executors, "run_locally", lambda run, jobs, **_: ((j, run(j)) for j in jobs)
    )
    monkeypatch.setattr(
        summary, "_references", lambda job: {"gap": Reference("best known", 1, "one")}
    )
    h = paths(200, 4, doppler=0.02)
    h[120] *= 100
    h[60:] = h[60:, :, ::-1]  # a leap, which version 0.2 left in
    np.save("spiked.npy", h)
    Path("rule.py").write_text("def train(scenario, seed): return lambda g, d: 20 * (d > 0.1)")
    line = "sweep --algorithms rule.py:train --seeds 1 --trace spiked.npy --json"
    with monkeypatch.context() as earlier:
        earlier.setattr(ScenarioFlags, "source", partialmethod(read_as, **then))
        first, _ = command(line)
    again, said = command(line)
    assert again == first and how in said and "already done" in said


def test_a_function_is_told_the_steps_and_the_table_shows_who_was_not(inline, tmp_path, warns):
    def told(scenario, seed, steps=7):
        return lambda g, delta: steps // 1000

    def untold(scenario, seed):
        return lambda g, delta: 2

    with warns("ignored", "untold", "steps"):
        result = fb_gym.sweep([told, untold], "block", 1, steps=4000, out=tmp_path)
    assert [(row["steps"], round(row["rate"])) for row in result.summary] == [(4000, 4), (None, 2)]
    table = result.table()
    assert [row[table.header.index("steps")] for row in table.rows] == ["4,000", "own"]


def test_a_function_is_told_the_budget_and_the_table_shows_who_overspent(inline, tmp_path):
    def spending(scenario, seed, budget, extra=0):
        env = gym.make_vec("FeedbackControl-v0", 16, scenario=scenario)
        return (lambda seen: np.full(len(seen), int(budget + extra) // 2)), env

    learners = {"keeps": spending, "lavish": partial(spending, extra=2)}
    result = fb_gym.sweep(learners, "block", 1, budget=4, slot_ms=2, out=tmp_path)
    assert [(round(row["rate"]), row["infeasible"]) for row in result.summary] == [(4, 0), (6, 1)]
    exact = brief(lambda g, delta: 4, SUITE["block"], budget=4)
    assert result.summary[0]["leakage_gap"] == pytest.approx(exact.gap, abs=0.05)
    assert [row["kbit_per_second"] for row in result.summary] == pytest.approx([2, 3])
    for text in repr(result), result._repr_html_(), (tmp_path / "summary.tex").read_text():
        assert text.count("OVERSPENT") == 1
    with pytest.raises(ValueError, match="cannot be told budget; let it take a keyword budget"):
        fb_gym.sweep(lambda scenario, seed: None, budget=4)


def test_steps_may_be_a_numpy_number(inline, tmp_path):
    def silent(scenario, seed, steps):
        return lambda g, delta: 0

    result = fb_gym.sweep(silent, "block", 1, steps=np.int64(500), out=tmp_path)
    assert result.summary[0]["steps"] == 500


def test_beside_a_bound_stands_the_gap_to_the_best_known(inline, tmp_path, monkeypatch):
    scenario = Scenario(distances=(1, 1), slot_bits=8, fading="block", bit_price=0.1)
    known = [Candidate(f"{b} bits", "baseline", lambda g, delta, b=b: b) for b in (0, 4)]
    monkeypatch.setattr(summary, "baseline_candidates", lambda *_: known)
    monkeypatch.setattr(summary, "evaluate", brief)
    result = fb_gym.sweep(lambda scenario, seed: known[1].policy, scenario, 1, out=tmp_path)
    (row,) = result.summary
    assert (row["yardstick_label"], row["best_known_source"]) == ("bound", "4 bits")
    assert row["gap"] > 0.01 and row["best_known_gap"] == 0
    assert "to best known" in repr(result)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_edits_are_noticed(tmp_path):
    (tmp_path / "script.py").write_text(
        "import fb_gym\n"
        f"def train(scenario, seed):\n    exec({BRIEF!r})\n    return lambda g, delta: BITS\n"
        "for BITS in 4, 8, 4:\n"
        "    print(round(fb_gym.sweep(train, 'block', 1, progress=False).summary[0]['rate']))"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["4", "8", "4"], done.stderr
    assert (done.stderr.count("train changed"), done.stderr.count("already done")) == (2, 1)


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        (
            "--algorithms ppo dqn sb3-ppo sb3-dqn sb3-a2c --steps 5000 --scenarios imperfect",
            ["a8a264b5", "35a54fa4", "360e715a", "8900ed0c", "c790c880"],
        ),
        ("--algorithms ppo --budget 2", ["59d6cbf6"]),
        ("--algorithms mine.py:train --quantizer q.py:quantize --doppler 0.02", ["8506f8ca"]),
    ],
)
def test_jobs_keep_the_names_that_version_0_2_gave_them(command, monkeypatch, flags, names):
    monkeypatch.setattr(executors, "run_locally", lambda *_, **__: (job for job in ()))
    Path("mine.py").write_text(SENDS)
    Path("q.py").write_text("quantize = lambda s, bits: s")
    assert [name[-8:] for name in command(f"sweep --seeds 1 --json {flags}")[0]["jobs"]] == names


def test_a_sweep_begun_without_telling_the_steps_goes_on_that_way(command, inline):
    shutil.copytree(SAMPLES / "sweep-v1-untold", "old")
    rule = "    return lambda g, delta: 28 * (g * delta > 0.06)\n"
    Path("mine.py").write_text(f"def train(scenario, seed, steps=100):\n{rule}")
    line = "sweep --algorithms mine.py:train --seeds 1 --json"
    record, errors = command(line, "--steps", 5000, "--out", "old")
    assert (record["summary"][0]["steps"], inline) == (None, [])
    assert "begun without telling your function --steps" in errors
    steps = [command(line, *more)[0]["summary"][0]["steps"] for more in ((), ("--steps", 5000))]
    assert (steps, len(inline)) == ([100, 5000], 2)


JUMPS = """
import dataclasses, fb_gym

@dataclasses.dataclass
class Jumps(fb_gym.models.Fading):
    chance: float = 0.1

    def start(self, scenario, draws):
        return {"h": draws.complex_normal(scenario.antennas)}

    def step(self, scenario, state, draws):
        jumps = draws.uniform(1) < 1 * self.chance
        return {"h": jumps * draws.complex_normal(scenario.antennas) + ~jumps * state["h"]}
"""


@pytest.mark.parametrize("defined_in", ["a file", "a cell"])
@pytest.mark.slow
def test_a_users_fading_reaches_the_workers_and_its_edits_are_noticed(
    defined_in, tmp_path, monkeypatch
):
    def train(scenario, seed):
        exec(BRIEF.replace("slots=20", "slots=400"))
        return lambda g, delta: 30 * (delta > 0.01)  # one report for each jump

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        summary, "_references", lambda job: {"gap": Reference("best known", 1, "one")}
    )
    rates = []
    for code in JUMPS, JUMPS.replace("1 * self", "2 * self"):
        Path("jumps.py").write_text(code)
        exec(code, cell := {"__name__": "__main__"})
        fading = "jumps.py:Jumps(chance=0.2)" if defined_in == "a file" else cell["Jumps"](0.2)
        result = fb_gym.sweep(train, Scenario(fading=fading), 1, out="o")
        rates.append(result.summary[0]["rate"])
    assert rates == pytest.approx([6, 12], rel=0.1)
    assert Path("o/earlier/1/summary.csv").exists() and not result.warnings
