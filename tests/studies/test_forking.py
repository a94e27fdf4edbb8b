import os
import sys

import pytest

from fb_gym import Scenario
from fb_gym.studies import forking


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(forking, "cores", lambda: 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_another_process_takes_a_share_but_never_a_users_quantizer():
    theirs, ours = forking.beside([os.getpid], [os.getpid], Scenario())
    assert theirs != ours == os.getpid()
    own = Scenario(quantizer=lambda s, bits: s)
    assert forking.beside([os.getpid], [os.getpid], own) == [ours, ours]


def test_the_work_of_a_lost_process_is_done_here_and_errors_are_raised():
    here = os.getpid()
    assert forking.beside([lambda: os.getpid() == here or os._exit(1)], [int], Scenario()) == [
        True,
        0,
    ]
    with pytest.raises(ZeroDivisionError):
        forking.beside([lambda: 1 / 0], [int], Scenario())
