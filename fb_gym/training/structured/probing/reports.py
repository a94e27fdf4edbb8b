"""Probes that each send one size once, and then wait.

Cut off after any wait, such a probe is one cycle of periodic feedback. So a single pass tries every
period, and the size and the wait with the least mean cost are the typical cycle.
"""

import numpy as np

from fb_gym.feedback.codings.coding import coding_of
from fb_gym.scenario import EPISODE_SLOTS, Scenario, ideal, usable_bits
from fb_gym.solvers.rules.grid_search import spread
from fb_gym.training.recipes import Recipe
from fb_gym.training.structured.features import ERROR
from fb_gym.training.structured.probing.findings import TINY, Finding, scales_from, statistics_of
from fb_gym.training.structured.probing.probes import SHARE_OF_STEPS, Played, Probes
from fb_gym.training.structured.scales import Scales

_SIZES = 8  # probes; the learner finds the sizes between theirs
_LINKS_PER_SIZE, _LEAST_CHANNELS = 32, 8  # enough for scales, which need only be roughly right
_LEAST_SLOTS = 3  # a report, a wait, and the slot that shows what a longer wait would cost
_OVERRUN = 1.5  # probing ends at this many times the best wait, when the cost has clearly turned
_PRICES = np.geomspace(1e3, 1e-5, 100)  # tried for a budget, in units of the mean leakage


def suffice(scenario: Scenario) -> bool:
    """Whether one report is all that it takes to start a typical cycle at once."""
    perfect_link = scenario == ideal(scenario) and not scenario.overhead_bits
    return perfect_link and coding_of(scenario).starts_afresh


def measure(
    scenario: Scenario, recipe: Recipe, budget: float | None, source: np.random.Generator
) -> Scales:
    """The scales of ``scenario`` at its price or under ``budget``, on channels from ``source``."""
    offer = usable_bits(scenario)
    sizes = spread(offer[1:], _SIZES)
    channels = max(_LEAST_CHANNELS, _LINKS_PER_SIZE // scenario.links)
    probes = Probes(scenario, recipe.history, len(sizes), channels, source)
    affordable = SHARE_OF_STEPS * recipe.steps / np.prod(probes.shape)
    choices, mean_leakage = np.searchsorted(offer, sizes)[:, None, None], []
    for _ in range(int(np.clip(affordable, _LEAST_SLOTS, EPISODE_SLOTS))):
        probes.step(choices * probes.starting)
        mean_leakage.append(probes.slots[-1].leakage.mean(axis=1))
        if len(mean_leakage) >= _slots_needed(scenario, np.array(mean_leakage), sizes, budget):
            break

    played, price = probes.played(), scenario.bit_price
    if budget is not None:
        price = _budget_price(played.leakage.mean(axis=2), sizes, budget)
    findings = [_finding(scenario, played, sizes, price, w) for w in np.unique(scenario.weights)]
    return scales_from(findings, scenario, recipe.history, price, probes.steps)


def _slots_needed(
    scenario: Scenario, leakage: np.ndarray, sizes: np.ndarray, budget: float | None
) -> float:
    """How long to probe, as far as the mean ``leakage`` so far, (slots, sizes, links), shows."""
    if budget is not None:
        longest_wait = scenario.links * sizes[-1] / budget
        return float(_LEAST_SLOTS - 1 + _OVERRUN * longest_wait)
    waits, _ = _best_probes(leakage, sizes, scenario.bit_price)
    return float(_LEAST_SLOTS + _OVERRUN * waits.max())


def _finding(
    scenario: Scenario, played: Played, sizes: np.ndarray, price: float, weight: float
) -> Finding:
    """The cheapest cycle of the links that have the path-loss ``weight``."""
    columns = scenario.weights == weight
    costs = played.leakage.copy()
    costs[0] += price * sizes[:, None, None]
    by_age = costs[..., columns].mean(axis=(2, 3))  # (slots, sizes)
    by_period = (by_age.cumsum(axis=0) / np.arange(1, len(by_age) + 1)[:, None])[:-1]
    last_age, best = np.unravel_index(by_period.argmin(), by_period.shape)
    cycle = last_age + 1

    gain, cost = (x[:cycle, best][..., columns].mean(axis=0) for x in (played.gain, costs))
    # Two cycles' worth of ageing. The first slot has no CSI at all, which is typical of no policy.
    statistics = statistics_of(gain, cost, played.raw[1 : 2 * cycle + 1, best][:, :, columns])

    paid = price * sizes[best]
    removed = by_age[cycle, best] - (by_age[0, best] - paid)
    unit = max(paid + np.clip(removed, 0, by_period.min()), TINY * weight)

    # A first threshold that fires about once a cycle. Errors that grow reach it at the cycle's
    # end, and errors that merely scatter reach it in their upper tail.
    log_errors = played.raw[1 : cycle + 1, best][..., columns, ERROR]
    tail = np.quantile(log_errors, last_age / cycle)
    due = min(tail, (tail + 2 * np.median(log_errors[-1])) / 3)
    threshold = (due - statistics.mean[ERROR]) / statistics.scale[ERROR]
    return Finding(columns, statistics, int(cycle), sizes[best], unit, threshold)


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
    prices = leakage.mean() * _PRICES
    waits, bits = np.swapaxes([_best_probes(leakage, sizes, price) for price in prices], 0, 1)
    return float(prices[np.abs(np.log((bits / waits).sum(axis=1) / budget)).argmin()])
