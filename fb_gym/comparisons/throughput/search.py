"""Tuning each rule for net throughput, with all candidates on the same channels."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fb_gym.channel import draws
from fb_gym.comparisons.throughput.setting import LONGEST_PERIOD, PERIODIC, Rule, Setting
from fb_gym.dimensions import dimensions_of
from fb_gym.scenario import spent_bits
from fb_gym.simulation.network import Network
from fb_gym.simulation.playing import Record
from fb_gym.simulation.sampling import simulate
from fb_gym.simulation.timescales import PERIODS, periodic_leakage
from fb_gym.solvers.rules.grid_search import (
    positive_sizes,
    search_around,
    sizes_near,
    smoothed,
    totals,
)
from fb_gym.solvers.rules.schedules import silent_leakage

# Each grid: users' slots for each candidate, the share of the size that it reaches either way, and
# the factor by which it reaches around the period or the level.
_GRIDS = ((2e4, 0.5, 2.5), (8e4, 0.2, 1.45))
_SIZES, _STEPS, _FIRST_LEVELS = 5, 7, 12  # along a grid's axes
_LEAST_NETWORKS = 2
_STALE = 0.5  # the share of a blind link's leakage, beyond which no search starts
# A search moves on for a share of its cost. That is what is missing to this multiple of the best
# net throughput, which lets it move for a few hundredths of a percent.
_CEILING = 1.1
_CURVE_FACTORS = 2 ** np.arange(-3, 3.5, 0.5)  # of the best period


def best_periodic(setting: Setting, seed: int) -> Rule:
    """The best size and period, even if silence would be better."""

    def periods_around(period: float, factor: float) -> np.ndarray:
        periods = period * np.geomspace(1 / factor, factor, _STEPS)
        return np.unique(periods.round().clip(1, LONGEST_PERIOD))

    return _refined(setting, seed, _guess(setting), periods_around, (1, LONGEST_PERIOD), None)


def best_threshold(setting: Setting, seed: int, kind: str, periodic: Rule) -> Rule:
    """The best size and level of ``kind``, even if silence would be better.

    Where the channel is new in each slot, all low levels do alike. So the search first looks at
    all, from below what the best ``periodic`` rule leaks to above what silence does.
    """
    link, bits = setting.scenario, np.full(_FIRST_LEVELS, periodic.bits)
    usual = periodic_leakage(link, bits[:1], np.array([int(periodic.when)])).item()
    levels = link.weights.max() * np.geomspace(usual / 4, 2 * silent_leakage(link), _FIRST_LEVELS)
    nets = trial(setting, seed, Rule(kind, bits, levels), periodic.when, _GRIDS[0][0])

    def levels_around(level: float, factor: float) -> np.ndarray:
        return level * np.geomspace(1 / factor, factor, _STEPS)

    start = Rule(kind, periodic.bits, levels[nets.argmax()])
    return _refined(setting, seed, start, levels_around, (0, np.inf), periodic.when)


def period_curve(setting: Setting, seed: int, best: Rule) -> tuple[np.ndarray, np.ndarray]:
    """Periods around the ``best``, and their net throughput at its size, as a share of its own."""
    periods = np.unique((best.when * _CURVE_FACTORS).round().clip(1, LONGEST_PERIOD))
    rules = Rule(PERIODIC, np.full(len(periods), best.bits), periods)
    nets = trial(setting, seed, rules, periods[-1], _GRIDS[-1][0])
    return periods.astype(int), np.maximum(nets / abs(nets[periods == best.when]), 0)


def trial(setting: Setting, seed: int, rules: Rule, cycle: float, samples: float) -> np.ndarray:
    """The net throughput of each of ``rules``, whose numbers are arrays of one length.

    It is negative where the reports take more than all the time. ``cycle`` is about the slots
    between reports, and ``samples`` the users' slots for each rule.
    """
    slots, burn_in = setting.lengths(cycle)
    receivers = setting.users * setting.networks(samples, slots, _LEAST_NETWORKS)
    bits, when = (values.repeat(receivers)[:, None] for values in rules[1:])

    def probe(record: Record, _: np.ndarray) -> Record:
        return {name: record[name] for name in ("throughput", "airtime")}

    played = simulate(
        Rule(rules.kind, bits, when).policy(setting),
        setting.scenario,
        draws.generator(seed, draws.Purpose.TUNING),
        channels=receivers,
        slots=slots,
        burn_in=burn_in,
        copies=len(rules.bits),
        probes=[probe],
        make_links=partial(Network, snrs_db=[setting.snr_db], **setting.options),
    )
    return np.asarray(totals(played, "throughput") * (1 - totals(played, "airtime")))


def _refined(
    setting: Setting,
    seed: int,
    start: Rule,
    around: Callable[[float, float], np.ndarray],
    limits: tuple[float, float],
    cycle: float | None,
) -> Rule:
    """The best rule on ever finer grids ``around`` the last one's ``when``, within its ``limits``.

    Trials are sized for ``cycle``, or without one for the periods that they try.
    """
    sizes = positive_sizes(setting.scenario)

    def costs_of(samples: float, bits: np.ndarray, when: np.ndarray) -> np.ndarray:
        rules = Rule(start.kind, bits, when)
        nets = trial(setting, seed, rules, cycle or float(np.median(when)), samples)
        nets = smoothed(bits, np.log(when), nets) if samples == _GRIDS[-1][0] else nets
        return np.asarray(nets.max() + (_CEILING - 1) * abs(nets.max()) - nets)

    def axes(
        share: float, factor: float, bits: float, when: float
    ) -> tuple[np.ndarray, np.ndarray]:
        return sizes_near(sizes, bits, share * bits, _SIZES), around(when, factor)

    best = start.bits, start.when
    for samples, *reach in _GRIDS:
        best = search_around(
            best, partial(axes, *reach), partial(costs_of, samples), ((sizes[0], sizes[-1]), limits)
        )
    return Rule(start.kind, int(best[0]), float(best[1]))


def _guess(setting: Setting) -> Rule:
    """The best size and period if each slot had the mean signal and the mean interference."""
    link, users, sizes = setting.scenario, setting.users, positive_sizes(setting.scenario)
    periods = PERIODS[PERIODS <= LONGEST_PERIOD]
    stale = periodic_leakage(link, sizes, periods) / dimensions_of(link).leaked
    fresh_enough = stale.min(axis=0) <= max(_STALE, stale.min())
    periods, stale = periods[fresh_enough], stale[:, fresh_enough]

    signal: np.ndarray | float = link.antennas / link.receive_antennas
    interference = stale * link.weights.sum()
    if setting.downlink:
        signal = link.weights[0] * (signal * (1 - stale) + stale) / users
        interference *= (users - 1) / users
    rate = np.log2(1 + signal / (interference + 10 ** (-setting.snr_db / 10)))
    taken = setting.airtime.taken(users * link.links * spent_bits(link, sizes))[:, None] / periods
    row, column = np.unravel_index((rate * (1 - taken)).argmax(), rate.shape)
    return Rule(PERIODIC, sizes[row], periods[column])
