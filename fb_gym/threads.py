"""Keeping BLAS to one thread. Our products are too small to gain from more, which only fight."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import scipy.linalg  # noqa: F401  (SciPy's BLAS has to be loaded before it can be found)
from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    # After a fork, setting even the same limit starts OpenBLAS's threads, which spin for a while.
    limited = all(library.num_threads == 1 for library in _controller().lib_controllers)
    with nullcontext() if limited else _controller().limit(limits=1):
        yield


@functools.cache
def _controller() -> ThreadpoolController:
    # Finding the loaded libraries takes longer than a small solve.
    return ThreadpoolController().select(user_api="blas")
