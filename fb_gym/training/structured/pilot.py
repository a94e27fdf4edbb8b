"""A short probe of the env, from which features, rewards and horizons take their scales.

Each probe sends one size once and then waits. The size and the wait with the least mean cost tell
how long a feedback cycle is and what it costs. Only observations and rewards are used.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import EPISODE_SLOTS, Scenario, cap_binds, ideal, usable_bits
from fb_gym.solvers.rules.grid_search import spread
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured.features import ERROR, Features, history_columns, raw_features
from fb_gym.training.structured.task import Receivers, Scales

_SIZES = 8
_LINKS_PER_SIZE = 32
_SHARE_OF_STEPS = 0.15


def applies(scenario: Scenario) -> bool:
    """Whether one report is all that it takes to start a typical cycle at once."""
    paper = scenario == ideal(scenario) and not scenario.overhead_bits
    return paper and not coding_of(scenario).refines


def measure(
    scenario: Scenario, recipe: Recipe, budget: float | None, source: np.random.Generator
) -> Scales:
    history, bits = recipe.history, usable_bits(scenario)
    choices = np.searchsorted(bits, spread(bits[1:], _SIZES))
    channels = max(8, _LINKS_PER_SIZE // scenario.links)
    per_slot = len(choices) * channels * scenario.links
    longest = int(np.clip(_SHARE_OF_STEPS * recipe.steps / per_slot, 3, EPISODE_SLOTS))

    def finished(leakage: np.ndarray) -> bool:
        if budget is not None:
            return bool(len(leakage) >= 2 + 1.5 * scenario.links * bits[-1] / budget)
        waits, _ = _best_probes(leakage, bits[choices], scenario.bit_price)
        return bool(len(leakage) >= 3 + 1.5 * waits.max())

    gain, raw, costs = _probe(scenario, history, choices, channels, longest, finished, source)
    price = (
        scenario.bit_price
        if budget is None
        else _budget_price(costs.mean(axis=2), bits[choices], budget)
    )
    costs[0] += price * bits[choices, None, None]

    weights = scenario.weights
    groups = [weights == weight for weight in np.unique(weights)]
    cycles, sizes, level, slope, unit, threshold = np.zeros((6, scenario.links))
    mean, scale = np.zeros((2, scenario.links, raw.shape[-1]), np.float32)
    for group in groups:
        by_age = costs[..., group].mean(axis=(2, 3))
        running = _running_mean(by_age)[:-1]
        last, size = np.unravel_index(running.argmin(), running.shape)
        cycles[group], sizes[group] = last + 1, bits[choices[size]]

        cycle_gain, cycle_cost = (
            x[: last + 1, size][..., group].mean(axis=0) for x in (gain, costs)
        )
        deviation = cycle_gain - cycle_gain.mean()
        slope[group] = (deviation * cycle_cost).mean() / max((deviation**2).mean(), 1e-12)
        level[group] = cycle_cost.mean() - slope[group] * cycle_gain.mean()
        # What a decision is about: the price of one feedback, and the leakage that it removes.
        paid = price * sizes[group]
        staleness = by_age[last + 1, size] - (by_age[0, size] - paid)
        unit[group] = np.maximum(
            paid + np.clip(staleness, 0, running.min()), 1e-12 * weights[group]
        )

        # The first slot has no CSI at all, which is not typical of any policy.
        seen = raw[1 : 2 * last + 3, size][:, :, group].reshape(-1, raw.shape[-1])
        mean[group], scale[group] = seen.mean(axis=0), np.maximum(seen.std(axis=0), 1e-3)
        # A first threshold that fires about once a cycle. Errors that grow reach it at the
        # cycle's end, and errors that merely scatter reach it in their upper tail.
        errors = raw[1 : last + 2, size][..., group, ERROR]
        tail = np.quantile(errors, last / (last + 1))
        due = min(tail, (tail + 2 * np.median(errors[-1])) / 3)
        threshold[group] = (due - mean[group, ERROR]) / scale[group, ERROR]
    return Scales(
        standardised(scenario, history, mean, scale, sizes),
        cycles,
        float(sizes.mean()),
        float(threshold.mean()),
        price,
        level,
        slope,
        unit,
        len(costs) * per_slot,
    )


def standardised(
    scenario: Scenario, history: int, mean: np.ndarray, scale: np.ndarray, sizes: np.ndarray
) -> Features:
    """The features, given each link's ``mean`` and ``scale`` of the raw ones and its best size."""
    if history:
        # Each probe sends one size, so its own spread says nothing of that feature's range.
        scale[:, history_columns(mean.shape[-1], history)[0] + 1] = np.maximum(sizes / 4, 1)
    weights = scenario.weights
    rivals = weights if cap_binds(scenario) else None
    if len(set(weights)) == 1:
        return Features(mean[:1], scale[:1], np.zeros((1, 0), np.float32), rivals)
    tags = np.log(weights) - np.log(weights).mean()
    return Features(mean, scale, (tags / np.abs(tags).max())[:, None].astype(np.float32), rivals)


def paired_probes(
    scenario: Scenario, history: int, probes: int, channels: int, source: np.random.Generator
) -> tuple[Receivers, np.ndarray]:
    """Receivers that give every probe the same channels and charge nothing, and what they see."""
    # The probes all send at once, so the cap is lifted for them.
    lifted = replace(scenario, bits=tuple(usable_bits(scenario)), slot_bits=2**31, bit_price=0)
    receivers = Receivers(lifted, probes * channels, history)
    seeds = np.tile(source.integers(2**63, size=channels), probes)
    return receivers, receivers.env.reset(seed=seeds.tolist())[0]


def _probe(
    scenario: Scenario,
    history: int,
    choices: np.ndarray,
    channels: int,
    longest: int,
    finished: Callable[[np.ndarray], bool],
    source: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gains, raw features and leakage, with leading axes (slots, sizes, channels, links)."""
    receivers, observations = paired_probes(scenario, history, len(choices), channels, source)
    first = np.repeat(choices, channels * scenario.links)
    shape = (len(choices), channels, scenario.links)
    rivals = scenario.weights if cap_binds(scenario) else None
    gains, raws, costs, by_age = [], [], [], []
    restarted = np.ones(len(observations), bool)
    for _ in range(longest):
        gain, error, memory = receivers.parts(observations)
        gains.append(gain.reshape(shape))
        raws.append(raw_features(gain, error, memory, rivals).reshape(*shape, -1))
        observations, cost, _, restarted, _ = receivers.step(first * restarted.repeat(shape[2]))
        costs.append(cost.reshape(shape))
        by_age.append(costs[-1].mean(axis=1))
        if finished(np.array(by_age)):
            break
    return np.array(gains), np.array(raws), np.array(costs)


def _best_probes(
    leakage: np.ndarray, sizes: np.ndarray, price: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's cheapest wait and size, given mean ``leakage`` of shape (slots, sizes, links)."""
    waits = np.arange(1, len(leakage) + 1)[:, None, None]
    costs = (leakage.cumsum(axis=0) + price * sizes[:, None]) / waits
    wait, size = np.divmod(costs.reshape(-1, costs.shape[-1]).argmin(axis=0), len(sizes))
    return wait + 1, sizes[size]


def _budget_price(leakage: np.ndarray, sizes: np.ndarray, budget: float) -> float:
    """The price at which the best probes come nearest to spending ``budget``."""
    prices = leakage.mean() * np.geomspace(1e3, 1e-5, 100)
    waits, bits = np.swapaxes([_best_probes(leakage, sizes, price) for price in prices], 0, 1)
    return float(prices[np.abs(np.log((bits / waits).sum(axis=1) / budget)).argmin()])


def _running_mean(values: np.ndarray) -> np.ndarray:
    counts = np.arange(1, len(values) + 1).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values.cumsum(axis=0) / counts)
