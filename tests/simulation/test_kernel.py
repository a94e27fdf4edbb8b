import os
from typing import NamedTuple

import numpy as np
import pytest

from fb_gym.channel.arrays import Arrays
from fb_gym.channel.stages import Compiled
from fb_gym.simulation import kernel

STEPS = """
import gymnasium as gym
for settings in {}, {"fading": "clarke", "coding": "predictive", "delay": 1, "loss": 0.3}:
    env = gym.make("fb_gym:FeedbackControl-v0", pilot_snr_db=20, **settings)
    env.reset(seed=0)
    print(*(env.step(action)[1] for action in (9, 0, 7, 7, 0)))
"""


class Mixed(NamedTuple):
    flag: bool
    count: int
    turn: complex
    strided: np.ndarray
    share: float


class Sums(NamedTuple):
    out: np.ndarray


@Compiled
def echo(batch, parameters, state):
    state.out[0], state.out[1] = parameters.flag, parameters.count
    state.out[2], state.out[3] = parameters.turn, parameters.strided[1, 2]
    state.out[4], state.out[5] = parameters.share, batch.links.observation.shape[0]


def test_a_compiled_stage_reads_what_was_written_for_it():
    parameters = Mixed(
        True, -3, 1 - 2j, np.arange(24, dtype=np.int16).reshape(4, 6)[::2, ::-1], 0.5
    )
    state = Sums(np.zeros(6, complex))
    kernel.Program([kernel.Call(echo, Arrays(5, 2, 3).batch(), parameters, state)])()
    assert state.out.tolist() == [1, -3, 1 - 2j, 15, 0.5, 5]


def test_another_layout_of_numbas_is_refused(monkeypatch):
    monkeypatch.setattr(kernel, "_ARRAY_FIELDS", ("data", "shape"))
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        kernel.check_layout.__wrapped__()


def test_plain_python_gives_the_compiled_numbers(python, capsys):
    plain = python(STEPS, env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONWARNINGS": "error"})
    exec(STEPS, {})
    assert np.allclose(
        *(np.array(text.split(), float) for text in (plain, capsys.readouterr().out))
    )
