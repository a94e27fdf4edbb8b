"""Whether a scenario's sizes are large enough for its array, and sizes that are.

A report's error halves with a bit for each leaked dimension, so the sizes that suit four antennas
starve thirty-two. The test is the cost of the best periodic feedback, which takes no simulation.
Better policies cost less, but gain about the same share from larger reports.
"""

import math
from typing import NamedTuple

import numpy as np

from fb_gym.channel.fading import fading_of
from fb_gym.dimensions import dimensions_of
from fb_gym.doubts import Doubt
from fb_gym.feedback.codings.coding import coding_of
from fb_gym.feedback.quantizers.quantizer import quantizer_of
from fb_gym.scenario import Scenario, check_scenario, most_bits, spent_bits
from fb_gym.simulation.timescales import PERIODS, periodic_leakage
from fb_gym.solvers.budgets import check_budget
from fb_gym.solvers.rules.schedules import silent_leakage
from fb_gym.terminal import option

WORTH_A_WARNING = 0.10
"""The share of the cost that larger sizes must save before those on offer count as too small."""

_POSITIVE_SIZES = 15  # as many as the defaults have, so that an agent's actions stay few
_HEADROOM = 1.25  # over periodic feedback's size: a controller sends more at a high gain
_GOOD_ENOUGH = 1.01  # of the least cost. When bits are nearly free, the cost never stops falling
_TRIED_SIZES = 48
_SOME_PERIODS = np.unique(PERIODS[:: len(PERIODS) // 60].tolist() + PERIODS[:16].tolist())
_ERRORS = np.r_[0, np.geomspace(1e-8, 1, 47)]  # the nodes of a correction's kernel
_CORRECTIONS = 60  # enough reports in a row to reach the error that they keep up


class LargerSizes(NamedTuple):
    """The ``saving``, as a share of the cost, that offering ``bits`` would bring."""

    saving: float
    bits: tuple[int, ...]


def larger_size_saving(scenario: Scenario, budget: float | None = None) -> LargerSizes:
    """About what sizes above the largest on offer would save, and an offer that has them.

    Under a ``budget`` the saving is a share of the leakage. It is 0, with the scenario's own sizes,
    where no larger one would help, or where the quantizer or a cap allows none.

    Examples:
        >>> larger_size_saving(Scenario()).saving < 0.01
        True
        >>> larger = larger_size_saving(Scenario(antennas=16))
        >>> round(larger.saving, 1), larger.bits[:3], larger.bits[-1]
        (0.9, (0, 12, 24), 180)
    """
    budget, coding = check_budget(budget), coding_of(check_scenario(scenario))
    subbands, nothing = scenario.subbands, LargerSizes(0.0, scenario.bits)
    most = min(most_bits(scenario), (scenario.slot_bits or math.inf) - scenario.overhead_bits)
    fixed = coding.uses_quantizer and not quantizer_of(scenario).any_size
    if fixed or not len(coding.sizes) or coding.sizes[-1] + subbands > most:
        return nothing
    per_subband = np.geomspace(coding.sizes[-1] / subbands + 1, most / subbands, _TRIED_SIZES)
    sizes = np.r_[coding.sizes, subbands * np.unique(per_subband.astype(int))]
    costs = _periodic_costs(scenario, sizes, budget)

    offered = costs[:, : len(coding.sizes)].min(axis=1).sum()
    least = costs.min(axis=1, keepdims=True)
    needed = sizes[(costs <= _GOOD_ENOUGH * least).argmax(axis=1)].max()
    if needed <= coding.sizes[-1]:
        return nothing
    step = 2 * subbands * math.ceil(_HEADROOM * needed / (2 * subbands * _POSITIVE_SIZES))
    steps = step * np.arange(1, _POSITIVE_SIZES + 1)
    bits = {0, *map(int, steps.clip(math.ceil(dimensions_of(scenario).ball_bits), most))}
    return LargerSizes(float(1 - least.sum() / offered), tuple(sorted(bits)))


def enough_bits(scenario: Scenario, budget: float | None = None) -> tuple[int, ...]:
    """The scenario's own sizes where they are enough, and otherwise 16 that reach far enough.

    Examples:
        >>> enough_bits(Scenario()) == Scenario().bits
        True
        >>> max(enough_bits(Scenario(antennas=32)))
        360
    """
    larger = larger_size_saving(scenario, budget)
    return larger.bits if larger.saving > WORTH_A_WARNING else scenario.bits


def too_small(scenario: Scenario, budget: float | None = None) -> Doubt | None:
    """A warning if larger sizes would save over ``WORTH_A_WARNING``; else ``None``."""
    saving, bits = larger_size_saving(scenario, budget)
    if saving <= WORTH_A_WARNING:
        return None
    return Doubt(
        "small-sizes",
        f"reports of at most {max(scenario.bits)} bits are too small for this link: larger sizes "
        f"would cut the {'cost' if budget is None else 'leakage'} by about {saving:.0%}; "
        f"try {option('bits', bits)}",
    )


def _periodic_costs(scenario: Scenario, sizes: np.ndarray, budget: float | None) -> np.ndarray:
    """Each link's cost with each of ``sizes`` at its best period, (links, sizes).

    Under a budget, which the links share equally, it is the leakage alone.
    """
    periods = _SOME_PERIODS
    if coding_of(scenario).starts_afresh:
        leakage = periodic_leakage(scenario, sizes, periods)
    else:
        leakage = _corrected_leakage(scenario, sizes, periods)
    spent, silent = spent_bits(scenario, sizes) / (1 - scenario.loss), silent_leakage(scenario)
    weights = scenario.weights[:, None]
    if budget is None:
        costs = weights[..., None] * leakage + scenario.bit_price * spent[:, None] / periods
        return np.asarray(np.minimum(costs.min(axis=-1), weights * silent))
    affordable = spent * scenario.links / budget if budget else np.full(len(sizes), np.inf)
    rows = zip(affordable, leakage, strict=True)
    return weights * np.array([np.interp(at, periods, row, right=silent) for at, row in rows])


def _corrected_leakage(scenario: Scenario, sizes: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """About what ``periodic_leakage`` is when each report corrects the last, (sizes, periods)."""
    fading = fading_of(scenario)
    one_vector = Scenario(antennas=scenario.antennas, coding=scenario.coding)
    kernel = coding_of(one_vector).error_kernel(sizes / scenario.subbands, _ERRORS)
    corrected = (kernel.chances @ kernel.after).reshape(len(_ERRORS), len(sizes))

    blind = dimensions_of(scenario).blind_error
    kept = fading.correlation(np.arange(periods[-1] + scenario.delay + 1)) ** 2
    fresh = np.full((len(sizes), len(periods)), blind)
    for _ in range(_CORRECTIONS):
        stale = blind + kept[periods] * (fresh - blind)
        fresh = np.array(
            [np.interp(x, _ERRORS, y) for x, y in zip(stale, corrected.T, strict=True)]
        )
    kept_in_use = np.cumsum(kept[scenario.delay :])[periods - 1] / periods
    return np.asarray(fading.mean_gain * (blind + kept_in_use * (fresh - blind)))
