"""Building the paper's finite MDP: its grid, and its two chains counted from a simulation."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import betainc

from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.channel.jit import kernel
from fb_gym.dimensions import dimensions_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario
from fb_gym.simulation.caching import cached
from fb_gym.simulation.layout import layout_of
from fb_gym.simulation.playing import Record
from fb_gym.simulation.sampling import simulate
from fb_gym.solvers.finite.mdp import FiniteMDP
from fb_gym.solvers.gain_law import gain_cells

_CHANNELS, _SLOTS = 2048, 500  # of exploring: a million samples fill the paper's 16 × 16 cells
_LEAST_CHANNELS = 256  # with many subbands, each of which takes a channel's time to simulate
_MOST_SAMPLES = 2_000_000  # that are kept of a long recording
_LONGEST_WAIT = 64  # the mean wait of the laziest explorer
_SILENT_ONE_IN = 8  # explorers, who all but never send
_STALE_FROM = 0.005  # errors count as large above this quantile of those without any CSI
_ENOUGH = 20  # a cell seen fewer times takes its law from its neighbours
# A trickle between neighbouring cells leaves every policy with one closed class, even for a
# channel that never moves, so its evaluation is never singular.
_TRICKLE = 1e-7
_LOWEST_ERRORS = 0.002  # the share of the errors seen that may lie below the lowest cell
_BALANCING_STEPS = 200  # of Sinkhorn's scaling, which needs a few dozen


class _Transitions(NamedTuple):
    """Slots that were explored, as flat arrays under the names that a record has."""

    gain: np.ndarray
    error: np.ndarray
    bits: np.ndarray
    next_gain: np.ndarray
    next_error: np.ndarray


@cached(4)
def estimate_mdp(link: Scenario, gains: int, errors: int, seed: int) -> FiniteMDP:
    """The MDP of a single ideal link whose bits include a positive size.

    It has up to ``gains`` by ``errors`` cells, and ``seed`` picks the channels that are explored.
    """
    seen = _Transitions(*_explore(link, seed))
    sizes = np.array(link.bits[1:])
    gain_edges, gain_law, gain_points = _gain_grid(link, gains, seen.gain)
    cells = _cells(gain_edges, seen.gain), _cells(gain_edges, seen.next_gain)
    error_edges, error_points = _error_grid(link, errors, seen.next_error)
    error_chain, fresh_errors = _error_chains(link, error_edges, seen)
    return FiniteMDP(
        gains=gain_points,
        errors=error_points,
        gain_edges=gain_edges,
        error_edges=error_edges,
        gain_law=gain_law,
        gain_chain=_reversible_chain(_count(*cells, (len(gain_law),) * 2), gain_law),
        error_chain=error_chain,
        fresh_errors=fresh_errors,
        sizes=sizes,
        mean_errors=quantizer_of(link).mean_errors(sizes),
        bit_price=link.bit_price,
        overhead=link.overhead_bits,
    )


def _gain_grid(
    link: Scenario, count: int, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The borders between equally likely gain cells, and each cell's probability and mean gain."""
    levels = np.linspace(0, 1, count + 1)
    if fading_of(link).white_gaussian:
        edges = fading_of(link).gain_quantiles(levels)
        return edges[1:-1], *gain_cells(dimensions_of(link).total, edges)
    # Measured gains can repeat exactly, which leaves fewer cells than were asked for.
    edges = np.unique(np.quantile(seen, levels[:-1], method="lower"))[1:]
    cell = _cells(edges, seen)
    return edges, np.bincount(cell) / len(cell), np.bincount(cell, seen) / np.bincount(cell)


def _error_chains(
    link: Scenario, edges: np.ndarray, seen: _Transitions
) -> tuple[np.ndarray, np.ndarray]:
    """The next error's law after waiting, (errors, errors), and each size, (sizes, errors)."""
    sizes, errors = np.array(link.bits[1:]), len(edges) + 1
    cell, next_cell, waited = (
        _cells(edges, seen.error),
        _cells(edges, seen.next_error),
        seen.bits == 0,
    )
    aging = _count(cell[waited], next_cell[waited], (errors, errors))
    dimensions = dimensions_of(link)
    stale_law = np.diff(betainc(dimensions.leaked, dimensions.aligned, np.r_[0, edges, 1])) + 1e-300
    if fading_of(link).white_gaussian:
        aging = _with_stale_law(aging, stale_law)
    trickle = _TRICKLE * _neighbours(errors) * np.minimum(stale_law / stale_law[:, None], 1)

    # Larger sizes come first here, so that errors rise down the rows as they do in ``aging``.
    rank = len(sizes) - 1 - np.searchsorted(sizes, seen.bits[~waited])
    fresh = _ordered_laws(_count(rank, next_cell[~waited], (len(sizes), errors)))[::-1].copy()
    fresh[:, 0] += _TRICKLE
    return _normalised(_ordered_laws(aging) + trickle), _normalised(fresh)


def _explore(link: Scenario, seed: int) -> np.ndarray:
    """A row for each field of ``_Transitions``, and a column for each slot of random feedback.

    Each channel sends at a rate of its own, so that both fresh and stale CSI are seen. Streams
    that stand still are left out: they would teach that a small error lasts for ever.
    """
    coins = draws.generator(seed, draws.Purpose.FITTING, 0)
    sizes = np.array(link.bits[1:])
    fading, layout = fading_of(link), layout_of(link)
    channels = max(_CHANNELS // link.subbands, _LEAST_CHANNELS)
    sizes_played = layout.sizes(channels=channels, slots=_SLOTS, burn_in=0, effort=2)
    stride = 1 + layout.recorded_slots * fading.streams // _MOST_SAMPLES
    still = fading.still_streams()
    slots: list[np.ndarray] = []

    @functools.cache
    def chances(batch: int) -> np.ndarray:
        rates = np.geomspace(1 / 2, 1 / _LONGEST_WAIT, batch)
        # A few all but never send, and show how the error moves when it is as large as it gets.
        rates[::_SILENT_ONE_IN] = 1e-9
        return rates[coins.permutation(batch), None]

    def explorer(g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        # Below its chance a coin is uniform again, and picks the size.
        pick = (coins.random(g.shape) / chances(len(g)) * len(sizes)).astype(np.intp)
        return np.append(sizes, 0).take(pick, mode="clip")

    def keep(record: Record, _: np.ndarray) -> Record:
        names = _Transitions._fields
        rows = np.array([record[name][..., 0] for name in names], np.float32)
        if len(still):
            # A recording's runs go through the streams in turn.
            rows = rows[..., ~np.isin(np.arange(rows.shape[-1]) % fading.streams, still)]
        slots.append(rows.reshape(len(names), -1)[:, len(slots) % stride :: stride].copy())
        return {}

    source = draws.generator(seed, draws.Purpose.FITTING)
    simulate(explorer, link, source, probes=[keep], **sizes_played)
    return np.concatenate(slots, axis=1)


def _error_grid(link: Scenario, count: int, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The borders and points of the error cells.

    The paper puts a point at ``E[ε|B]`` for each B. That grid is used where it has the size asked
    for and spans the errors that occur. Otherwise the cells are geometric over those errors.
    """
    low = float(np.clip(np.quantile(seen, _LOWEST_ERRORS), 1e-12, 0.9))
    if fading_of(link).white_gaussian and len(link.bits) == count:
        points = quantizer_of(link).mean_errors(link.bits[::-1])
        if _spans(points, low, seen):
            return np.sqrt(points[1:] * points[:-1]), points
    borders = np.geomspace(low, 1, count + 1)
    cell = _cells(borders[1:-1], seen)
    centres = np.sqrt(borders[1:] * borders[:-1])
    sums, visits = np.bincount(cell, seen, count), np.bincount(cell, minlength=count)
    return borders[1:-1], (sums + centres) / (visits + 1)


def _spans(points: np.ndarray, low: float, seen: np.ndarray) -> bool:
    """Whether rising ``points`` are about geometric, and start where the errors ``seen`` do."""
    gaps = np.diff(np.log(points))
    starts_near = low / 8 <= points[0] <= 8 * low and np.quantile(seen, 0.05) >= points[0] / 4
    return bool(starts_near and gaps.max() <= 2 * gaps.min())


def _cells(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The cell that each of ``values`` lies in, given the borders between cells."""
    cells = np.empty(len(values), np.intp)
    _place(np.ascontiguousarray(edges, float), values, cells)
    return cells


@kernel
def _place(edges: np.ndarray, values: np.ndarray, cells: np.ndarray) -> None:
    """Counting a few edges is several times as fast as a search, whose branches are random."""
    for n in range(len(values)):
        below = 0
        for k in range(len(edges)):
            below += edges[k] <= values[n]
        cells[n] = below


def _count(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How often each pair of ``rows`` and ``columns`` occurs, as a matrix of ``shape``."""
    return np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape)


def _neighbours(count: int) -> np.ndarray:
    return np.eye(count, k=-1) + np.eye(count) + np.eye(count, k=1)


def _normalised(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def _reversible_chain(moves: np.ndarray, law: np.ndarray) -> np.ndarray:
    """The chain of the counted ``moves``, balanced to have the stationary ``law``."""
    flows = (moves + moves.T) / (2 * moves.sum()) + _TRICKLE * _neighbours(len(law)) / len(law)
    scale = np.ones(len(law))
    for _ in range(_BALANCING_STEPS):
        scale = np.sqrt(scale * law / (flows @ scale))
    return _normalised(flows * scale)


def _with_stale_law(counts: np.ndarray, law: np.ndarray) -> np.ndarray:
    """``counts`` with the falls from large errors set so that waiting for ever leads to ``law``.

    Coarse feedback drops the explorers into those cells from nowhere, which inflates the falls.
    Without feedback the chain is reversible, so each fall follows from the opposite rise.
    """
    totals = counts.sum(axis=1, keepdims=True)
    rises = np.triu(counts / np.maximum(totals, 1), 1)
    falls = (law[:, None] * rises).T / law[:, None]
    stays = np.diag(np.maximum(1 - (rises + falls).sum(axis=1), 0))
    stale = (law.cumsum() > _STALE_FROM) & (totals[:, 0] > 0)
    return np.where(stale[:, None], totals * (falls + stays + rises), counts)


def _ordered_laws(counts: np.ndarray) -> np.ndarray:
    """Each row's law of the next error, with later rows stochastically larger.

    That order is the paper's Assumptions 2 and 3. Imposing it removes counting noise, which the
    solver would otherwise exploit, and fills the cells that were never visited.
    """
    totals = counts.sum(axis=1)
    seen = np.flatnonzero(totals >= min(_ENOUGH, totals.max()))
    below = counts[seen].cumsum(axis=1) / totals[seen, None]
    rows = np.arange(len(counts))
    columns = [
        np.interp(rows, seen, isotonic_regression(c, weights=totals[seen], increasing=False).x)
        for c in below.T
    ]
    laws = np.diff(np.array(columns).T, axis=1, prepend=0)
    return np.where(laws > 1e-13, laws, 0)
