"""The backward recursion along one known path, compiled.

No action moves the channel. So under absolute coding the state is only the last report: its slot,
its size and its quantizer's draw. With S(t) the cost to the end if a report is sent in slot t::

    S(t) = min over B of [ fee(B) + mean over draws of min over t' > t of
                           (leakage of that report from t to t' − 1, + S(t')) ]

and S = 0 at the path's end. The search over t' stops a few reports' worth above its best.
Both kernels return the number of slots that those searches covered, as a measure of their work.
"""

import math
from typing import NamedTuple

import numpy as np

from fb_gym.channel.bases import inner
from fb_gym.channel.jit import helper, kernel

# A report that has fallen behind could only catch up if the channel came back to it. It would then
# save one new report, and what that one's error leaks. The search allows several times as much.
_MARGIN_REPORTS, _MARGIN_SLOTS = 3.0, 8.0
_LEAST_REACH = 16  # slots that are searched in any case


class Path(NamedTuple):
    """One link's channel over T slots."""

    h: np.ndarray
    """(T, subbands, L): the channel of the first slot that a report sent in slot t answers for."""
    gains: np.ndarray
    """(T,): its power over the band."""
    fees: np.ndarray
    """(sizes,): what a report of each size costs."""
    free_slots: int
    """Reports cost nothing in this many first slots, which are not scored."""


class Draws(NamedTuple):
    """Random reports in each slot: ``u = √(1−ε)·s ± √ε·v``, each draw with both signs.

    All sizes share a draw's v and the quantile of its ε. So they share its inner products too, and
    no size wins by the luck of its draws.
    """

    s: np.ndarray
    """(T, subbands, L): the unit vectors that are reported."""
    v: np.ndarray
    """(T, draws, subbands, L): unit vectors orthogonal to them."""
    levels: np.ndarray
    """(T, draws, subbands): a row of ``errors``."""
    errors: np.ndarray
    """(levels, sizes): ε."""
    crossings: np.ndarray
    """(levels, sizes): ``2·√(ε(1−ε))``."""


SCRATCH_ROWS = 5
"""``by_law`` needs this many rows of scratch, with a column for each size."""


@helper
def _margin(path: Path, to_go: np.ndarray, t: int) -> float:
    """How far above its best a search from slot ``t`` goes on."""
    per_slot = to_go[t + 1] / max(len(path.h) - t - 1, 1)
    return float(_MARGIN_REPORTS * path.fees[-1] + _MARGIN_SLOTS * per_slot)


@kernel
def of_reports(path: Path, reports: np.ndarray, to_go: np.ndarray) -> int:
    """Write S to ``to_go`` (T + 1,), given each slot's ``reports`` (T, sizes, subbands, L)."""
    slots, work = len(path.h), 0
    to_go[slots] = 0.0
    for t in range(slots - 1, -1, -1):
        least, margin = math.inf, _margin(path, to_go, t)
        for size in range(len(path.fees)):
            spent = path.fees[size] if t >= path.free_slots else 0.0
            for last in range(t, slots):
                spent += path.gains[last]
                for band in range(path.h.shape[1]):
                    caught = inner(reports[t, size, band], path.h[last, band], path.h.shape[2])
                    spent -= caught.real**2 + caught.imag**2
                total, work = spent + to_go[last + 1], work + 1
                least = min(least, total)
                if total > least + margin and last - t >= _LEAST_REACH:
                    break
        to_go[t] = least
    return work


@kernel
def by_law(path: Path, draws: Draws, scratch: np.ndarray, to_go: np.ndarray) -> int:
    """Write S to ``to_go`` (T + 1,), for a quantizer whose errors follow a law."""
    slots, sizes, count, work = len(path.h), len(path.fees), draws.v.shape[1], 0
    # The leakage so far is ``even ± odd``, by the sign of v. Each sign has its own best stop.
    even, odd, plus, minus, mean = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    to_go[slots] = 0.0
    for t in range(slots - 1, -1, -1):
        margin = _margin(path, to_go, t)
        for size in range(sizes):
            mean[size] = path.fees[size] if t >= path.free_slots else 0.0
        for draw in range(count):
            for size in range(sizes):
                even[size], odd[size], plus[size], minus[size] = 0.0, 0.0, math.inf, math.inf
            for last in range(t, slots):
                _leak(path, draws, t, draw, last, even, odd)
                ahead, near, work = to_go[last + 1], 0, work + 1
                for size in range(sizes):
                    more, less = even[size] + odd[size] + ahead, even[size] - odd[size] + ahead
                    near += (more < plus[size] + margin) | (less < minus[size] + margin)
                    plus[size] = more if more < plus[size] else plus[size]
                    minus[size] = less if less < minus[size] else minus[size]
                if near == 0 and last - t >= _LEAST_REACH:
                    break
            for size in range(sizes):
                mean[size] += (plus[size] + minus[size]) / (2 * count)
        to_go[t] = math.inf
        for size in range(sizes):
            to_go[t] = min(to_go[t], mean[size])
    return work


@helper
def _leak(
    path: Path, draws: Draws, t: int, draw: int, slot: int, even: np.ndarray, odd: np.ndarray
) -> None:
    """Add what each size's report of slot ``t`` leaks in ``slot``: ``g − |√(1−ε)·p ± √ε·q|²``."""
    gain = path.gains[slot]
    for band in range(path.h.shape[1]):
        h, level = path.h[slot, band], draws.levels[t, draw, band]
        p, q = inner(draws.s[t, band], h, len(h)), inner(draws.v[t, draw, band], h, len(h))
        along, across = p.real**2 + p.imag**2, q.real**2 + q.imag**2
        mixed = p.real * q.real + p.imag * q.imag
        errors, crossings = draws.errors[level], draws.crossings[level]
        for size in range(len(even)):
            even[size] += gain - along + errors[size] * (along - across)
            odd[size] += crossings[size] * mixed
        gain = 0.0  # it is the whole band's, so it is added once
