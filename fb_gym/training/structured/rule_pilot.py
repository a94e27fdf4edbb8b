"""The pilot for links on which a single report shows little: other codings, and imperfect links.

Each probe follows a rule, which sends one size above one level of g·δ. A coarse round is followed
by a finer one around each link's best. Only observations and rewards are used.
"""

from typing import NamedTuple

import numpy as np

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import Scenario, cap_binds, usable_bits
from fb_gym.solvers.rules.grid_search import positive_sizes, spread
from fb_gym.solvers.solution import link_groups
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured.features import ERROR, GAIN, raw_features
from fb_gym.training.structured.pilot import paired_probes, standardised
from fb_gym.training.structured.task import Scales

_SIZES, _LEVELS = 4, 8
_FINER_SIZES, _FINER_LEVELS = np.array([0.75, 1, 1.3]), 1.5 ** np.array([-1.5, -0.5, 0.5, 1.5])
_COARSE_LINKS, _FINE_LINKS = 6, 20
_MOST_SLOTS, _SHARE_OF_STEPS = 200, 0.15


class _Round(NamedTuple):
    """Arrays with the leading axes (slots, probes, channels, links)."""

    gain: np.ndarray
    raw: np.ndarray
    leakage: np.ndarray
    bits: np.ndarray
    steps: int


def measure(
    scenario: Scenario, recipe: Recipe, budget: float | None, source: np.random.Generator
) -> Scales:
    sizes, links = positive_sizes(scenario), np.arange(scenario.links)
    grid = np.meshgrid(spread(sizes, _SIZES), np.geomspace(1e-3, scenario.antennas, _LEVELS))
    bits, level = (values.reshape(-1, 1).repeat(len(links), axis=1) for values in grid)
    coarse = _play(scenario, recipe, bits, level, _COARSE_LINKS, source)
    best, _ = _best(scenario, coarse, budget)
    more, higher = (values.reshape(-1, 1) for values in np.meshgrid(_FINER_SIZES, _FINER_LEVELS))
    bits = sizes[np.abs((more * bits[best, links])[..., None] - sizes).argmin(axis=-1)]
    level = higher * level[best, links]
    fine = _play(scenario, recipe, bits, level, _FINE_LINKS, source)
    best, price = _best(scenario, fine, budget)
    bits, level = bits[best, links], level[best, links]

    cycles, centre, slope, unit = np.zeros((4, len(links)))
    mean, scale = np.zeros((2, len(links), fine.raw.shape[-1]), np.float32)
    for weight, group, _ in link_groups(scenario):
        gain, raw, leakage, spent = (x[:, best[group][0]][:, :, group] for x in fine[:4])
        cost, deviation = leakage + price * spent, gain - gain.mean()
        cycles[group] = round(1 / max((spent > 0).mean(), 1 / len(spent)))
        slope[group] = (deviation * cost).mean() / max((deviation**2).mean(), 1e-12)
        centre[group] = cost.mean() - slope[group] * gain.mean()
        # What a decision is about: the price of one report, and the leakage that it removes.
        removed = np.minimum(weight * level[group], cost.mean())
        unit[group] = price * (bits[group] + scenario.overhead_bits) + removed + 1e-12 * weight
        seen = raw.reshape(-1, raw.shape[-1])
        mean[group], scale[group] = seen.mean(axis=0), np.maximum(seen.std(axis=0), 1e-3)
    threshold = (np.log(level) - mean[:, GAIN] - mean[:, ERROR]) / scale[:, ERROR]
    features = standardised(scenario, recipe.history, mean, scale, bits)
    typical = float(bits.mean()), float(threshold.clip(-3, 3).mean())
    steps, refines = coarse.steps + fine.steps, coding_of(scenario).refines
    return Scales(features, cycles, *typical, price, centre, slope, unit, steps, refines)


def _play(
    scenario: Scenario,
    recipe: Recipe,
    bits: np.ndarray,
    level: np.ndarray,
    links: int,
    source: np.random.Generator,
) -> _Round:
    """Follow the rules ``bits`` and ``level``, (probes, links), and drop the blind start."""
    shape = (len(bits), max(3, links // scenario.links), scenario.links)
    per_slot = int(np.prod(shape))
    slots = int(np.clip(_SHARE_OF_STEPS / 2 * recipe.steps / per_slot, 6, _MOST_SLOTS))
    lead = min(slots // 2, 16 + 3 * scenario.antennas)
    receivers, observations = paired_probes(scenario, recipe.history, *shape[:2], source)
    choices = np.searchsorted(usable_bits(scenario), bits)[:, None]
    rivals = scenario.weights if cap_binds(scenario) else None
    played = []
    for _ in range(slots + scenario.delay):
        gain, error, memory = receivers.parts(observations)
        raw = raw_features(gain, error, memory, rivals).reshape(*shape, -1)
        sends = (gain * error).reshape(shape) > level[:, None]
        observations, leakage, _, _, info = receivers.step(choices * sends)
        played.append(
            (gain.reshape(shape), raw, leakage.reshape(shape), info["bits"].reshape(shape))
        )
    gain, raw, leakage, spent = map(np.array, zip(*played, strict=True))
    kept, late = slice(lead, slots), slice(lead + scenario.delay, None)
    return _Round(gain[kept], raw[kept], leakage[late], spent[kept], len(played) * per_slot)


def _best(scenario: Scenario, played: _Round, budget: float | None) -> tuple[np.ndarray, float]:
    """Each link's cheapest probe, and the price: the scenario's, or one that meets ``budget``."""
    leakage, rates = played.leakage.mean(axis=(0, 2)), played.bits.mean(axis=(0, 2))
    for _, group, _ in link_groups(scenario):
        for means in leakage, rates:
            means[:, group] = means[:, group].mean(axis=1, keepdims=True)
    price = scenario.bit_price
    if budget is not None:
        prices = leakage.mean() * np.geomspace(1e2, 1e-5, 200)
        choices = (leakage + prices[:, None, None] * rates).argmin(axis=1)
        misses = np.abs(rates[choices, np.arange(scenario.links)].sum(axis=1) - budget)
        price = float(np.median(prices[misses == misses.min()]))
    return (leakage + price * rates).argmin(axis=0), price
