import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fb_gym import threads


def counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_limit_is_set_once_however_deeply_it_nests_and_is_then_lifted(monkeypatch):
    with threadpool_limits(2, "blas"):
        before = counts()
        with threads.one_thread():
            monkeypatch.setattr(threads._controller(), "limit", pytest.fail)
            with threads.one_thread():
                assert counts() <= {1}
            assert counts() <= {1}
        assert counts() == before
