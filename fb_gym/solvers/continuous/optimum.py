"""The true optimum, over continuous gain and error, and the regret of a decision against it."""

from dataclasses import dataclass, field

import numpy as np

from fb_gym.scenario import Scenario, cap_binds, check_scenario, one_link
from fb_gym.simulation.policies import observed
from fb_gym.solvers.budgets import check_budget, meet_budget
from fb_gym.solvers.continuous.bellman import Values
from fb_gym.solvers.continuous.refinement import solve_link
from fb_gym.solvers.solution import Solution, link_groups

MIN_DOPPLER = 1e-4


@dataclass(frozen=True, eq=False)
class OptimalPolicy:
    """The optimal decisions of independent links. Links of equal weight share their values."""

    groups: list[tuple[slice | np.ndarray, float, Values]]
    links: int | None

    def __call__(self, g: np.ndarray, delta: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.links)
        bits = np.zeros(g.shape, np.int64)
        for columns, _, values in self.groups:
            gain = g[..., columns]
            sends = values.waiting(gain, delta[..., columns]) > values.best_sending(gain)
            chosen = np.zeros(gain.shape, np.int64)
            chosen[sends] = values.sizes[values.sendings(gain[sends]).argmin(axis=-1)]
            bits[..., columns] = chosen
        return bits

    def regret(self, g: np.ndarray, delta: np.ndarray, bits: np.ndarray) -> np.ndarray:
        g, delta = observed(g, delta, self.links)
        bits, regret = np.broadcast_to(bits, g.shape), np.zeros(g.shape)
        for columns, weight, values in self.groups:
            gain, size = g[..., columns], bits[..., columns]
            value = values.waiting(gain, delta[..., columns])
            least = np.minimum(value, values.best_sending(gain))
            sent = size > 0
            options = values.sendings(gain[sent])
            index = np.searchsorted(values.sizes, size[sent]).clip(max=len(values.sizes) - 1)
            if (values.sizes[index] != size[sent]).any():
                raise ValueError(f"regret is defined for bits 0 and {values.sizes.tolist()} only")
            # ``best_sending`` interpolates a minimum, so it can lie just below every option.
            least[sent] = np.minimum(value[sent], options.min(axis=-1))
            value[sent] = options[np.arange(len(index)), index]
            regret[..., columns] = weight * (value - least)
        return regret


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimum(Solution):
    """The least cost that any policy can reach. See ``Solution`` for the other attributes.

    Attributes:
        error: an estimate of the absolute error of ``cost``: its change at the last refinement.
    """

    error: float
    policy: OptimalPolicy = field(repr=False)

    def regret(self, g: np.ndarray, delta: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """``Q(x, B) − min Q(x, ·)`` for each link. Its long-run mean is a policy's excess cost."""
        return self.policy.regret(g, delta, bits)


def why_no_link_optimum(scenario: Scenario) -> str | None:
    """The reason that not even one link has a known optimum, with what to use; else ``None``."""
    if scenario.fading in ("clarke", "trace"):
        return (
            f"no optimum is known for fading={scenario.fading!r}, because (g, δ) is not Markov "
            "there; use solvers.policy_iteration, solvers.threshold or a trained agent"
        )
    if scenario.fading == "gauss-markov" and scenario.doppler < MIN_DOPPLER:
        cause = (
            "no optimum exists at doppler=0: the channel never changes, so the long-run cost "
            "depends on where it starts and feedback is only a passing expense"
            if scenario.doppler == 0
            else f"no optimum is computed at doppler={scenario.doppler:g}, which is too slow"
        )
        return f"{cause}; use a doppler of at least {MIN_DOPPLER:g}, or solvers.policy_iteration"
    return None


def why_no_optimum(scenario: Scenario) -> str | None:
    """The reason that ``optimum`` does not apply, with what to use in its place; else ``None``."""
    if reason := why_no_link_optimum(scenario):
        return reason
    if cap_binds(scenario):
        return (
            f"no optimum is known when slot_bits={scenario.slot_bits} ties the links together; "
            "use solvers.knapsack for a baseline and solvers.lower_bound for a bound"
        )
    return None


def optimum(scenario: Scenario, budget: float | None = None) -> Optimum:
    """The optimal controller for Gauss-Markov or block fading, over continuous states.

    Args:
        scenario: the problem. Its links may lie at unequal distances.
        budget: mean bits per slot over all links. It replaces ``scenario.bit_price``.

    Raises:
        ValueError: where no optimum is known. The message names the solver to use.
    """
    budget = check_budget(budget)
    if reason := why_no_optimum(check_scenario(scenario)):
        raise ValueError(reason)
    if budget is None:
        return uncapped_optimum(scenario, scenario.bit_price)
    return meet_budget(lambda price: uncapped_optimum(scenario, price), budget, scenario)


def uncapped_optimum(scenario: Scenario, price: float) -> Optimum:
    """The optimum at ``price`` if the links did not share ``slot_bits``."""
    groups, rates = [], np.zeros(scenario.links)
    cost = error = 0.0
    for weight, columns, count in link_groups(scenario):
        # A link of weight w is a link of weight 1 that pays λ/w for its bits.
        link = solve_link(one_link(scenario, price / weight))
        groups.append((columns, weight, link.values))
        rates[columns] = link.rate
        cost += count * weight * link.cost
        error += count * weight * link.error
    policy = OptimalPolicy(groups, scenario.links if len(groups) > 1 else None)
    leakage = cost - price * rates.sum()
    return Optimum(leakage=leakage, rates=rates, bit_price=price, policy=policy, error=error)
