import os
import sys
import time

import pytest

from fb_gym import Scenario, terminal
from fb_gym.workers import forking


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(forking, "cores", lambda: 2)
    monkeypatch.delitem(sys.modules, "jax", raising=False)


def shared(here, anywhere, scenario=None):
    with terminal.command_running():
        return forking.on_two_cores(here=here, anywhere=anywhere, scenario=scenario or Scenario())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_another_process_works_while_this_one_is_busy_and_a_lost_work_is_done_again(tmp_path):
    ours, taken = os.getpid(), tmp_path / "taken"

    def busy():
        while not taken.exists():
            time.sleep(0.01)
        taken.unlink()
        return os.getpid()

    here, there = shared([busy], [lambda: taken.touch() or os.getpid()])
    assert ours == here != there
    assert shared([busy], [lambda: os.getpid() == ours or taken.touch() or os._exit(1)])[1] is True


def test_results_keep_their_order_and_errors_are_raised():
    assert shared([str], [lambda n=n: n for n in range(300)]) == ["", *range(300)]
    with pytest.raises(ZeroDivisionError):
        shared([int], [lambda: 1 / 0])


def test_nothing_is_forked_with_a_users_model_with_jax_or_from_a_users_process(monkeypatch):
    monkeypatch.setattr(forking, "_forked", pytest.fail)
    assert shared([int], [int], Scenario(quantizer=lambda s, bits: s)) == [0, 0]
    assert forking.on_two_cores(here=[int], anywhere=[int], scenario=Scenario()) == [0, 0]
    monkeypatch.setitem(sys.modules, "jax", sys)
    assert shared([int], [int]) == [0, 0]
