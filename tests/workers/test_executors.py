import os

import psutil

from fb_gym.workers.executors import run_locally


def test_a_job_that_fails_or_kills_its_worker_costs_only_itself():
    jobs = [
        "{}['obs']",
        "__import__('os')._exit(9)",
        "__import__('sys').exit(3)",
        "lambda: 0",
        "6 * 7",
    ]
    ended = dict(run_locally(eval, jobs, 2))
    assert [ended[job] for job in jobs[:3]] == [
        "KeyError: 'obs'",
        "its worker process died 2 times (status 9)",
        "SystemExit: 3",
    ]
    assert 'File "<string>", line 1' in ended[jobs[0]].traceback
    assert "pickle" in ended["lambda: 0"]
    assert ended["6 * 7"] == 42


def test_jobs_share_no_random_state_and_see_the_callers_environment(monkeypatch):
    monkeypatch.setenv("FB_GYM_TEST", "set late")
    job = "__import__('numpy').random.rand(), __import__('os').environ['FB_GYM_TEST']"
    (_, first), (_, second) = run_locally(eval, [job, job], 1)
    assert first[0] != second[0]
    assert first[1] == second[1] == "set late"


def test_stopping_early_ends_the_running_jobs(tmp_path):
    pid = tmp_path / "pid"
    start = f"import os, time, pathlib\npid = pathlib.Path({str(pid)!r})\n"
    slow = start + "pid.write_text(str(os.getpid()))\ntime.sleep(99)"
    quick = start + "while not (pid.exists() and pid.read_text()): time.sleep(0.01)"
    ended = run_locally(exec, [slow, quick], 2)
    assert next(ended)[0] == quick
    worker = psutil.Process(int(pid.read_text()))
    ended.close()
    assert psutil.wait_procs([worker], timeout=30)[1] == []


def test_workers_start_where_the_temporary_folder_is_too_long_for_a_socket(python, tmp_path):
    (scratch := tmp_path / ("job" * 30)).mkdir()
    code = "from fb_gym.workers.executors import run_locally\nprint(*run_locally(abs, [-1], 1))"
    assert python(code, env=os.environ | {"TMPDIR": str(scratch)}) == "(-1, 1)"
