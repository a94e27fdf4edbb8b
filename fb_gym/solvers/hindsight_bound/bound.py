"""The bound from hindsight: which paths are played, and what their costs say."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fb_gym import checks, combinations
from fb_gym.channel import draws
from fb_gym.channel.fading import fading_of
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, check_scenario, one_link, spent_bits
from fb_gym.simulation.layout import Runs, layout_of
from fb_gym.simulation.links import Links
from fb_gym.solvers.hindsight_bound import recursion
from fb_gym.solvers.rules.schedules import silent_leakage
from fb_gym.solvers.solution import link_groups
from fb_gym.threads import one_thread

_LEAST_PATHS = 8  # behind an interval
_BATCH, _BATCH_BYTES = 32, 2**27  # the paths that are simulated together, and their most memory
_PRECISION = 0.003  # the half-width, as a share of the cost, at which no more paths are played
_MOST_WORK = 4e8  # slots searched times coefficients, which takes a few seconds
_MOST_RECORDED_SLOTS = 400_000  # over all paths. Playing them takes as long as that work
_SAMPLED_SLOTS = 200_000  # of a longer recording, which put its bound within about 1%
_REPORT_WORK = 100  # slots searched, in about the time that a codebook takes to make a report
_DRAWS = 4  # of a random report, each with two signs. Half as many put Clarke's bound 1% too low
_LEVELS = 256  # the quantiles of its error
_FIRST_GUESSES = 16  # random directions that the transmitter may hold before the first report


@dataclass(frozen=True)
class Hindsight:
    """A mean cost per slot, summed over links, that no controller can beat.

    Attributes:
        cost: the bound.
        cost_interval: its 95% interval over the paths played. A recording that was played whole
            leaves nothing to chance but the quantizer's draws, and both ends are then ``cost``.
    """

    cost: float
    cost_interval: tuple[float, float]


class _Played(NamedTuple):
    """A path's least cost and its gain, each per scored slot, and its work as slots searched."""

    cost: float
    gain: float
    searched: int


def why_no_hindsight(scenario: Scenario) -> str | None:
    """The reason that ``hindsight`` would be no bound for ``scenario``; else ``None``."""
    if not coding_of(scenario).starts_afresh:
        return (
            f"under coding={scenario.coding!r} a report builds on those before it, so the last "
            "report is not the whole state; the bound from hindsight needs absolute coding"
        )
    if fading_of(scenario).still:
        return (
            "the channel never changes, so feedback is only a passing expense and no stretch of "
            "slots bounds the long-run cost; use a doppler above 0"
        )
    return combinations.why_not(combinations.Feature.HINDSIGHT, scenario)


@one_thread()
def hindsight(scenario: Scenario, *, seed: int = 0) -> Hindsight:
    """The least cost of a controller that knows the channel's whole future. None can cost less.

    It is close to what can be had where the channel is smooth, as under Clarke fading, and loose
    where the future is a surprise. It takes any fading, recording, quantizer, subbands, delay,
    overhead and noise. A lost report is paid for by those that arrive, and ``slot_bits`` only
    limits each link's own sizes, which both leave it a bound, but a looser one.

    Args:
        scenario: the problem. A recording is bounded over the slots that ``evaluate`` scores, or
            over a sample of them if all would take more than a few seconds.
        seed: picks the channels and the quantizer's draws.

    Raises:
        ValueError: under a coding other than absolute, for several receive antennas, if a modelled
            channel never moves, or if the delay outlasts a recording.

    Examples:
        >>> round(hindsight(Scenario(fading="block", bit_price=0.1, bits=(0, 8))).cost, 1)
        1.2
    """
    if reason := why_no_hindsight(check_scenario(scenario)):
        raise ValueError(reason)
    source = draws.generator(seed, draws.Purpose.EVALUATION, 1)
    cost = half_width = 0.0
    for weight, _, count in link_groups(scenario):
        mean, half = _link_bound(one_link(scenario, scenario.bit_price / weight), source)
        cost += count * weight * mean
        half_width = math.hypot(half_width, count * weight * half)
    return Hindsight(cost, (cost - half_width, cost + half_width))


def _link_bound(link: Scenario, source: np.random.Generator) -> tuple[float, float]:
    """One link's mean cost over as many paths as it takes, and the half-width of its interval."""
    if not len(coding_of(link).sizes):
        return silent_leakage(link), 0.0
    layout = layout_of(link)
    runs = layout.long_runs(source)
    population = len(runs) if layout.exhaustive else math.inf
    played: list[_Played] = []
    for path in _played_paths(link, runs, source):
        played.append(path)
        if len(played) == population:
            return float(np.mean([each.cost for each in played])), 0.0
        if len(played) < _LEAST_PATHS:
            continue
        mean, half_width = _estimate(link, played, population)
        # A recording is played whole if that can be afforded, and a model until it is precise.
        if layout.exhaustive:
            too_long = len(runs) * runs.span > _MOST_RECORDED_SLOTS
            enough = too_long and len(played) * runs.span >= _SAMPLED_SLOTS
        else:
            enough = half_width <= _PRECISION * mean and len(played) >= _BATCH
        work = sum(each.searched for each in played) * link.subbands * link.antennas
        if enough or work > _MOST_WORK:
            break
    return mean, half_width


def _estimate(link: Scenario, played: list[_Played], paths: float) -> tuple[float, float]:
    """The mean cost of all ``paths`` from those ``played``, and half of Student's 95% interval."""
    fading, count = fading_of(link), len(played)
    costs, gains, _ = np.array(played, float).T
    fitted_numbers = 1
    if fading.gaussian:
        # Paths differ mostly by their mean gain, whose true value is known.
        costs -= np.polyfit(gains, costs, 1)[0] * (gains - fading.mean_gain)
        fitted_numbers += 1
    unplayed = 1 - count / paths
    variance = costs.var(ddof=fitted_numbers) / count * unplayed
    return float(costs.mean()), float(
        special.stdtrit(count - fitted_numbers, 0.975) * variance**0.5
    )


def _played_paths(link: Scenario, runs: Runs, source: np.random.Generator) -> Iterator[_Played]:
    """The recursion's result on each path in turn."""
    sizes = coding_of(link).sizes
    # For every report that arrives, a controller that cannot foresee losses sends 1/(1 − loss).
    fees = link.bit_price * spent_bits(link, sizes) / (1 - link.loss)
    errors = _error_table(link) if _drawn_by_law(link) else None
    for h, estimates in _paths(link, runs, source):
        h[: runs.lead_in + runs.in_transit] = 0
        gains = (h.real**2 + h.imag**2).sum(axis=(1, 2))
        # No report can save more than all the gain, and a dearer fee would only lose digits.
        capped_fees = np.minimum(fees, gains.sum())
        delay = link.delay
        path = recursion.Path(h[delay:], gains[delay:], capped_fees, runs.lead_in)
        s, to_go = _unit(estimates[: len(h) - delay]), np.empty(len(h) - delay + 1)
        if errors is None:
            reports = _reports(link, s)
            searched = recursion.of_reports(path, reports, to_go)
            searched += _REPORT_WORK * len(s) * len(sizes)
        else:
            scratch = np.empty((recursion.SCRATCH_ROWS, len(sizes)))
            searched = recursion.by_law(path, _draws(s, errors, source), scratch, to_go)
        cost = _from_no_csi(h, gains, to_go, source)
        yield _Played(cost / runs.span, gains.sum() / runs.span, searched)


def _paths(
    link: Scenario, runs: Runs, source: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each path's channel and the receiver's estimate of it, both (T, subbands, L)."""
    slots, band = runs.lead_in + runs.in_transit + runs.span, (link.subbands, link.antennas)
    reports = 2 * _DRAWS if _drawn_by_law(link) else len(coding_of(link).sizes)
    path_bytes = 16 * slots * math.prod(band) * (2 + reports)
    checks.fits_in_memory(f"the bound from hindsight over {slots:,} slots", path_bytes)
    batch = int(np.clip(_BATCH_BYTES // path_bytes, 1, _BATCH))
    for first in range(0, len(runs), batch):
        part = slice(first, first + batch)
        starts, streams = runs.first_slots[part], runs.first_streams[part]
        count = len(starts)
        links = Links(link, count)
        links.seed(draws.keys(source, count))
        links.reset(slots=starts, streams=streams[:, None])
        h, estimates = np.empty((2, count, slots, *band), complex)
        channel, estimate = (each.reshape(count, *band) for each in (links.h, links.estimate))
        for slot in range(slots):
            h[:, slot], estimates[:, slot] = channel, estimate
            links.step()
        yield from zip(h, estimates, strict=True)


def _reports(link: Scenario, s: np.ndarray) -> np.ndarray:
    """What each size gives for the directions ``s`` (T, subbands, L): (T, sizes, subbands, L).

    If the quantizer is random, knowing its draws still leaves a bound.
    """
    sizes, quantizer = coding_of(link).sizes, quantizer_of(link)
    reports = np.empty((len(s), len(sizes), *s.shape[1:]), complex)
    for place, size in enumerate(sizes):
        reports[:, place] = quantizer.quantize(s, size)
    return reports


def _drawn_by_law(link: Scenario) -> bool:
    """Whether each subband's error is a draw of its own from a known law."""
    quantizer = quantizer_of(link)
    return quantizer.by_law and not quantizer.whole_band


def _error_table(link: Scenario) -> np.ndarray:
    """Equally likely errors of one subband, (levels, sizes), with each size's exact mean."""
    sizes, quantizer = coding_of(link).sizes, quantizer_of(link)
    errors = quantizer.error_quantiles(sizes, (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS)
    scale = quantizer.mean_errors(sizes) / np.maximum(errors.mean(axis=0), np.finfo(float).tiny)
    return np.ascontiguousarray(np.minimum(errors * scale, 1))


def _draws(s: np.ndarray, errors: np.ndarray, source: np.random.Generator) -> recursion.Draws:
    """Random reports of the directions ``s`` (T, subbands, L), with errors spread over the law."""
    slots, subbands, antennas = s.shape
    v = _random_vectors(source, (slots, _DRAWS, subbands, antennas))
    v = _unit(v - np.vecdot(s[:, None], v)[..., None] * s[:, None])
    offsets = np.arange(_DRAWS)[:, None] * (_LEVELS // _DRAWS)
    levels = (source.integers(_LEVELS, size=(slots, 1, subbands)) + offsets) % _LEVELS
    return recursion.Draws(s, v, levels, errors, 2 * np.sqrt(errors * (1 - errors)))


def _from_no_csi(
    h: np.ndarray, gains: np.ndarray, to_go: np.ndarray, source: np.random.Generator
) -> float:
    """The least cost of a path whose transmitter holds a random direction until the first report.

    ``to_go`` is S. A report is used after the delay, so S lines up with the end of the path.
    """
    guesses = _unit(_random_vectors(source, (h.shape[1], _FIRST_GUESSES, h.shape[2])))
    caught = (abs(h.swapaxes(0, 1) @ guesses.conj().swapaxes(1, 2)) ** 2).sum(axis=0)
    leaked = np.vstack([np.zeros(_FIRST_GUESSES), np.cumsum(gains[:, None] - caught, axis=0)])
    return float((leaked[-len(to_go) :] + to_go[:, None]).min(axis=0).mean())


def _random_vectors(source: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return source.standard_normal((*shape, 2)).view(complex)[..., 0]


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.vecdot(vectors, vectors).real)
    return np.asarray(vectors / np.maximum(lengths, np.finfo(float).tiny)[..., None])
