"""Keeping BLAS to one thread. Our products are too small to gain from more, which only fight."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (SciPy's BLAS has to be loaded before it can be found)
from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1):
        yield


@functools.cache
def _controller() -> ThreadpoolController:
    # Finding the loaded libraries takes longer than a small solve.
    return ThreadpoolController().select(user_api="blas")
