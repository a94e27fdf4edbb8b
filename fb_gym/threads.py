"""Keeping BLAS to one thread. Our products are too small to gain from more, which only fight."""

import functools
from contextlib import AbstractContextManager

import scipy.linalg  # noqa: F401  (SciPy's BLAS has to be loaded before it can be found)
from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[object]:
    return _controller().limit(limits=1)


@functools.cache
def _controller() -> ThreadpoolController:
    # Finding the loaded libraries takes longer than a small solve.
    return ThreadpoolController().select(user_api="blas")
