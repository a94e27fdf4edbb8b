import os
import subprocess
import sys
import textwrap

import pytest

from fb_gym.channel import jit

COUNTING = """
from numba.core.event import install_recorder
with install_recorder("numba:run_pass") as compiled:
{}
print(int(len(compiled.buffer) > 0))
"""
ONE_STAGE = """
    from fb_gym import Scenario, models
    from fb_gym.channel.arrays import Arrays
    from fb_gym.simulation.kernel import Call, Program
    batch, stage = Arrays(1, 1, 2).batch(), models.Block().stage(Scenario())
    batch.fading_draws[:] = 12345
    Program([Call(stage.step, batch, stage.parameters, stage.state)])()
    print(batch.h[0, 0])
"""
WHOLE_ENV = """
    import gymnasium as gym
    env = gym.make("fb_gym:FeedbackControl-v0")
    env.reset(seed=0), env.step(3)
"""


@pytest.mark.slow
def test_workers_can_share_an_empty_cache(tmp_path, python):
    code, environment = COUNTING.format(ONE_STAGE), os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"env": environment, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(2)]
    first, second = (worker.communicate(timeout=200)[0].split() for worker in workers)
    later = python(code, env=environment).split()
    assert first[0] == second[0] == later[0] != "0j"
    assert "1" in (first[1], second[1])
    assert later[1] == "0"


def test_a_second_start_of_an_env_does_not_compile(python):
    exec(textwrap.dedent(WHOLE_ENV))
    assert python(COUNTING.format(WHOLE_ENV)) == "0"


def test_kernels_work_where_no_cache_can_be_written(python):
    code = """
from numba.core import caching
def refuse(self):
    raise OSError("read-only")
caching._CacheLocator.ensure_cache_path = refuse
import numpy
from fb_gym.feedback.quantizers import isotropic
print(isotropic.SphereCap().mean_errors(4, numpy.array(3.0)), isotropic._tabulate.stats.cache_path)
"""
    value, cache = python(code).split()
    assert (round(float(value), 9), cache) == (0.375, "None")


def test_a_kernels_cache_depends_on_every_file_that_it_takes_helpers_from():
    from fb_gym.feedback.codings import predictive
    from fb_gym.simulation import slot

    def names(module):
        return {path.name for path in jit._sources(vars(module), set())}

    assert names(predictive) == {"predictive.py", "differential.py", "draws.py"}
    assert names(slot) == {"slot.py", "gauss_markov.py", "draws.py", "transport.py", "bands.py"}
