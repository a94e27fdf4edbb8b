"""Links that share ``slot_bits``. No optimum is known; a baseline and a bound enclose it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fb_gym import checks
from fb_gym.channel.jit import kernel
from fb_gym.scenario import Scenario, cap_binds, check_scenario, spent_bits
from fb_gym.simulation.policies import observed
from fb_gym.solvers.budgets import SIMULATED, check_budget, meet_budget, simulated
from fb_gym.solvers.continuous.optimum import (
    cached_link,
    checked,
    rough_link,
    uncapped_at_rate,
    uncapped_optimum,
    why_no_link_optimum,
)
from fb_gym.solvers.continuous.policy import OptimalPolicy
from fb_gym.solvers.continuous.refinement import LinkOptimum
from fb_gym.solvers.rules.grid_search import MOST_WIDENINGS, trial
from fb_gym.solvers.solution import Solution

_FIRST_SURCHARGE = 0.2  # a smaller one moves the cost by less than a trial can tell
_TRIAL_SAMPLES = 300_000  # on the same channels, enough to tell costs 0.1% apart


@dataclass(frozen=True, kw_only=True, eq=False)
class Bound(Solution):
    """A cost that no policy can beat. Its ``policy`` keeps to the cap on average only.

    Attributes:
        cap_price: the Lagrange multiplier of the cap, which adds to the bit price.
    """

    cap_price: float
    policy: OptimalPolicy


@dataclass(frozen=True, eq=False)
class KnapsackPolicy:
    """Each slot, the sizes that fit the cap and have the least summed single-link regret.

    Attributes:
        relaxed: the links' optimum without the cap, at the bit price plus ``cap_price``.
        cap_price: what a bit of a later slot is taken to cost the links that it crowds out.
        cap: the bits that one slot has for all links.
    """

    relaxed: OptimalPolicy
    cap_price: float
    cap: int

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.relaxed.links)
        sizes = self.relaxed.groups[0].link.values.sizes
        checks.fits_in_memory("the knapsack's options", 32 * g.size * len(sizes))
        savings, spent = np.empty((*g.shape, len(sizes))), spent_bits(self.relaxed.scenario, sizes)
        for group in self.relaxed.groups:
            values, state = group.link.values, group.state(g, delta)
            saved = values.waiting(*state)[..., None] - values.sendings(*state)
            # Later slots pay for the cap through its price. This slot faces the cap itself.
            savings[..., group.columns, :] = group.worth * saved + self.cap_price * spent
        unit = int(np.gcd.reduce(spent))
        links = g.shape[-1]
        room = min(self.cap, links * int(spent[-1])) // unit
        taken = np.zeros(g.shape, np.int64)
        _pack(
            savings.reshape(-1, links, len(sizes)),
            spent // unit,
            np.zeros(room + 1),
            np.zeros((links, room + 1), np.int64),
            taken.reshape(-1, links),
        )
        return np.maximum(taken * unit - self.relaxed.scenario.overhead_bits, 0)


@kernel
def _pack(
    savings: np.ndarray, sizes: np.ndarray, best: np.ndarray, picks: np.ndarray, taken: np.ndarray
) -> None:
    """A multiple-choice knapsack for each receiver, by dynamic programming over the room left.

    Args:
        savings: what each size would save each link, (receivers, links, sizes).
        sizes: the room that each takes, in rising order.
        best: scratch for the most that can be saved in each amount of room, (room + 1,).
        picks: scratch for what each link then takes, (links, room + 1).
        taken: zeros, (receivers, links), which become the room that each link gets.
    """
    links, room = picks.shape[0], len(best) - 1
    for n in range(len(savings)):
        wanted = 0
        for k in range(links):
            most = 0.0
            for option in range(len(sizes)):
                if savings[n, k, option] > most:
                    most, taken[n, k] = savings[n, k, option], sizes[option]
            wanted += taken[n, k]
        if wanted <= room:
            continue
        for left in range(room + 1):
            best[left] = 0
        for k in range(links):
            for left in range(room, -1, -1):
                picks[k, left] = 0
                for option in range(len(sizes)):
                    if sizes[option] > min(left, taken[n, k]):
                        break
                    total = best[left - sizes[option]] + savings[n, k, option]
                    if total > best[left]:
                        best[left], picks[k, left] = total, sizes[option]
        left = room
        for k in range(links - 1, -1, -1):
            taken[n, k] = picks[k, left]
            left -= picks[k, left]


def lower_bound(scenario: Scenario, budget: float | None = None) -> Bound:
    """The Lagrangian bound: the optimum if ``slot_bits`` had to hold only on average.

    With a ``budget``, its ``leakage`` bounds that of every policy that keeps to budget and cap.

    Examples:
        >>> round(lower_bound(Scenario(distances=(1, 1, 1), slot_bits=30)).cost, 3)
        0.151
    """
    budget, cap = check_budget(budget), _cap(scenario)

    if budget is not None and budget < cap:
        relaxed = uncapped_at_rate(scenario, budget)
        price = relaxed.bit_price
    else:
        price = scenario.bit_price if budget is None else 0.0
        relaxed = uncapped_optimum(scenario, price)
        if relaxed.rate > cap:
            relaxed = uncapped_at_rate(scenario, cap)
    cap_price = max(0.0, checked(relaxed).bit_price - price)
    return Bound(
        # The dual's value at this multiplier, which is a bound even if the search stopped short.
        leakage=relaxed.leakage + cap_price * (relaxed.rate - cap),
        rates=relaxed.rates,
        bit_price=price,
        policy=relaxed.policy,
        slack=budget - relaxed.rate if budget is not None and price == 0 else 0.0,
        cap_price=cap_price,
    )


def knapsack(scenario: Scenario, budget: float | None = None, *, seed: int = 0) -> Solution:
    """A strong baseline under ``slot_bits``, not an optimum. Its figures are simulated.

    Args:
        scenario: the problem, whose links share ``slot_bits``.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.
        seed: picks the channels on which the cap's price is tuned.

    Examples:
        >>> shared = Scenario(distances=(1, 1), slot_bits=12, bits=(0, 6, 12), doppler=0.2)
        >>> knapsack(shared).policy([[4.0, 4.0]], [[0.9, 0.01]]).tolist()
        [[12, 0]]
    """
    budget, seed = check_budget(budget), checks.integer("seed", seed, 0)
    _cap(scenario)
    guess = scenario.bit_price if budget is None else lower_bound(scenario, budget).bit_price
    surcharge = _best_surcharge(replace(scenario, bit_price=guess), seed)

    def solve(price: float) -> Solution:
        policy = surcharged_knapsack(replace(scenario, bit_price=price), surcharge)
        return simulated(policy, price, scenario, seed, effort=1)

    if budget is None:
        return solve(guess)
    return meet_budget(solve, budget, scenario, tolerance=SIMULATED, price=guess)


def surcharged_knapsack(scenario: Scenario, surcharge: float) -> KnapsackPolicy:
    """The knapsack that takes later bits to be dearer than the bound does, by ``surcharge``.

    The bound prices the cap only where it binds on average. But links also crowd each other out in
    single slots, so a link should not count on sending just when it likes.
    """
    return _surcharged(scenario, lower_bound(scenario), surcharge, cached_link)


def _surcharged(
    scenario: Scenario, bound: Bound, surcharge: float, solve: Callable[[Scenario], LinkOptimum]
) -> KnapsackPolicy:
    price = scenario.bit_price + bound.cap_price
    relaxed = bound.policy
    if surcharge:
        relaxed = uncapped_optimum(scenario, price * (1 + surcharge), solve).policy
    return KnapsackPolicy(relaxed, bound.cap_price + price * surcharge, _cap(scenario))


def _best_surcharge(scenario: Scenario, seed: int) -> float:
    """The surcharge at which a knapsack costs the least. It is doubled until that stops helping."""
    if not cap_binds(scenario):
        return 0.0
    bound = lower_bound(scenario)

    def cost(surcharge: float) -> float:
        policy = _surcharged(scenario, bound, surcharge, rough_link)
        return trial(lambda _: policy, scenario, seed, _TRIAL_SAMPLES, np.zeros(1)).total("cost")

    best, least = 0.0, cost(0.0)
    for surcharge in _FIRST_SURCHARGE * 2.0 ** np.arange(MOST_WIDENINGS):
        if (tried := cost(surcharge)) >= least:
            break
        best, least = float(surcharge), tried
    return best


def _cap(scenario: Scenario) -> int:
    """The scenario's ``slot_bits``. One that these solvers cannot serve is refused."""
    cap = check_scenario(scenario).slot_bits
    if cap is None:
        checks.refuse("slot_bits", None, "set for this solver; without a cap use solvers.optimum")
    if reason := why_no_link_optimum(scenario):
        raise ValueError(f"this solver builds on the single-link optimum, but {reason}")
    return cap
