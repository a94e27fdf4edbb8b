"""Sweeps, on real worker processes and a real Dask scheduler on the loopback interface."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from fb_gym import load_policy

# A learner whose jobs are instant, and that fails, hangs or dies when a file tells it to.
LEARNER = """
import os, pathlib, time

def train(scenario, seed):
    here = pathlib.Path(__file__).parent
    with (here / "started").open("a") as log:
        log.write(f"{seed} {os.getpid()}\\n")
    if (here / f"fail{seed}").exists():
        raise RuntimeError("diverged")
    if (here / f"die{seed}").exists():
        (here / f"die{seed}").unlink()
        os._exit(9)
    while (here / f"hang{seed}").exists():
        time.sleep(0.1)
    return lambda g, delta: 8 * (g * delta > 1 + seed / 10)
"""
SWEEP = "sweep --scenarios block --seeds 3 --json"


@pytest.fixture
def learner(tmp_path, monkeypatch):
    (tmp_path / "learner.py").write_text(LEARNER)
    monkeypatch.delitem(sys.modules, "learner", raising=False)
    return ["--algorithms", f"{tmp_path / 'learner.py'}:train"]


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


@contextmanager
def process(module, *arguments, **options):
    running = subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], **options)
    try:
        yield running
    finally:
        running.kill()
        running.wait()


def test_a_failure_a_lost_worker_and_kill_9_cost_only_their_own_jobs(command, learner, tmp_path):
    import psutil

    (tmp_path / "die0").touch()
    (tmp_path / "fail1").touch()
    partial, errors = command(SWEEP, *learner, "--out", "a", "--workers", 1, status=1)
    assert partial["summary"][0]["seeds"] == [0, 2]
    assert "RuntimeError: diverged" in errors
    (tmp_path / "fail1").unlink()
    whole, _ = command(SWEEP, *learner, "--out", "a", "--workers", 1)
    assert [seed for seed, _ in starts(tmp_path)] == [0, 0, 1, 2, 1]

    (tmp_path / "started").unlink()
    (tmp_path / "hang1").touch()
    with process("fb_gym", *SWEEP.split(), *learner, "--out", "b", "--workers", 1):
        wait_for(lambda: len(starts(tmp_path)) == 2)
        orphan = psutil.Process(starts(tmp_path)[-1][1])
    wait_for(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE)
    (tmp_path / "hang1").unlink()
    restarted, _ = command(SWEEP, *learner, "--out", "b", "--workers", 1)
    assert [seed for seed, _ in starts(tmp_path)] == [0, 1, 1, 2]
    assert restarted["summary"] == whole["summary"]

    _, errors = command(SWEEP, *learner, "--out", "b", "--seed", 5, status=2)
    assert "holds another sweep" in errors


def test_dask_gives_the_local_numbers_and_survives_a_lost_worker(command, learner, tmp_path):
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
        with process(*worker, **options), process(*worker, **options):
            remote, _ = command(line, *learner, "dqn", "--out", "remote", "--scheduler", address)
    assert not (tmp_path / "die1").exists()
    assert remote["summary"] == local["summary"]
    assert [row["seeds"] for row in remote["summary"]] == [[0, 1], [0, 1]]
    assert load_policy(next((tmp_path / "remote" / "runs").iterdir())).history == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--algorithms sac", "algorithm must be"),
        ("--scenarios slo", "scenario must be"),
        ("--seeds 0", "seeds must be"),
        ("--workers 0", "workers must be"),
        ("--ppo.epochs 0", "epochs must be"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(command, tmp_path, flags, message):
    assert message in command(f"sweep {flags}", status=2)[1]
    assert not list(tmp_path.iterdir())
