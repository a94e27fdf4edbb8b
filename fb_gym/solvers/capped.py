"""Links that share ``slot_bits``. No optimum is known; a baseline and a bound enclose it."""

from dataclasses import dataclass, replace

import numpy as np

from fb_gym import checks
from fb_gym.channel.jit import kernel
from fb_gym.scenario import Scenario, check_scenario, spent_bits
from fb_gym.simulation.policies import observed
from fb_gym.solvers.budgets import SIMULATED, check_budget, measured, meet_budget, unmeasured
from fb_gym.solvers.continuous.optimum import (
    checked,
    uncapped_at_rate,
    uncapped_optimum,
    why_no_link_optimum,
)
from fb_gym.solvers.continuous.policy import OptimalPolicy
from fb_gym.solvers.solution import Solution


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
    """Each slot, the sizes that fit the cap and have the least summed single-link regret."""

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
    """A multiple-choice knapsack for each receiver, by dynamic programming over the room left."""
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
    """A strong baseline under ``slot_bits``, not an optimum. Its figures are simulated."""
    budget = check_budget(budget)
    _cap(scenario)

    def solve(price: float) -> Solution:
        policy = knapsack_policy(replace(scenario, bit_price=price))
        return measured(unmeasured(policy, price), scenario, seed, effort=1)

    if budget is None:
        return solve(scenario.bit_price)
    guess = lower_bound(scenario, budget).bit_price
    return meet_budget(solve, budget, scenario, tolerance=SIMULATED, price=guess)


def knapsack_policy(scenario: Scenario) -> KnapsackPolicy:
    bound = lower_bound(scenario)
    return KnapsackPolicy(bound.policy, bound.cap_price, _cap(scenario))


def _cap(scenario: Scenario) -> int:
    cap = check_scenario(scenario).slot_bits
    if cap is None:
        checks.refuse("slot_bits", None, "set for this solver; without a cap use solvers.optimum")
    if reason := why_no_link_optimum(scenario):
        raise ValueError(f"this solver builds on the single-link optimum, but {reason}")
    return cap
