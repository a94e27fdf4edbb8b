import os
import subprocess
import sys

STEP = """
import gymnasium as gym
from numba.core.event import install_recorder
with install_recorder("numba:run_pass") as compiled:
    env = gym.make("fb_gym:FeedbackControl-v0")
    env.reset(seed=0)
    print(env.step(3)[1])
print(int(len(compiled.buffer) > 0))
"""


def test_workers_can_share_an_empty_cache_and_a_second_start_does_not_compile(tmp_path, python):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"env": environment, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, "-c", STEP], **options) for _ in range(2)]
    first, second = (worker.communicate(timeout=200)[0].split() for worker in workers)
    later = python(STEP, env=environment).split()
    assert first[0] == second[0] == later[0]
    assert "1" in (first[1], second[1])
    assert later[1] == "0"


def test_kernels_work_where_no_cache_can_be_written(python):
    code = """
from numba.core import caching
def refuse(self):
    raise OSError("read-only")
caching._CacheLocator.ensure_cache_path = refuse
import fb_gym
from fb_gym.feedback.quantizers import isotropic
print(isotropic.SphereCap(fb_gym.Scenario()).mean_errors(3), isotropic._tabulate.stats.cache_path)
"""
    value, cache = python(code).split()
    assert (round(float(value), 9), cache) == (0.375, "None")
