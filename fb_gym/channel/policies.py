"""What a policy is, and the check on what one is called with.

A policy is a callable ``policy(g, delta) -> bits`` on arrays of shape (batch, links). One with
memory also has ``reset()``. One that sets ``real_valued = True`` may return any number of bits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Policy = Callable[[np.ndarray, np.ndarray], Any]


def observed(g: ArrayLike, delta: ArrayLike, links: int | None) -> tuple[np.ndarray, np.ndarray]:
    """``g`` and ``delta`` as float arrays of one shape, with a last axis of ``links``.

    A policy that treats all its links alike passes ``None``, and serves any number of them.
    """
    gain, error = np.broadcast_arrays(*np.atleast_1d(np.asarray(g, float), np.asarray(delta, float)))
    if links is not None and gain.shape[-1] != links:
        raise ValueError(
            f"this policy is for {links} link(s) and needs arrays of shape (batch, {links}), "
            f"got {gain.shape}"
        )
    if gain.size and not (gain.min() >= 0 and error.min() >= 0 and error.max() <= 1):
        raise ValueError("a policy needs gains of at least 0 and errors from 0 to 1, without NaN")
    return gain, error
