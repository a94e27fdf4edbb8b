"""Probes that each follow a rule: one size whenever g·δ is above one level.

They serve where a single report shows little: under other codings, and on an imperfect link. A
coarse round is followed by a finer one around each link's best.
"""

import numpy as np

from fb_gym.scenario import Scenario, link_vectors, usable_bits
from fb_gym.solvers.rules.grid_search import positive_sizes, spread
from fb_gym.solvers.solution import link_groups
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured.features import ERROR, GAIN
from fb_gym.training.structured.probing.findings import TINY, Finding, scales_from, statistics_of
from fb_gym.training.structured.probing.probes import SHARE_OF_STEPS, Played, Probes
from fb_gym.training.structured.scales import Scales

# The coarse round spans all sizes, and levels for a subband from this one to its mean gain.
_SIZES, _LEVELS, _LOWEST_LEVEL = 4, 8, 1e-3
# The fine round, as factors on the best of those. It reaches halfway to their neighbours.
_FINER_SIZES, _FINER_LEVELS = np.array([0.75, 1, 1.3]), 1.5 ** np.array([-1.5, -0.5, 0.5, 1.5])
# Links for each probe. The fine round has more, because the scales are taken from it.
_COARSE_LINKS, _FINE_LINKS, _LEAST_CHANNELS = 6, 20, 3
_LEAST_SLOTS, _MOST_SLOTS = 6, 200  # of a round
# Corrections work off the first error in about this many slots, and so many more for each antenna.
_START_SLOTS, _START_SLOTS_PER_ANTENNA = 16, 3
_PRICES = np.geomspace(1e2, 1e-5, 200)  # tried for a budget, in units of the mean leakage
_FARTHEST_THRESHOLD = 3  # standard deviations; beyond, PPO would never or always send at first


def measure(
    scenario: Scenario, recipe: Recipe, budget: float | None, source: np.random.Generator
) -> Scales:
    """The scales of ``scenario`` at its price or under ``budget``, on channels from ``source``."""
    sizes, links = positive_sizes(scenario), np.arange(scenario.links)
    levels = link_vectors(scenario) * np.geomspace(_LOWEST_LEVEL, scenario.antennas, _LEVELS)
    grid = np.meshgrid(spread(sizes, _SIZES), levels)
    bits, level = (values.reshape(-1, 1).repeat(len(links), axis=1) for values in grid)
    coarse, coarse_steps = _play(scenario, recipe, bits, level, _COARSE_LINKS, source)
    best, _ = _best(scenario, coarse, budget)

    more, higher = (values.reshape(-1, 1) for values in np.meshgrid(_FINER_SIZES, _FINER_LEVELS))
    bits = sizes[np.abs((more * bits[best, links])[..., None] - sizes).argmin(axis=-1)]
    level = higher * level[best, links]
    fine, fine_steps = _play(scenario, recipe, bits, level, _FINE_LINKS, source)
    best, price = _best(scenario, fine, budget)

    findings = []
    for weight, columns, _ in link_groups(scenario):
        link = links[columns][0]
        its_bits, its_level = bits[best[link], link], level[best[link], link]
        gain, raw, leakage, spent = (x[:, best[link]][:, :, columns] for x in fine)
        cost = leakage + price * spent
        statistics = statistics_of(gain, cost, raw)
        cycle = round(1 / max((spent > 0).mean(), 1 / len(spent)))
        removed = min(weight * its_level, cost.mean())
        unit = price * (its_bits + scenario.overhead_bits) + removed + TINY * weight
        # At the mean gain, the rule's level on g·δ is this threshold on δ.
        due = np.log(its_level) - statistics.mean[GAIN]
        threshold = (due - statistics.mean[ERROR]) / statistics.scale[ERROR]
        threshold = np.clip(threshold, -_FARTHEST_THRESHOLD, _FARTHEST_THRESHOLD)
        findings.append(Finding(columns, statistics, cycle, its_bits, unit, threshold))
    return scales_from(findings, scenario, recipe.history, price, coarse_steps + fine_steps)


def _play(
    scenario: Scenario,
    recipe: Recipe,
    bits: np.ndarray,
    level: np.ndarray,
    links: int,
    source: np.random.Generator,
) -> tuple[Played, int]:
    """One round of the rules ``bits`` and ``level``, each (probes, links), on about ``links`` each.

    Returns:
        What they met after the blind start, with each slot's leakage moved to the decision that it
        follows from; and the steps that the round took.
    """
    channels = max(_LEAST_CHANNELS, links // scenario.links)
    probes = Probes(scenario, recipe.history, len(bits), channels, source)
    affordable = SHARE_OF_STEPS / 2 * recipe.steps / np.prod(probes.shape)
    slots = int(np.clip(affordable, _LEAST_SLOTS, _MOST_SLOTS))
    choices = np.searchsorted(usable_bits(scenario), bits)[:, None]
    for _ in range(slots + scenario.delay):
        probes.step(choices * (probes.gain * probes.error > level[:, None]))
    start = min(slots // 2, _START_SLOTS + _START_SLOTS_PER_ANTENNA * scenario.antennas)
    gain, raw, leakage, spent = probes.played()
    kept, late = slice(start, slots), slice(start + scenario.delay, None)
    return Played(gain[kept], raw[kept], leakage[late], spent[kept]), probes.steps


def _best(scenario: Scenario, played: Played, budget: float | None) -> tuple[np.ndarray, float]:
    """Each link's cheapest probe, and the price: the scenario's, or one that meets ``budget``."""
    leakage, rates = played.leakage.mean(axis=(0, 2)), played.bits.mean(axis=(0, 2))
    for _, columns, _ in link_groups(scenario):
        for means in leakage, rates:
            means[:, columns] = means[:, columns].mean(axis=1, keepdims=True)
    price = scenario.bit_price
    if budget is not None:
        prices = leakage.mean() * _PRICES
        choices = (leakage + prices[:, None, None] * rates).argmin(axis=1)
        misses = np.abs(rates[choices, np.arange(scenario.links)].sum(axis=1) - budget)
        price = float(np.median(prices[misses == misses.min()]))
    return (leakage + price * rates).argmin(axis=0), price
